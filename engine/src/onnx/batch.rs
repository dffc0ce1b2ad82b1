//! Whether a free first axis is a batch, whose members may be evaluated one at a time.

use super::import::{Source, import};
use crate::{
    Interface,
    graph::{Graph, Plain},
};

/// Whether two made-up inputs give together what they give apart. `graph` and `single` are the model at batch 1.
pub(super) fn is_separable(source: &Source, graph: &Graph, single: &Interface) -> bool {
    let mut pair = single.clone();
    let doubled = |shape: &[usize]| shape.split_first().map(|(first, rest)| [&[2 * first], rest].concat());
    let Some(shape) = doubled(&single.input.shape) else { return false };
    pair.input.shape = shape;
    // Exporters often leave a batch of 1 in a constant. Such a model has no other meaning than one input at a time.
    let Ok((pair_graph, softmax)) = import(source, &pair.input, &single.output.name) else { return true };
    pair.softmax = softmax;
    if pair_graph.nodes().last().map(|node| node.shape.clone()) != doubled(&single.output.shape) {
        return false;
    }
    let outputs = |graph: &Graph, interface: &Interface, inputs: &[f64]| -> Vec<f64> {
        let plain = Plain::new(graph);
        let output = |input| interface.finish(plain.evaluate(graph, input).pop().unwrap_or_default());
        inputs.chunks(interface.input.size()).flat_map(output).collect()
    };
    let inputs: Vec<f64> = (0..pair.input.size()).map(|at| libm::sin(at as f64 * at as f64)).collect();
    let (apart, together) = (outputs(graph, single, &inputs), outputs(&pair_graph, &pair, &inputs));
    let tolerance = 1e-9 * apart.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
    !apart.iter().zip(together).any(|(apart, together)| (apart - together).abs() > tolerance)
}
