//! The same values in another shape.

use super::prelude::*;

#[derive(Clone)]
pub struct Reshape(pub Vec<usize>);

impl Kind for Reshape {
    fn signature(&self, inputs: &[&[usize]]) -> Result<Signature, String> {
        let &[x] = inputs else { return Err(misfit(inputs)) };
        require!(count(&self.0)? == count(x)?, "it cannot reshape {x:?} to {:?}", self.0);
        Ok(Signature::of(&self.0))
    }

    fn bound(&self, _: &Weights, input: f64) -> f64 {
        input
    }

    fn scaling(&self, _: &[&[usize]]) -> Scaling {
        Scaling::Elementwise
    }

    fn store(&self) -> Vec<usize> {
        self.0.clone()
    }

    fn restore(parameters: &mut Parameters) -> Result<Self, String> {
        Ok(Self(parameters.rest()))
    }
}

impl LinearKind for Reshape {
    fn compile<T: Element>(&self, _: Operands<T>) -> Linear<T> {
        Linear::new(|inputs| inputs[0].to_vec())
    }
}
