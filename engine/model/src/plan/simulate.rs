//! Computes a plan in plain integers, with noise in place of the parties' rounding.

use strnn_mpc::share::fixed::{decode, encode};

use super::{Plan, probes::scatter, ranges::is_product};
use crate::graph::{Linear, Network, Node, Plain, Rounding, Scaling, VALUE_BITS, compute, walk};

/// Truncations are disturbed by up to this many units, about as the rounding of eight parties disturbs them.
const NOISE: f64 = 1.3;
/// The standard deviation of the rounding of two parties, over that of this noise.
pub(super) const TWO_PARTIES: f64 = 0.51;

/// A plan that is ready to be computed in the ring, without shares. Inputs are as its first layers take them.
pub(super) struct Simulator<'a> {
    plan: &'a Plan,
    linear: Vec<Option<Linear<u64>>>,
    threads: usize,
}

impl<'a> Simulator<'a> {
    pub(super) fn new(plan: &'a Plan, network: &Network) -> Self {
        let layers = network.weights().iter().enumerate();
        let linear = layers.map(|(node, weights)| plan.compile(node, plan.encode(node, weights))).collect();
        Self { plan, linear, threads: std::thread::available_parallelism().map_or(1, usize::from) }
    }

    /// The values of the output layers. Each `run` has noise of its own.
    pub(super) fn outputs(&self, input: &[f64], run: u64) -> Vec<f64> {
        let graph = self.plan.graph();
        self.decode_outputs(&walk(graph, self.encode(input), |node, values| self.compute(node, values, run).0))
    }

    /// The values of the output layers, unless the alarm would ring, when each node's values are moved by its `changes`,
    /// which may be empty. `visit` is shown each node with a function that gives its values.
    pub(super) fn outputs_unless_rung(
        &self,
        input: &[f64],
        changes: &[Vec<f64>],
        mut visit: impl FnMut(usize, &dyn Fn() -> Vec<f64>),
    ) -> Option<Vec<f64>> {
        let graph = self.plan.graph();
        let mut finish = |node: usize, mut own: Vec<u64>| {
            let scale = self.plan.decisions().formats[node].scale;
            own.iter_mut().zip(&changes[node]).for_each(|(x, &change)| *x = x.wrapping_add(encode(change, scale)));
            visit(node, &|| self.decode(node, &own).collect());
            own
        };
        let inputs = self.encode(input).into_iter().enumerate().map(|(node, own)| finish(node, own)).collect();
        let mut has_rung = false;
        let values = walk(graph, inputs, |node, values| {
            let (own, rang) = self.compute(node, values, 0);
            has_rung |= rang;
            finish(node, own)
        });
        let overflows = |&element: &u64| (element as i64).unsigned_abs() >> (VALUE_BITS + 1) != 0;
        has_rung |= graph.outputs().iter().flat_map(|&output| &values[output]).any(overflows);
        (!has_rung).then(|| self.decode_outputs(&values))
    }

    /// The values of every layer, beside the `exact` ones of the same input.
    ///
    /// Made-up inputs can saturate an activation that real ones leave active, and then its input's error would not
    /// show. So with `unsaturated`, an activation that swallows nearly all of that error passes half of it on.
    pub(super) fn layers(&self, input: &[f64], exact: &[Vec<f64>], unsaturated: bool) -> Vec<Vec<f64>> {
        let nodes = self.plan.graph().nodes();
        let errors = |node: usize, values: &[u64]| -> Vec<f64> {
            self.decode(node, values).zip(&exact[node]).map(|(found, exact)| found - exact).collect()
        };
        let mut values = self.encode(input);
        for node in values.len()..nodes.len() {
            let (mut own, _) = self.compute(node, &values, 0);
            if let Some(source) = self.activation_input(node).filter(|_| unsaturated) {
                let inherited = errors(source, &values[source]);
                if root_mean_square(&errors(node, &own)) < root_mean_square(&inherited) / 8.0 {
                    let scale = self.plan.decisions().formats[node].scale;
                    own.iter_mut()
                        .zip(inherited)
                        .for_each(|(x, error)| *x = x.wrapping_add(encode(error / 2.0, scale)));
                }
            }
            values.push(own);
        }
        values.iter().enumerate().map(|(node, values)| self.decode(node, values).collect()).collect()
    }

