//! What the planner has seen of a model: its ranges, and inputs on which to try a plan.

use std::sync::Arc;

use strnn_mpc::protocol::Function;

use super::{accuracy::largest, channels::Channels, ranges::Observed};
use crate::{
    graph::{Graph, Network, Node, Op, Plain},
    interface::{Interface, split},
};

/// The most inputs of one kind that a plan is tried on.
const MOST_TRIALS: usize = 32;
/// Fewer are tried where they would take more than this many multiply-adds, but never fewer than two.
const TRIAL_WORK: u64 = 1 << 33;
/// Fewer are kept where their inputs and outputs would have more than this many values, but never fewer than two.
const TRIAL_VALUES: usize = 1 << 23;
/// The most outputs, and the most poles, for which the input is kept that came nearest to zero there.
const MOST_EXTREMES: usize = 8;
/// A probe on which a function gives this many times more than on all earlier ones has met a pole.
const NEAR_POLE: f64 = 4096.0;

/// An input and the exact values of the output layers.
pub(super) struct Trial {
    pub(super) input: Vec<f64>,
    pub(super) exact: Vec<f64>,
    /// For each of the [`poles`], the least magnitude of its argument.
    pub(super) least_arguments: Vec<f64>,
}

/// Inputs of one kind: the calibration data, or probes of one span.
#[derive(Clone)]
pub(super) struct Evidence {
    pub(super) observed: Observed,
    /// For each of the [`poles`], the least magnitude of its argument on each input.
    pub(super) least_arguments: Vec<Vec<f64>>,
    /// The number of inputs that were seen.
    pub(super) count: usize,
    /// The most trials that are asked for.
    capacity: usize,
    first: Vec<Arc<Trial>>,
    /// The smallest size of each output and then the least argument of each pole, with the trial that gave it. An
    /// absolute error weighs most there.
    extremes: Vec<(f64, Arc<Trial>)>,
}

