//! Evaluation in f64, without privacy: for calibration and for comparison.

use super::{Graph, Linear, Network, Weights, compute};

/// A network that is ready to be evaluated in floats.
pub(crate) struct Plain {
    graph: Graph,
    linear: Vec<Option<Linear<f64>>>,
}

impl Plain {
    pub(crate) fn new(network: &Network) -> Self {
        let graph = network.graph().clone();
        let layers = graph.nodes().iter().zip(network.weights());
        let linear = layers.map(|(node, weights)| Linear::of(&graph, node, Weights::clone(weights), &|_, w| w, 64));
        Self { linear: linear.collect(), graph }
    }

    /// The values of every node, for the model's inputs one after another.
    pub(crate) fn evaluate(&self, inputs: &[f64]) -> Vec<Vec<f64>> {
        let mut values = self.graph.split_inputs(inputs);
        for index in values.len()..self.linear.len() {
            values.push(self.compute(index, &values));
        }
        values
    }

    /// The model's outputs one after another.
    pub(crate) fn outputs(&self, inputs: &[f64]) -> Vec<f64> {
        self.graph.join_outputs(&self.evaluate(inputs))
    }

    /// The values of one node that is no input, from the `values` of the nodes before it.
    pub(crate) fn compute(&self, index: usize, values: &[Vec<f64>]) -> Vec<f64> {
        let node = &self.graph.nodes()[index];
        compute(node, self.linear[index].as_ref(), values, |kind, operands| kind.evaluate(operands))
    }
}
