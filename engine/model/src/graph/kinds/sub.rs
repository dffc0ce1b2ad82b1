//! The difference of two tensors of one shape.

use super::prelude::*;

#[derive(Clone)]
pub struct Sub;

impl Kind for Sub {
    fn signature(&self, inputs: &[&[usize]]) -> Result<Signature, String> {
        Signature::elementwise(inputs, 2)
    }

    fn bound(&self, _: &Weights, input: f64) -> f64 {
        2.0 * input
    }

    fn scaling(&self, _: &[&[usize]]) -> Scaling {
        Scaling::Elementwise
    }

    fn store(&self) -> Vec<usize> {
        Vec::new()
    }

    fn restore(_: &mut Parameters) -> Result<Self, String> {
        Ok(Self)
    }
}

impl LinearKind for Sub {
    fn compile<T: Element>(&self, operands: Operands<T>) -> Linear<T> {
        Linear::combine((operands.factor)(0, 1.0), (operands.factor)(1, -1.0))
    }
}