    /// What the model's own layer reads, if `node` is the last gate or sum of an activation.
    fn activation_input(&self, node: usize) -> Option<usize> {
        let graph = self.plan.graph();
        let nodes = graph.nodes();
        let is_own = |other: &&Node| other.label.origin == nodes[node].label.origin;
        let is_last = !nodes[node].has_weights() && nodes[node + 1..].iter().filter(is_own).all(Node::has_weights);
        let has_gate = nodes.iter().filter(is_own).any(|step| step.op.gated().is_some());
        // A product passes on the error of its other factor anyway.
        let mut copies = vec![node];
        let mut is_factor = false;
        for (index, reader) in nodes.iter().enumerate().skip(node) {
            if reader.inputs.iter().any(|input| copies.contains(input)) {
                is_factor |= is_product(graph, reader);
                copies
                    .extend(matches!(graph.scaling(reader), Scaling::Moves | Scaling::Affine { .. }).then_some(index));
            }
        }
        let is_product = nodes.iter().filter(is_own).any(|step| is_product(graph, step));
        let source = *nodes.iter().find(is_own)?.inputs.first()?;
        (is_last && has_gate && !is_factor && !is_product && nodes[source].len() == nodes[node].len()).then_some(source)
    }

    /// The layer that adds most to the error on `input`.
    pub(super) fn worst_layer(&self, plain: &Plain, input: &[f64]) -> usize {
        let exact = plain.evaluate(input);
        let found = self.layers(input, &exact, false);
        let formats = &self.plan.decisions().formats;
        let relative = |node: usize| {
            let size = super::accuracy::largest(&exact[node]).max(formats[node].range * 1e-9);
            distance(&found[node], &exact[node]) / size
        };
        let errors: Vec<f64> = (0..formats.len()).map(relative).collect();
        let added = |node: usize| {
            errors[node] - self.plan.graph().nodes()[node].inputs.iter().map(|&input| errors[input]).fold(0.0, f64::max)
        };
        (0..formats.len()).max_by(|&a, &b| added(a).total_cmp(&added(b))).unwrap_or(0)
    }

    fn encode(&self, input: &[f64]) -> Vec<Vec<u64>> {
        let tensors = self.plan.graph().split_inputs(input).into_iter().zip(&self.plan.decisions().formats);
        tensors.map(|(values, format)| values.into_iter().map(|value| encode(value, format.scale)).collect()).collect()
    }

    fn decode(&self, node: usize, elements: &[u64]) -> impl Iterator<Item = f64> {
        let scale = self.plan.decisions().formats[node].scale;
        elements.iter().map(move |&element| decode(element, 64, scale))
    }

    fn decode_outputs(&self, values: &[Vec<u64>]) -> Vec<f64> {
        self.plan.graph().outputs().iter().flat_map(|&output| self.decode(output, &values[output])).collect()
    }

    /// The values of `node`, and whether its alarm would ring.
    fn compute(&self, node: usize, values: &[Vec<u64>], run: u64) -> (Vec<u64>, bool) {
        let mut rounding = Rounding::new(NOISE, scatter(run << 32 | node as u64).to_bits());
        let linear = self.linear[node].as_ref();
        let own = compute(&self.plan.graph().nodes()[node], linear, values, self.threads, |kind, operands| {
            let gate = self.plan.manifest().layers()[node].gate.expect("a gated kind has a gate");
            kind.simulate(operands, &gate, &mut rounding)
        });
        (own, rounding.rang)
    }
}

/// The largest difference between two lists. A NaN counts as an infinite one.
pub(super) fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter()
        .zip(b)
        .map(|(a, b)| (a - b).abs())
        .fold(0.0, |most, gap| if gap.is_nan() { f64::INFINITY } else { gap.max(most) })
}

pub(super) fn root_mean_square(values: &[f64]) -> f64 {
    (values.iter().map(|value| value * value).sum::<f64>() / values.len() as f64).sqrt()
}
