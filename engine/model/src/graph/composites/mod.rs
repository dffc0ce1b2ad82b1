//! Layers that have no gate of their own, and say instead how they lower into simpler ones.
//!
//! The piecewise linear activations become sums of ReLUs, which share their rounds.

mod clip;
mod elu;
mod extremum;
mod hard_sigmoid;
mod hard_swish;
mod leaky_relu;
mod softmax;
mod tanh;

use std::sync::Arc;

pub use clip::Clip;
pub use elu::Elu;
pub use extremum::Extremum;
pub use hard_sigmoid::HardSigmoid;
pub use hard_swish::HardSwish;
pub use leaky_relu::LeakyRelu;
pub use softmax::Softmax;
pub use tanh::Tanh;

use super::{Label, Network, Node, Op, Select, Weights, kind::Signature, kinds::Affine};

/// A layer of the owner's model that the plan holds as several simpler ones.
pub trait Composite {
    /// Checks the shapes of the inputs, and gives that of the output.
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>, String>;

    /// Adds the layers that compute it from the nodes `inputs`, and returns the last.
    fn lower(&self, into: &mut Lowering, inputs: &[usize]) -> Result<usize, String>;
}

/// Constants that are broadcast to a tensor of the same rank.
pub struct Constants {
    pub shape: Vec<usize>,
    pub values: Vec<f64>,
}

/// Where a composite adds its layers. They all carry its label.
pub struct Lowering<'a> {
    pub network: &'a mut Network,
    pub label: &'a Label,
}

impl Lowering<'_> {
    pub fn node(&self, node: usize) -> &Node {
        &self.network.graph().nodes()[node]
    }

    pub fn shape(&self, node: usize) -> Vec<usize> {
        self.node(node).shape.clone()
    }

    /// Repeats each value of `x`, whose last axis has one, `length` times along that axis.
    fn along_rows(&mut self, x: usize, length: usize) -> Result<usize, String> {
        let from = self.shape(x);
        self.push(Select::broadcast(&from, &[&from[..from.len() - 1], &[length]].concat()), &[x])
    }

    /// Adds a layer that has no weights.
    pub fn push(&mut self, op: impl Into<Op>, inputs: &[usize]) -> Result<usize, String> {
        self.network.push(self.label, op.into(), Arc::default(), inputs)
    }

    /// Adds x · factor + addend, where `pair` gives the factor and the addend for each of the `constants`.
    fn affine(&mut self, x: usize, constants: &Constants, pair: impl Fn(f64) -> (f64, f64)) -> Result<usize, String> {
        let (factors, addends): (Vec<f64>, Vec<f64>) = constants.values.iter().map(|&value| pair(value)).unzip();
        if factors.iter().all(|&factor| factor == 1.0) && addends.iter().all(|&addend| addend == 0.0) {
            return Ok(x);
        }
        let op = Affine { shape: constants.shape.clone() };
        self.network.push(self.label, op.into(), Arc::new(Weights { factors, addends }), &[x])
    }

    /// Adds x · `factor` + `addend`.
    pub fn line(&mut self, x: usize, factor: f64, addend: f64) -> Result<usize, String> {
        let rank = self.node(x).shape.len();
        self.affine(x, &Constants { shape: vec![1; rank], values: vec![addend] }, |addend| (factor, addend))
    }
}

/// The shape of a function of `arity` tensors that works value by value.
fn elementwise(inputs: &[&[usize]], arity: usize) -> Result<Vec<usize>, String> {
    Signature::elementwise(inputs, arity).map(|signature| signature.shape)
}
