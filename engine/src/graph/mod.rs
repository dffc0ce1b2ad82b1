//! The model as a DAG of float layers: what ONNX is imported into, and what the planner annotates.
//!
//! Shapes are those of one evaluation, batch axis included. A batch is several evaluations side by side.

mod layout;
mod linear;
mod op;
mod plain;
mod rewrite;

pub(crate) use layout::{Select, broadcast_shape, max_pool_taps};
pub(crate) use linear::Linear;
pub(crate) use op::{Affine, Op, Weights, count};
pub(crate) use plain::{Plain, sigmoid};

use crate::error::require;

/// The most layers in a graph, and so its greatest depth.
pub(crate) const MAX_LAYERS: usize = 10_000;
pub(crate) const MAX_RANK: usize = 8;
/// The most values in one tensor.
pub(crate) const MAX_TENSOR: usize = 1 << 24;
/// The most values in all tensors of one evaluation.
pub(crate) const MAX_VALUES: usize = 1 << 27;
/// The most values in all of a model's stored constants.
pub(crate) const MAX_WEIGHTS: usize = 1 << 27;
/// The most multiply-adds of one evaluation.
pub(crate) const MAX_WORK: u64 = 1 << 36;

#[derive(Clone)]
pub(crate) struct Node {
    pub(crate) name: String,
    pub(crate) op: Op,
    pub(crate) inputs: Vec<usize>,
    pub(crate) shape: Vec<usize>,
}

impl Node {
    pub(crate) fn len(&self) -> usize {
        self.shape.iter().product()
    }

    /// The multiply-adds of one evaluation.
    pub(crate) fn work(&self) -> u64 {
        self.len() as u64 * self.op.terms() as u64
    }
}

/// Nodes follow their inputs. The first is the model's input and the last its output.
#[derive(Clone, Default)]
pub(crate) struct Graph {
    nodes: Vec<Node>,
    values: usize,
    work: u64,
}

impl Graph {
    pub(crate) fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// The only way in, so every graph is consistent and within the limits.
    pub(crate) fn push(&mut self, name: &str, op: Op, inputs: &[usize]) -> Result<usize, String> {
        require!(self.nodes.len() < MAX_LAYERS, "the model has more than the limit of {MAX_LAYERS} layers");
        require!(matches!(op, Op::Input(_)) == self.nodes.is_empty(), "a model has exactly one input, at its start");
        require!(inputs.iter().all(|&input| input < self.nodes.len()), "it reads a layer that does not precede it");
        let shapes: Vec<&[usize]> = inputs.iter().map(|&input| &self.nodes[input].shape[..]).collect();
        let shape = op.output_shape(&shapes)?;
        count(&shape)?;
        let node = Node { name: name.into(), op, inputs: inputs.to_vec(), shape };
        let values = self.values + node.len() * if matches!(node.op, Op::MaxPool(_)) { node.op.terms() } else { 1 };
        let work = self.work + node.work();
        require!(values <= MAX_VALUES, "the model's tensors hold more than the limit of {MAX_VALUES} values");
        require!(work <= MAX_WORK, "the model takes more than the limit of {MAX_WORK} multiply-adds");
        (self.values, self.work) = (values, work);
        self.nodes.push(node);
        Ok(self.nodes.len() - 1)
    }

    /// How many times each node is read.
    pub(crate) fn uses(&self) -> Vec<usize> {
        let mut uses = vec![0; self.nodes.len()];
        self.nodes.iter().flat_map(|node| &node.inputs).for_each(|&input| uses[input] += 1);
        uses
    }
}
