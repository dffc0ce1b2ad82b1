//! The cases on which a plan is [stressed](super::stress): unusual inputs, and hidden tensors to shrink.

use strnn_mpc::{
    protocol::{Activation, Function},
    share::fixed::power,
};

use super::{
    evidence::{Trial, is_large, poles},
    ranges::is_product,
};
use crate::{
    graph::{Class, Graph, Op, Scaling, kinds::Smooth},
    interface::{Interface, split},
};

/// The typical inputs from which unusual ones are made.
const BASES: usize = 3;
/// What a typical input is multiplied by, with the most telling first.
const FACTORS: [f64; 18] =
    [1e-3, 3.0, 1e-5, 0.1, 0.01, -1.0, 2.0, 1e-4, 0.3, 0.03, 3e-3, 3e-4, 3e-5, 1e-6, 4.0, 6.0, 12.0, 40.0];
/// The most layers between a function and the tensor whose shrinking takes its argument to zero.
const MOST_STEPS_BACK: usize = 16;

/// A way to take one gate to its steepest place.
pub(super) struct Shrink {
    /// The nodes whose values are shrunk.
    pub(super) tensors: Vec<usize>,
    /// The gate's place among the [`poles`]. An activation has none.
    pub(super) pole: Option<usize>,
    /// Whether the model is defined at that place, so that some input may well reach it.
    pub(super) is_binding: bool,
}

impl Shrink {
    /// The factors to try one after another. A pole is approached in at most so many `halvings`.
    pub(super) fn factors(&self, halvings: i32) -> impl Iterator<Item = f64> + use<> {
        let steps = if self.pole.is_some() { halvings } else { 0 };
        (1..=steps).map(|step| power(-step)).chain([0.0])
    }
}

/// The shrinks for `graph`, beginning with the gates nearest to the outputs, whose errors nothing dilutes.
/// With `only_last` there are only those of the activations that no matrix follows.
pub(super) fn shrinks(graph: &Graph, only_last: bool) -> Vec<Shrink> {
    let poles = poles(graph);
    let mut is_mixed_later = vec![false; graph.nodes().len()];
    let mut shrinks = Vec::new();
    for (index, node) in graph.nodes().iter().enumerate().rev() {
        let mixes = is_mixed_later[index] || matches!(graph.scaling(node), Scaling::Mixes { .. });
        node.inputs.iter().for_each(|&input| is_mixed_later[input] |= mixes);
        let pole = poles.iter().position(|&pole| pole == index);
        match &node.op {
            _ if only_last && (mixes || pole.is_some()) => {}
            Op::Elementary(kind) if pole.is_some() => {
                let tensors = sources(graph, node.inputs[0]);
                shrinks.push(Shrink { tensors, pole, is_binding: kind.function == Function::Sqrt });
            }
            Op::Smooth(Smooth(Activation::Decay)) => {}
            Op::Smooth(_) | Op::Relu(_) | Op::FineRelu(_) => {
                shrinks.push(Shrink { tensors: node.inputs.clone(), pole: None, is_binding: true });
            }
            _ => {}
        }
    }
    shrinks
}

/// The tensors that must be small for a function's `argument` to be small.
///
/// The error of a square falls with its value, and a ReLU gives no error below zero. So where the argument is made of
/// those, their inputs are shrunk.
fn sources(graph: &Graph, argument: usize) -> Vec<usize> {
    let is_square = |op: &Op| matches!(op, Op::Square(_));
    let is_relu = |op: &Op| matches!(op, Op::Relu(_) | Op::FineRelu(_));
    let squared = inputs_of_gates(graph, argument, is_square, MOST_STEPS_BACK);
    let rectified = || inputs_of_gates(graph, argument, is_relu, MOST_STEPS_BACK / 4);
    let mut tensors = squared.or_else(rectified).unwrap_or(vec![argument]);
    // A tensor that is computed from another of them shrinks with it.
    let mut follows = vec![false; graph.nodes().len()];
    for (index, node) in graph.nodes().iter().enumerate() {
        follows[index] = node.inputs.iter().any(|input| follows[*input] || tensors.contains(input));
    }
    tensors.retain(|&tensor| !follows[tensor]);
    tensors
}

/// The inputs of the gates that are `wanted`, if every path back from `last` meets one within so many `steps`.
fn inputs_of_gates(graph: &Graph, last: usize, wanted: impl Fn(&Op) -> bool, steps: usize) -> Option<Vec<usize>> {
    let mut found = Vec::new();
    let mut open = vec![last];
    for _ in 0..steps {
        let Some(index) = open.pop() else { break };
        let node = &graph.nodes()[index];
        let is_root = matches!(&node.op, Op::Elementary(kind) if kind.function == Function::Sqrt);
        let passes = matches!(node.op.class(), Class::Linear) || matches!(node.op, Op::Relu(_) | Op::Rescale(_));
        match wanted(&node.op) {
            true => found.extend(&node.inputs),
            false if passes || is_root => open.extend(&node.inputs),
            false => return None,
        }
    }
    open.is_empty().then_some(found)
}

/// Zero, flat, tiny and large inputs, made from the `typical` ones, with the most telling first.
///
/// A model of ReLUs alone magnifies no error, and gets none. A large one gets none unless it has a pole.
pub(super) fn unusual_inputs<'a>(
    graph: &Graph,
    interface: &'a Interface,
    typical: &'a [&Trial],
) -> impl Iterator<Item = Vec<f64>> + 'a {
    let is_curved = graph.nodes().iter().any(|node| is_product(graph, node) || matches!(node.op, Op::Smooth(_)));
    let is_worthwhile = !poles(graph).is_empty() || is_curved && !is_large(graph);
    // Each is a part of the typical input's mean, and a part of its deviations from that.
    let scaled = FACTORS.into_iter().flat_map(|factor| [(factor, factor), (1.0, factor), (factor, 0.0)]);
    let blends = [(0.0, 0.0), (1.0, 0.0)].into_iter().chain(scaled).filter(move |_| is_worthwhile);
    let bases = typical.iter().take(BASES);
    bases.flat_map(move |trial| blends.clone().map(move |parts| blend(interface, &trial.input, parts)))
}

/// `input` with the mean of each of its tensors, and the deviations from that mean, multiplied by a part each.
pub(super) fn blend(interface: &Interface, input: &[f64], (of_mean, of_deviation): (f64, f64)) -> Vec<f64> {
    let mut blended = Vec::with_capacity(input.len());
    for values in split(interface.inputs(), input) {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        blended.extend(values.iter().map(|value| of_mean * mean + of_deviation * (value - mean)));
    }
    blended
}
