//! Evaluation in f64, without privacy: for calibration and for comparison.

use super::{Graph, Linear, Network, Weights, compute};

/// A network that is ready to be evaluated in floats.
pub(crate) struct Plain {
    graph: Graph,
    linear: Vec<Option<Linear<f64>>>,
    threads: usize,
}

impl Plain {
    pub(crate) fn new(network: &Network) -> Self {
        Self::with_bits(network, 64, 1)
    }

    /// For a large model: its matrices are applied in single precision, on every core.
    pub(crate) fn quick(network: &Network) -> Self {
        Self::with_bits(network, f32::MANTISSA_DIGITS, std::thread::available_parallelism().map_or(1, usize::from))
    }

    fn with_bits(network: &Network, bits: u32, threads: usize) -> Self {
        let graph = network.graph().clone();
        let layers = graph.nodes().iter().zip(network.weights());
        let linear = layers.map(|(node, weights)| Linear::of(&graph, node, Weights::clone(weights), &|_, w| w, bits));
        Self { linear: linear.collect(), graph, threads }
    }

    /// The values of every node, for the model's inputs one after another.
    pub(crate) fn evaluate(&self, inputs: &[f64]) -> Vec<Vec<f64>> {
        let mut values = self.graph.split_inputs(inputs);
        for index in values.len()..self.linear.len() {
            values.push(self.compute(index, &values));
        }
        values
    }

    /// The values of the node `last`. No later one is computed.
    pub(crate) fn up_to(&self, last: usize, inputs: &[f64]) -> Vec<f64> {
        let mut values = self.graph.split_inputs(inputs);
        for index in values.len()..=last {
            values.push(self.compute(index, &values));
        }
        values.swap_remove(last)
    }

    /// The model's outputs one after another.
    pub(crate) fn outputs(&self, inputs: &[f64]) -> Vec<f64> {
        self.walk(inputs, |_, _| {})
    }

    /// Likewise, and it shows each node's values to `visit` on the way.
    pub(crate) fn walk(&self, inputs: &[f64], mut visit: impl FnMut(usize, &[f64])) -> Vec<f64> {
        self.walk_altering(inputs, |node, values| visit(node, values))
    }

    /// Likewise, and later nodes read the values as `alter` leaves them.
    pub(crate) fn walk_altering(&self, inputs: &[f64], mut alter: impl FnMut(usize, &mut [f64])) -> Vec<f64> {
        let mut inputs = self.graph.split_inputs(inputs);
        inputs.iter_mut().enumerate().for_each(|(node, values)| alter(node, values));
        self.graph.join_outputs(&walk(&self.graph, inputs, |node, values| {
            let mut own = self.compute(node, values);
            alter(node, &mut own);
            own
        }))
    }

    pub(crate) fn graph(&self) -> &Graph {
        &self.graph
    }

    /// The values of one node that is no input, from the `values` of the nodes before it.
    fn compute(&self, index: usize, values: &[Vec<f64>]) -> Vec<f64> {
        let node = &self.graph.nodes()[index];
        compute(node, self.linear[index].as_ref(), values, self.threads, |kind, operands| kind.evaluate(operands))
    }
}

/// Computes every node after the inputs, whose `values` are given. A tensor is dropped after its last use, so only
/// those of the outputs are sure to be in the result.
pub(crate) fn walk<T>(
    graph: &Graph,
    mut values: Vec<Vec<T>>,
    mut compute: impl FnMut(usize, &[Vec<T>]) -> Vec<T>,
) -> Vec<Vec<T>> {
    let mut uses = graph.uses();
    for (index, node) in graph.nodes().iter().enumerate().skip(values.len()) {
        values.push(compute(index, &values));
        for &input in &node.inputs {
            uses[input] -= 1;
            if uses[input] == 0 {
                values[input] = Vec::new();
            }
        }
    }
    values
}
