//! A ReLU that scales negative values instead of dropping them.

use super::{Composite, Constants, Lowering, elementwise};
use crate::graph::kinds::{Add, Relu};

pub struct LeakyRelu {
    pub slopes: Constants,
}

impl Composite for LeakyRelu {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>, String> {
        elementwise(inputs, 1)
    }

    /// It is slope · x + (1 − slope) · ReLU(x).
    fn lower(&self, into: &mut Lowering, inputs: &[usize]) -> Result<usize, String> {
        let positive = into.push(Relu, inputs)?;
        let positive = into.affine(positive, &self.slopes, |slope| (1.0 - slope, 0.0))?;
        let sloped = into.affine(inputs[0], &self.slopes, |slope| (slope, 0.0))?;
        into.push(Add, &[sloped, positive])
    }
}
