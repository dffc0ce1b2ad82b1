//! The activation x · clip(x + 3, 0, 6) / 6.

use super::{Clip, Composite, Lowering, elementwise};
use crate::graph::kinds::Mul;

pub struct HardSwish;

impl Composite for HardSwish {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>, String> {
        elementwise(inputs, 1)
    }

    /// The division comes last, where the next layer's weights can take it in.
    fn lower(&self, into: &mut Lowering, inputs: &[usize]) -> Result<usize, String> {
        let shifted = into.line(inputs[0], 1.0, 3.0)?;
        let clipped = Clip { low: Some(0.0), high: Some(6.0) }.lower(into, &[shifted])?;
        let product = into.push(Mul, &[inputs[0], clipped])?;
        into.line(product, 1.0 / 6.0, 0.0)
    }
}
