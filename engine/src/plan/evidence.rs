//! What the planner has seen of a model: its ranges, and inputs on which to try a plan.

use super::{accuracy::largest, channels::Channels, ranges::Observed};
use crate::{
    graph::{Graph, Network, Node, Op, Plain},
    interface::{Interface, split},
};

/// The most inputs of one kind that a plan is tried on.
const MOST_TRIALS: usize = 32;
/// Fewer are tried where they would take more than this many multiply-adds, but never fewer than two.
const TRIAL_WORK: u64 = 1 << 33;
/// The most outputs for which the input is kept that gave their smallest values.
const MOST_QUIET: usize = 8;
/// A probe on which a function gives this many times more than on all earlier ones has met a pole.
const NEAR_POLE: f64 = 4096.0;

/// An input and the exact values of the output layers.
#[derive(Clone)]
pub(super) struct Trial {
    pub(super) input: Vec<f64>,
    pub(super) exact: Vec<f64>,
}

/// Inputs of one kind: the calibration data, or probes of one span.
#[derive(Clone)]
pub(super) struct Evidence {
    pub(super) observed: Observed,
    first: Vec<Trial>,
    /// For each output, its smallest size and the trial that gave it. An absolute error weighs most there.
    quietest: Vec<(f64, Trial)>,
}

impl Evidence {
    pub(super) fn new(channels: &Channels) -> Self {
        Self { observed: Observed::new(channels), first: Vec::new(), quietest: Vec::new() }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.first.is_empty()
    }

    /// Evaluates the float model on `input`, and takes in what it gave.
    pub(super) fn add(&mut self, plain: &Plain, interface: &Interface, input: &[f64]) {
        let exact = plain.walk(input, |node, values| self.observed.observe(node, values));
        self.keep(plain, interface, Trial { input: input.to_vec(), exact });
    }

    /// Likewise for a made-up `input`, unless it is outside the model's domain or right at a pole, as a flat one can be
    /// for a normalisation. No plan could serve that beside ordinary inputs.
    pub(super) fn add_probe(&mut self, plain: &Plain, interface: &Interface, input: &[f64]) {
        let mut observed = self.observed.clone();
        let exact = plain.walk(input, |node, values| observed.observe(node, values));
        let is_wild = |(index, node): (usize, &Node)| {
            let [before, after] = [&self.observed, &observed].map(|seen| seen.peaks(index).fold(0.0, f64::max));
            matches!(node.op, Op::Elementary(_)) && (after.is_infinite() || before > 0.0 && after > NEAR_POLE * before)
        };
        if !plain.graph().nodes().iter().enumerate().any(is_wild) {
            self.observed = observed;
            self.keep(plain, interface, Trial { input: input.to_vec(), exact });
        }
    }

    fn keep(&mut self, plain: &Plain, interface: &Interface, trial: Trial) {
        for (output, values) in split(&interface.answered(), &trial.exact).take(MOST_QUIET).enumerate() {
            match self.quietest.get_mut(output) {
                Some(known) if largest(values) < known.0 => *known = (largest(values), trial.clone()),
                Some(_) => {}
                None => self.quietest.push((largest(values), trial.clone())),
            }
        }
        if self.first.len() < affordable_trials(plain.graph()) {
            self.first.push(trial);
        }
    }

    /// The first inputs that were seen.
    pub(super) fn first(&self) -> &[Trial] {
        &self.first
    }

    /// The inputs with the smallest outputs, and then the first others, `count` in all where there are so many.
    pub(super) fn quietest_first(&self, count: usize) -> Vec<&Trial> {
        let mut trials: Vec<&Trial> = Vec::new();
        for trial in self.quietest.iter().map(|(_, trial)| trial).chain(&self.first) {
            if trials.len() < count && trials.iter().all(|taken| taken.input != trial.input) {
                trials.push(trial);
            }
        }
        trials
    }
}

/// Whether the planner must be sparing with evaluations of `graph`.
pub(super) fn is_large(graph: &Graph) -> bool {
    affordable_trials(graph) <= MOST_TRIALS / 4
}

/// `network` ready for the planner's evaluations. Single precision is too coarse to judge a tight `tolerance` by.
pub(super) fn reference(network: &Network, tolerance: f64) -> Plain {
    if is_large(network.graph()) && tolerance >= 1e-4 { Plain::quick(network) } else { Plain::new(network) }
}

/// How many times a plan for `graph` is tried.
pub(super) fn affordable_trials(graph: &Graph) -> usize {
    // Handling a value costs about as much as this many multiply-adds in a convolution.
    const PER_VALUE: u64 = 64;
    let work: u64 = graph.nodes().iter().map(|node| node.work() + PER_VALUE * node.len() as u64).sum();
    ((TRIAL_WORK / work) as usize).clamp(2, MOST_TRIALS)
}
