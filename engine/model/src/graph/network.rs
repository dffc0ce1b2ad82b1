//! A graph together with its weights.

use std::sync::Arc;

use strnn_mpc::error::require;

use super::{Graph, Label, Op};

/// The constants of one layer: a row of factors for each addend. Most kinds of layer have none.
#[derive(Clone, Default, PartialEq)]
pub struct Weights<T = f64> {
    pub factors: Vec<T>,
    pub addends: Vec<T>,
}

impl Weights {
    /// The number of factors in a row.
    pub fn columns(&self) -> usize {
        self.factors.len() / self.addends.len()
    }

    /// The greatest magnitude that a row can give when its inputs are at most `input`.
    pub(super) fn bound(&self, input: f64) -> f64 {
        let rows = self.factors.chunks(self.columns()).zip(&self.addends);
        let bound = |(row, addend): (&[f64], &f64)| row.iter().map(|w| w.abs()).sum::<f64>() * input + addend.abs();
        rows.map(bound).fold(0.0, f64::max)
    }

    /// Checks that there are as many factors and addends as `counts` says, and that all are finite.
    pub(super) fn check(&self, counts: [usize; 2]) -> Result<(), String> {
        let found = self.factors.len();
        require!([found, self.addends.len()] == counts, "its {found} weights do not fit its input");
        let finite = self.factors.iter().chain(&self.addends).all(|value| value.is_finite());
        require!(finite, "one of its weights is NaN or infinite");
        Ok(())
    }
}

/// A model in floats. Copies share their weights, so the planner can try several plans cheaply.
#[derive(Clone, Default)]
pub struct Network {
    graph: Graph,
    weights: Vec<Arc<Weights>>,
}

impl Network {
    /// Gives each node of `graph` its weights.
    pub fn new(graph: Graph, weights: Vec<Arc<Weights>>) -> Result<Self, String> {
        require!(weights.len() == graph.nodes().len(), "its weights do not fit its layers");
        for (node, weights) in graph.nodes().iter().zip(&weights) {
            weights.check(node.weight_counts).map_err(|why| format!("layer {:?}: {why}", node.label.name))?;
        }
        Ok(Self { graph, weights })
    }

    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    /// The weights of each node.
    pub fn weights(&self) -> &[Arc<Weights>] {
        &self.weights
    }

    pub(crate) fn into_parts(self) -> (Graph, Vec<Arc<Weights>>) {
        (self.graph, self.weights)
    }

    /// Adds a layer. After a failure the network must be dropped.
    pub fn push(&mut self, label: &Label, op: Op, weights: Arc<Weights>, inputs: &[usize]) -> Result<usize, String> {
        let node = self.graph.push(label, op, inputs)?;
        weights.check(self.graph.nodes()[node].weight_counts)?;
        self.weights.push(weights);
        Ok(node)
    }

    pub(crate) fn set_outputs(&mut self, outputs: Vec<usize>) -> Result<(), String> {
        self.graph.set_outputs(outputs)
    }

    /// The greatest magnitude that `node` can give when its inputs are at most `input`.
    pub fn bound(&self, node: usize, input: f64) -> f64 {
        self.graph.nodes()[node].op.kind().bound(&self.weights[node], input)
    }
}
