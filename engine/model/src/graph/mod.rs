//! The model as a directed acyclic graph of layers: what ONNX is imported into, and what the planner annotates.
//!
//! Shapes are those of one evaluation, batch axis included. A batch is several evaluations side by side.
//! A [`Graph`] is the architecture alone, which every party may know. A [`Network`] adds the weights.

pub mod composites;
mod draft;
mod fixed_point;
mod gather;
mod kind;
pub mod kinds;
mod layout;
mod linear;
mod network;
mod parameters;
mod plain;
mod shape;
#[cfg(test)]
mod tests;

pub use draft::{Draft, Step};
pub(crate) use fixed_point::{GatePlan, Planned, Rounding, VALUE_BITS, Widths};
pub use kind::Scaling;
pub(crate) use kind::{Class, GatedKind};
pub use kinds::Op;
pub use layout::Select;
pub(crate) use linear::{Linear, Operands, compute};
pub use network::{Network, Weights};
pub(crate) use plain::{Plain, walk};
use serde::{Deserialize, Serialize};
pub use shape::count;
use strnn_mpc::error::require;
pub use strnn_mpc::share::broadcast_shape;

/// A fuzzer gets limits that are lower by so many bits, as it would take a large model for a hang.
const FUZZING: u32 = if cfg!(fuzzing) { 10 } else { 0 };

/// The most layers in a graph, and so its greatest depth.
pub(crate) const MAX_LAYERS: usize = 10_000;
/// The most axes of a tensor.
pub const MAX_RANK: usize = 8;
/// The most values in one tensor.
pub const MAX_TENSOR: usize = 1 << (28 - FUZZING);
/// The most values in all tensors of one evaluation.
pub const MAX_VALUES: usize = 1 << (32 - FUZZING);
/// The most values in all of a model's stored constants.
pub const MAX_WEIGHTS: usize = 1 << (28 - FUZZING);
/// The most multiply-adds of one evaluation.
pub(crate) const MAX_WORK: u64 = 1 << (41 - FUZZING);

/// The node of the owner's model that a layer was made for. One node can become several layers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Origin {
    /// Tells nodes apart, which their names need not do.
    pub number: usize,
    /// The node's ONNX operator.
    pub operator: String,
}

/// What people know a layer by.
#[derive(Clone, Default)]
pub struct Label {
    pub name: String,
    pub origin: Origin,
}

/// One layer in its place in a graph.
#[derive(Clone)]
pub struct Node {
    pub label: Label,
    pub op: Op,
    pub inputs: Vec<usize>,
    pub shape: Vec<usize>,
    /// The number of input values behind each output value.
    pub terms: usize,
    /// The number of its factors and of its addends.
    pub(crate) weight_counts: [usize; 2],
}

impl Node {
    pub fn len(&self) -> usize {
        self.shape.iter().product()
    }

    pub(crate) fn has_weights(&self) -> bool {
        self.weight_counts != [0, 0]
    }

    /// The multiply-adds of one evaluation.
    pub fn work(&self) -> u64 {
        self.len() as u64 * self.terms as u64
    }
}

/// Layers without their weights. The model's inputs come first, and every other node follows those that it reads.
#[derive(Clone, Default)]
pub struct Graph {
    nodes: Vec<Node>,
    outputs: Vec<usize>,
    values: usize,
    work: u64,
}

impl Graph {
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// The nodes of the model's inputs.
    pub fn inputs(&self) -> &[Node] {
        &self.nodes[..self.nodes.partition_point(|node| node.inputs.is_empty())]
    }

    /// The node of each of the model's outputs. A node may appear twice, and may be an input.
    pub fn outputs(&self) -> &[usize] {
        &self.outputs
    }

    /// Adds a layer. This is the only way in, so every graph is consistent and within the limits.
    pub fn push(&mut self, label: &Label, op: Op, inputs: &[usize]) -> Result<usize, String> {
        require!(self.nodes.len() < MAX_LAYERS, "the model has more than the limit of {MAX_LAYERS} layers");
        require!(inputs.iter().all(|&input| input < self.nodes.len()), "it reads a layer that does not precede it");
        let signature = op.signature(&self.shapes(inputs))?;
        let follows_inputs = self.nodes.last().is_none_or(|last| last.inputs.is_empty());
        require!(!inputs.is_empty() || follows_inputs, "a model's inputs must come before its other layers");
        let node = Node {
            label: label.clone(),
            op,
            inputs: inputs.to_vec(),
            shape: signature.shape,
            terms: signature.terms,
            weight_counts: signature.weight_counts,
        };
        // The gate of a pool holds all the terms of its outputs at once.
        let has_taps = node.op.gated().is_some() && self.scaling(&node) == Scaling::Pools;
        let held = node.len() * if has_taps { node.terms } else { 1 };
        require!(
            self.values + held <= MAX_VALUES,
            "the model's tensors hold more than the limit of {MAX_VALUES} values"
        );
        require!(
            self.work + node.work() <= MAX_WORK,
            "the model takes more than the limit of {MAX_WORK} multiply-adds"
        );
        self.values += held;
        self.work += node.work();
        self.nodes.push(node);
        Ok(self.nodes.len() - 1)
    }

    pub(crate) fn set_outputs(&mut self, outputs: Vec<usize>) -> Result<(), String> {
        let exist = outputs.iter().all(|&output| output < self.nodes.len());
        require!(exist && !outputs.is_empty(), "its outputs are not among its layers");
        self.outputs = outputs;
        Ok(())
    }

    pub fn shapes(&self, nodes: &[usize]) -> Vec<&[usize]> {
        nodes.iter().map(|&node| &self.nodes[node].shape[..]).collect()
    }

    /// How a power of two on the inputs of `node` shows in its output.
    pub fn scaling(&self, node: &Node) -> Scaling {
        node.op.kind().scaling(&self.shapes(&node.inputs))
    }

    /// How many times each node is read, by a layer or as an output.
    pub(crate) fn uses(&self) -> Vec<usize> {
        let mut uses = vec![0; self.nodes.len()];
        for &read in self.nodes.iter().flat_map(|node| &node.inputs).chain(&self.outputs) {
            uses[read] += 1;
        }
        uses
    }

    /// Each input's tensor for a batch, from evaluations that each hold all inputs one after another.
    pub(crate) fn split_inputs<T: Copy>(&self, joined: &[T]) -> Vec<Vec<T>> {
        let size: usize = self.inputs().iter().map(Node::len).sum();
        let mut tensors = vec![Vec::new(); self.inputs().len()];
        for mut evaluation in joined.chunks(size) {
            for (node, tensor) in self.inputs().iter().zip(&mut tensors) {
                let (own, rest) = evaluation.split_at(node.len());
                tensor.extend_from_slice(own);
                evaluation = rest;
            }
        }
        tensors
    }

    /// The outputs one after another, from the `values` of every node in one evaluation.
    pub(crate) fn join_outputs<T: Copy>(&self, values: &[Vec<T>]) -> Vec<T> {
        self.outputs.iter().flat_map(|&output| &values[output]).copied().collect()
    }
}
