//! The logistic function of any value.

use super::{Clip, Composite, Lowering, elementwise};
use crate::graph::kinds;

/// Beyond ± this, the function is within 2e-7 of 0 or 1.
const CLAMP: f64 = 16.0;

pub(crate) struct Sigmoid;

impl Composite for Sigmoid {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>, String> {
        elementwise(inputs, 1)
    }

    fn lower(&self, into: &mut Lowering, inputs: &[usize]) -> Result<usize, String> {
        let clamped = Clip { low: Some(-CLAMP), high: Some(CLAMP) }.lower(into, inputs)?;
        into.push(kinds::Sigmoid, &[clamped])
    }
}
