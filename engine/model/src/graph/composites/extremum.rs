//! The greater or the lesser of two values.

use super::{Composite, Constants, Lowering, elementwise};
use crate::graph::kinds::{Add, Relu, Sub};

pub struct Extremum {
    pub is_maximum: bool,
    /// What the one input is compared with. Without it there are two inputs.
    pub constants: Option<Constants>,
}

impl Composite for Extremum {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>, String> {
        elementwise(inputs, if self.constants.is_some() { 1 } else { 2 })
    }

    /// The maximum is a + ReLU(b − a), and the minimum a − ReLU(a − b).
    fn lower(&self, into: &mut Lowering, inputs: &[usize]) -> Result<usize, String> {
        let a = inputs[0];
        let lead = match (&self.constants, self.is_maximum) {
            (Some(b), true) => into.affine(a, b, |b| (-1.0, b))?,
            (Some(b), false) => into.affine(a, b, |b| (1.0, -b))?,
            (None, true) => into.push(Sub, &[inputs[1], a])?,
            (None, false) => into.push(Sub, &[a, inputs[1]])?,
        };
        let lead = into.push(Relu, &[lead])?;
        if self.is_maximum { into.push(Add, &[a, lead]) } else { into.push(Sub, &[a, lead]) }
    }
}
