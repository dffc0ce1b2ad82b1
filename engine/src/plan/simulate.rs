//! Tries a plan in plain integers, on calibration data or probes, to see what its rounding costs.

use super::{Plan, interface::split, probes::scatter};
use crate::{
    graph::{Linear, Network, Plain, Rounding, compute},
    share::fixed::decode,
};

/// Truncations are disturbed by up to this many units, about as the rounding of eight parties disturbs them.
const NOISE: f64 = 1.3;

/// How far a plan's results lie from the float model's.
pub(super) struct SimulatedError {
    /// The largest error of an output, relative to the largest value of that output or to 1.
    pub(super) error: f64,
    /// The layer that adds most to the error.
    pub(super) layer: usize,
}

/// A plan that is ready to be computed in the ring, without shares.
pub(super) struct Simulator<'a> {
    plan: &'a Plan,
    linear: Vec<Option<Linear<u64>>>,
}

impl<'a> Simulator<'a> {
    pub(super) fn new(plan: &'a Plan, network: &Network) -> Self {
        let layers = network.weights().iter().enumerate();
        Self { plan, linear: layers.map(|(node, weights)| plan.compile(node, plan.encode(node, weights))).collect() }
    }

    /// The values of every layer for one input.
    pub(super) fn run(&self, input: &[f64]) -> Vec<Vec<f64>> {
        let graph = self.plan.graph();
        let formats = &self.plan.decisions().formats;
        let mut draws = 0;
        let mut noise = || {
            draws += 1;
            NOISE * (2.0 * scatter(draws) - 1.0)
        };
        let mut rounding = Rounding { noise: &mut noise };
        let mut values = graph.split_inputs(&self.plan.manifest().encode(input).collect::<Vec<u64>>());
        for (index, node) in graph.nodes().iter().enumerate().skip(values.len()) {
            values.push(compute(node, self.linear[index].as_ref(), &values, |kind, operands| {
                kind.simulate(operands, &formats[index].truncations, &mut rounding)
            }));
        }
        let decoded = |(elements, scale): (Vec<u64>, i32)| elements.into_iter().map(|x| decode(x, 64, scale)).collect();
        values.into_iter().zip(formats.iter().map(|format| format.scale)).map(decoded).collect()
    }
}

pub(super) fn simulated_error(plan: &Plan, network: &Network, inputs: &[Vec<f64>]) -> SimulatedError {
    let graph = plan.graph();
    let layers = plan.manifest().layers();
    let interface = plan.manifest().interface();
    let simulator = Simulator::new(plan, network);
    let plain = Plain::new(network);
    let mut by_layer = vec![0.0f64; layers.len()];
    // For each output, its error and its size at every input.
    let mut by_output = vec![Vec::new(); graph.outputs().len()];
    let mut error = 0.0f64;
    for input in inputs {
        let exact = plain.evaluate(input);
        let rounded = simulator.run(input);
        for (index, worst) in by_layer.iter_mut().enumerate() {
            let size = largest(&exact[index]).max(layers[index].range * 1e-9);
            *worst = worst.max(distance(&rounded[index], &exact[index]) / size);
        }
        for (&output, found) in graph.outputs().iter().zip(&mut by_output) {
            found.push((distance(&rounded[output], &exact[output]), largest(&exact[output])));
        }
        let rounded = interface.finish(graph.join_outputs(&rounded));
        let exact = interface.finish(graph.join_outputs(&exact));
        for (rounded, exact) in split(interface.outputs(), &rounded).zip(split(interface.outputs(), &exact)) {
            error = error.max(distance(rounded, exact) / largest(exact).max(1.0));
        }
    }
    for found in by_output {
        // An output whose values are all tiny is judged by their size.
        let floor = found.iter().map(|&(_, size)| size).fold(0.0, f64::max).min(1.0);
        let floor = if floor > f64::MIN_POSITIVE { floor } else { 1.0 };
        error = found.iter().fold(error, |most, &(distance, size)| most.max(distance / size.max(floor)));
    }
    let added = |layer: usize| {
        let inherited = graph.nodes()[layer].inputs.iter().map(|&input| by_layer[input]).fold(0.0, f64::max);
        by_layer[layer] - inherited
    };
    SimulatedError { error, layer: (0..layers.len()).max_by(|&a, &b| added(a).total_cmp(&added(b))).unwrap_or(0) }
}

fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |largest, value| largest.max(value.abs()))
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).fold(0.0, |most, (a, b)| most.max((a - b).abs()))
}
