//! The hyperbolic tangent.

use strnn_mpc::protocol::Activation;

use super::{Composite, Lowering, elementwise};
use crate::graph::kinds::Smooth;

pub struct Tanh;

impl Composite for Tanh {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>, String> {
        elementwise(inputs, 1)
    }

    /// It is 2 · Sigmoid(2x) − 1.
    fn lower(&self, into: &mut Lowering, inputs: &[usize]) -> Result<usize, String> {
        let doubled = into.line(inputs[0], 2.0, 0.0)?;
        let logistic = into.push(Smooth(Activation::Sigmoid), &[doubled])?;
        into.line(logistic, 2.0, -1.0)
    }
}
