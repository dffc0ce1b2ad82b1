//! The exponential linear unit, whose kink at zero a ReLU takes exactly.

use strnn_mpc::protocol::Activation;

use super::{Composite, Lowering, elementwise};
use crate::graph::kinds::{Add, FineRelu, Smooth, Sub};

pub struct Elu {
    pub alpha: f64,
}

impl Composite for Elu {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>, String> {
        elementwise(inputs, 1)
    }

    /// It is ReLU(x) + α·(e^min(x, 0) − 1).
    fn lower(&self, into: &mut Lowering, inputs: &[usize]) -> Result<usize, String> {
        let positive = into.push(FineRelu, inputs)?;
        let negative = into.push(Sub, &[inputs[0], positive])?;
        let power = into.push(Smooth(Activation::Decay), &[negative])?;
        let below = into.line(power, self.alpha, -self.alpha)?;
        into.push(Add, &[positive, below])
    }
}