impl Evidence {
    pub(super) fn new(graph: &Graph, channels: &Channels, capacity: usize) -> Self {
        Self {
            observed: Observed::new(channels),
            least_arguments: vec![Vec::new(); poles(graph).len()],
            count: 0,
            capacity,
            first: Vec::new(),
            extremes: Vec::new(),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Evaluates the float model on `input`, and takes in what it gave.
    pub(super) fn add(&mut self, plain: &Plain, interface: &Interface, input: Vec<f64>) {
        let trial = evaluate(plain, input, &mut self.observed);
        self.keep(interface, trial);
    }

    /// Likewise for a made-up `input`, unless it is outside the model's domain or right at a pole, as a flat one can be
    /// for a normalisation. No plan could serve that beside ordinary inputs.
    pub(super) fn add_probe(&mut self, plain: &Plain, interface: &Interface, input: Vec<f64>) {
        let mut observed = self.observed.clone();
        let trial = evaluate(plain, input, &mut observed);
        let is_wild = |(index, node): (usize, &Node)| {
            let [before, after] = [&self.observed, &observed].map(|seen| seen.peaks(index).fold(0.0, f64::max));
            matches!(node.op, Op::Elementary(_)) && (after.is_infinite() || before > 0.0 && after > NEAR_POLE * before)
        };
        if !plain.graph().nodes().iter().enumerate().any(is_wild) {
            self.observed = observed;
            self.keep(interface, trial);
        }
    }

    fn keep(&mut self, interface: &Interface, trial: Trial) {
        let trial = Arc::new(trial);
        self.count += 1;
        self.least_arguments.iter_mut().zip(&trial.least_arguments).for_each(|(seen, own)| seen.push(*own));
        let ports = interface.answered();
        let sizes = split(&ports, &trial.exact).map(largest).take(MOST_EXTREMES);
        let arguments = trial.least_arguments.iter().rev().copied().take(MOST_EXTREMES);
        for (place, size) in sizes.chain(arguments).take(self.capacity).enumerate() {
            match self.extremes.get_mut(place) {
                Some(known) if size < known.0 => *known = (size, trial.clone()),
                Some(_) => {}
                None => self.extremes.push((size, trial.clone())),
            }
        }
        if self.first.len() < self.capacity {
            self.first.push(trial);
        }
    }

    /// The first inputs that were seen.
    pub(super) fn first(&self) -> Vec<&Trial> {
        self.first.iter().map(|trial| &**trial).collect()
    }

    /// The inputs that came nearest to zero, and then the first others, up to the capacity.
    pub(super) fn extremes_first(&self) -> Vec<&Trial> {
        let mut trials: Vec<&Trial> = Vec::new();
        for trial in self.extremes.iter().map(|(_, trial)| trial).chain(&self.first) {
            if trials.len() < self.capacity && trials.iter().all(|taken| taken.input != trial.input) {
                trials.push(trial);
            }
        }
        trials
    }
}

/// Evaluates the float model on `input`, and widens what was `observed`.
fn evaluate(plain: &Plain, input: Vec<f64>, observed: &mut Observed) -> Trial {
    let mut arguments = Arguments::of(plain.graph());
    let exact = plain.walk(&input, |node, values| {
        observed.observe(node, values);
        arguments.observe(node, || values);
    });
    Trial { input, exact, least_arguments: arguments.least }
}

/// Finds the least magnitude of the argument of each of the [`poles`] in one evaluation.
pub(super) struct Arguments {
    nodes: Vec<usize>,
    pub(super) least: Vec<f64>,
}

impl Arguments {
    pub(super) fn of(graph: &Graph) -> Self {
        let nodes: Vec<usize> = poles(graph).into_iter().map(|pole| graph.nodes()[pole].inputs[0]).collect();
        Self { least: vec![0.0; nodes.len()], nodes }
    }

    /// Takes in the `values` of `node`. They are asked for only if it is an argument.
    pub(super) fn observe<Values: AsRef<[f64]>>(&mut self, node: usize, values: impl Fn() -> Values) {
        for (least, _) in self.least.iter_mut().zip(&self.nodes).filter(|(_, argument)| **argument == node) {
            *least = values().as_ref().iter().fold(f64::INFINITY, |least, value| least.min(value.abs()));
        }
    }
}

/// The nodes of the functions whose slope has no bound near zero. Planning keeps their number and their order.
pub(super) fn poles(graph: &Graph) -> Vec<usize> {
    let has_pole = |node: &Node| match &node.op {
        Op::Elementary(kind) => !matches!(kind.function, Function::Exp | Function::Denominator),
        _ => false,
    };
    (0..graph.nodes().len()).filter(|&index| has_pole(&graph.nodes()[index])).collect()
}

/// Whether the planner must be sparing with evaluations of `graph`.
pub(super) fn is_large(graph: &Graph) -> bool {
    affordable_trials(graph) <= MOST_TRIALS / 4
}

/// `network` ready for the planner's evaluations. Single precision is too coarse to judge a tight `tolerance` by.
pub(super) fn reference(network: &Network, tolerance: f64) -> Plain {
    if is_large(network.graph()) && tolerance >= 1e-4 { Plain::quick(network) } else { Plain::new(network) }
}

/// How many evaluations of `graph` one step of the planner has time for.
pub(super) fn affordable_evaluations(graph: &Graph) -> usize {
    // Handling a value costs about as much as this many multiply-adds in a convolution.
    const PER_VALUE: u64 = 64;
    let work: u64 = graph.nodes().iter().map(|node| node.work() + PER_VALUE * node.len() as u64).sum();
    (TRIAL_WORK / work) as usize
}

/// How many times a plan for `graph` is tried.
pub(super) fn affordable_trials(graph: &Graph) -> usize {
    affordable_evaluations(graph).clamp(2, MOST_TRIALS)
}

/// How many trials of `graph` the planner has both time and memory for.
pub(super) fn kept_trials(graph: &Graph) -> usize {
    let outputs = graph.outputs().iter().map(|&output| &graph.nodes()[output]);
    let values: usize = graph.inputs().iter().chain(outputs).map(Node::len).sum();
    affordable_trials(graph).min(TRIAL_VALUES / values).max(2)
}
