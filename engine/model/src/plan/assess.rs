//! Tries a plan on the planner's trials, and derives its grain and its error estimates from what that shows.

use strnn_mpc::share::fixed::power;

use super::{
    Plan,
    accuracy::{Accuracy, Estimate, MOST_DROPPED_BITS, REFUSED_AT, ceiling, largest, magnitudes, relative_error},
    evidence::{Trial, affordable_trials, is_large},
    ranges::has_products,
    simulate::{Simulator, TWO_PARTIES, distance, root_mean_square},
};
use crate::{
    graph::{Graph, Network, Plain, Scaling},
    interface::{Interface, Reveal, split},
};

/// Without calibration a plan may take this many times its aim, as the next one would serve fewer kinds of input.
const PROBED_LENIENCE: f64 = 2.0;
/// The simulated error may take this part of the tolerance, and together with the grain `WITH_GRAIN` times as much.
/// The rest is for inputs that were not tried.
const AIM: f64 = 0.5;
const WITH_GRAIN: f64 = 1.6;
/// A final smooth activation promises a fifth of the default tolerance. In a large model other errors outweigh its own.
const AIM_AFTER_SERIES: f64 = 0.1;
/// The grain is at least this many standard deviations of the noise of two parties.
const DEVIATIONS: f64 = 3.0;
/// Probes are not real inputs, so the error on them is multiplied by this.
const PROBE_SAFETY: f64 = 2.0;
/// Up to this many gates, an activation that the probes saturate is doubted. In a deeper model some always are, and the
/// doubts would multiply.
const MOST_DOUBTED_GATES: usize = 64;
/// So many calibration inputs show how small an output can get.
const ENOUGH_INPUTS: f64 = 32.0;
/// The largest error among so many values or fewer is doubled, and that among more values is widened by less.
const FEW_VALUES: f64 = 8.0;

/// How good a plan is.
pub(super) struct Assessment {
    pub(super) accuracy: Accuracy,
    /// The largest simulated error, grain included, over the size of its output.
    pub(super) error: f64,
    /// How many times its aim the plan is off.
    pub(super) miss: f64,
    /// How near a client comes to withholding the answer to an ordinary input. Above 1 it does.
    pub(super) nearness: f64,
}

impl Assessment {
    /// How many times too coarse the plan is. Up to 1 is good.
    pub(super) fn excess(&self) -> f64 {
        self.miss.max(self.nearness)
    }
}

/// One plan and what it is tried on.
pub(super) struct Test<'a> {
    pub(super) plan: &'a Plan,
    pub(super) network: &'a Network,
    /// The trials of each kind of input. The first kind is the likeliest.
    pub(super) kinds: &'a [Vec<&'a Trial>],
    /// So many of the first kinds are ordinary, and their answers must not be withheld.
    pub(super) ordinary: usize,
    /// The number of calibration inputs.
    pub(super) calibration: usize,
}

/// What one output gave in one trial.
struct Outcome<'a> {
    kind: usize,
    output: usize,
    exact: &'a [f64],
    /// The largest error before any softmax, and the relative error after it.
    error: f64,
    finished_error: f64,
}

impl Test<'_> {
    /// With `gives_up`, it gives nothing as soon as one trial shows that the plan is not good.
    pub(super) fn assess(&self, gives_up: bool) -> Option<Assessment> {
        let graph = self.plan.graph();
        let mut accuracy = self.plan.decisions().accuracy.clone();
        let usual_aim = if self.plan.decisions().calibrated { AIM } else { PROBED_LENIENCE * AIM };
        let aim =
            accuracy.tolerance * if ends_in_series(graph) && !is_large(graph) { AIM_AFTER_SERIES } else { usual_aim };
        let simulator = Simulator::new(self.plan, self.network);
        let floors = self.floors();
        let relative = |outcome: &Outcome, grain: f64| {
            let softmax = self.interface().softmaxes()[outcome.output];
            let own = (outcome.error + grain) / largest(outcome.exact).max(floors[outcome.output]);
            own.max(outcome.finished_error + relative_error(outcome.exact, softmax, grain))
        };
        // The plan must also serve inputs whose outputs are smaller, and whose errors larger, than a few trials show.
        let doubted = |outcome: &Outcome| {
            let size = (largest(outcome.exact) / self.shrinkage(outcome.exact.len())).max(floors[outcome.output]);
            self.widening(outcome.exact.len()) * relative(outcome, 0.0).max(outcome.error / size)
        };
        let mut outcomes = Vec::new();
        let mut first_runs = Vec::new();
        for (kind, trial) in self.trials() {
            let found = simulator.outputs(&self.scaled(trial), first_runs.len() as u64);
            outcomes.extend(self.compare(kind, trial, &found));
            first_runs.push(found);
            if gives_up && outcomes.iter().any(|outcome| doubted(outcome) > aim) {
                return None;
            }
        }

        accuracy.dropped_bits = self.dropped_bits(&simulator, &first_runs);
        let grain = |output: usize| match accuracy.dropped_bits[output] {
            0 => 0.0,
            bits => power(bits as i32 - self.plan.decisions().formats[graph.outputs()[output]].scale),
        };
        let grains: Vec<f64> = (0..graph.outputs().len()).map(grain).collect();
        let bare = outcomes.iter().map(doubted).fold(0.0, f64::max);
        let error = outcomes.iter().map(|outcome| relative(outcome, grains[outcome.output])).fold(0.0, f64::max);
        accuracy.growth = if has_products(graph) { 2 } else { 1 };
        accuracy.estimates = self.estimates(&simulator, &outcomes, &grains);
        let miss = (bare / aim).max(error / (WITH_GRAIN * aim));
        Some(Assessment { nearness: self.nearness_to_refusal(&accuracy), accuracy, error, miss })
    }

    fn interface(&self) -> &Interface {
        &self.plan.decisions().interface
    }

    /// How many times smaller than on any calibration input an output of so many `values` may come out.
    ///
    /// The chance that m values are all below a part t of their usual size is about t^m. The exponent is doubled, as the
    /// values of an output are seldom independent.
    fn shrinkage(&self, values: usize) -> f64 {
        match self.calibration {
            0 => 1.0,
            inputs => (ENOUGH_INPUTS / inputs as f64).powf(2.0 / values.max(2) as f64).max(1.0),
        }
    }

    /// The factor for the largest error that the calibration's trials showed in an output of so many `values`.
    fn widening(&self, values: usize) -> f64 {
        match self.calibration {
            0 => 1.0,
            _ => 1.0 + (FEW_VALUES / (self.kinds[0].len() * values) as f64).min(1.0),
        }
    }

    fn trials(&self) -> impl Iterator<Item = (usize, &Trial)> + Clone {
        self.kinds.iter().enumerate().flat_map(|(kind, trials)| trials.iter().map(move |trial| (kind, *trial)))
    }

    pub(super) fn scaled(&self, trial: &Trial) -> Vec<f64> {
        self.plan.decisions().accuracy.scale_input(self.interface(), &trial.input)
    }

    /// For each output, the least size that its error is measured against. That is 1, unless all its values are tiny.
    fn floors(&self) -> Vec<f64> {
        let ports = self.interface().answered();
        let mut sizes = vec![0.0f64; ports.len()];
        for (_, trial) in self.trials() {
            let outputs = split(&ports, &trial.exact);
            sizes.iter_mut().zip(outputs).for_each(|(size, values)| *size = size.max(largest(values)));
        }
        sizes.into_iter().map(|size| if size > f64::MIN_POSITIVE { size.min(1.0) } else { 1.0 }).collect()
    }

    fn compare<'a>(&'a self, kind: usize, trial: &'a Trial, found: &[f64]) -> Vec<Outcome<'a>> {
        let ports = &self.interface().answered();
        let finished = [&trial.exact[..], found].map(|values| self.interface().finish(values.to_vec()));
        let before = split(ports, &trial.exact).zip(split(ports, found));
        let after = split(ports, &finished[0]).zip(split(ports, &finished[1]));
        let outcome = |(output, ((exact, found), (exact_after, found_after)))| Outcome {
            kind,
            output,
            exact,
            error: distance(exact, found),
            finished_error: distance(exact_after, found_after) / largest(exact_after).max(1.0),
        };
        before.zip(after).enumerate().map(outcome).collect()
    }

    /// For each output, the bits below its grain. Repeats of the trials are held against their `first_runs`.
    fn dropped_bits(&self, simulator: &Simulator, first_runs: &[Vec<f64>]) -> Vec<u32> {
        let graph = self.plan.graph();
        let ports = &self.interface().answered();
        // A product's noise grows with its factors, so only the likeliest inputs decide.
        let counts = |(kind, _): &(usize, &Trial)| *kind == 0 || !has_products(graph);
        let repeats = self.trials().zip(first_runs).filter(|(trial, _)| counts(trial)).cycle();
        let mut differences = vec![Vec::new(); ports.len()];
        for (run, ((_, trial), first)) in (1 << 16..).zip(repeats).take(affordable_trials(graph) / 2) {
            let again = simulator.outputs(&self.scaled(trial), run);
            for (all, (first, again)) in differences.iter_mut().zip(split(ports, first).zip(split(ports, &again))) {
                let own: Vec<f64> = first.iter().zip(again).map(|(first, again)| first - again).collect();
                // Some values are noisier than most, and the largest difference shows it.
                all.push(root_mean_square(&own).max(largest(&own) / 4.0));
            }
        }
        let bits = |(differences, &output): (Vec<f64>, &usize)| {
            let deviation = TWO_PARTIES * root_mean_square(&differences) / std::f64::consts::SQRT_2;
            let bits = ceiling(DEVIATIONS * deviation) + self.plan.decisions().formats[output].scale;
            bits.clamp(0, MOST_DROPPED_BITS as i32) as u32
        };
        differences.into_iter().zip(graph.outputs()).map(bits).collect()
    }

    fn estimates(&self, simulator: &Simulator, outcomes: &[Outcome], grains: &[f64]) -> Vec<Estimate> {
        let graph = self.plan.graph();
        let mut errors = vec![vec![0.0f64; grains.len()]; self.kinds.len()];
        let mut note = |outcome: &Outcome| {
            let error = &mut errors[outcome.kind][outcome.output];
            *error = error.max(self.widening(outcome.exact.len()) * outcome.error);
        };
        outcomes.iter().for_each(&mut note);
        let is_calibrated = self.plan.decisions().calibrated;
        if !is_calibrated && !is_large(graph) && self.plan.manifest().gates().count() <= MOST_DOUBTED_GATES {
            let plain = Plain::new(self.network);
            for (kind, trial) in self.trials() {
                let input = self.scaled(trial);
                let found = graph.join_outputs(&simulator.layers(&input, &plain.evaluate(&input), true));
                self.compare(kind, trial, &found).iter().for_each(&mut note);
            }
        }
        let safety = if is_calibrated { 1.0 } else { PROBE_SAFETY };
        let estimate = |(trials, errors): (&Vec<&Trial>, Vec<f64>)| {
            let mut tried = vec![0.0f64; graph.inputs().len()];
            for trial in trials {
                let own = magnitudes(self.interface(), &self.scaled(trial));
                tried.iter_mut().zip(own).for_each(|(tried, own)| *tried = tried.max(own));
            }
            // Calibration has seen more inputs than the trials, and the range shows how large they were.
            let seen =
                |input: usize| if is_calibrated { self.plan.decisions().formats[input].range / 4.0 } else { 0.0 };
            Estimate {
                inputs: tried.into_iter().enumerate().map(|(input, tried)| ceiling(tried.max(seen(input)))).collect(),
                errors: errors.iter().zip(grains).map(|(error, grain)| ceiling(safety * error + grain)).collect(),
            }
        };
        self.kinds.iter().zip(errors).map(estimate).collect()
    }

    /// How near a client comes to withholding the answer to an ordinary input. Above 1 it does.
    pub(super) fn nearness_to_refusal(&self, accuracy: &Accuracy) -> f64 {
        let ports = &self.interface().answered();
        let hides_scores = self.interface().reveal == Reveal::Class && !self.plan.decisions().calibrated;
        let mut nearest = 0.0f64;
        for (kind, trial) in self.trials().filter(|(kind, _)| *kind < self.ordinary) {
            for (output, exact) in split(ports, &trial.exact).enumerate() {
                let estimate = power(accuracy.estimates[kind].errors[output]);
                nearest = nearest.max(match self.interface().softmaxes()[output] {
                    _ if hides_scores => estimate,
                    // A softmax is most sensitive at a tie, which the trials may lack.
                    Some(softmax) if !softmax.logarithm => estimate / 2.0,
                    softmax => {
                        let shrunk: Vec<f64> = exact.iter().map(|value| value / self.shrinkage(exact.len())).collect();
                        relative_error(&shrunk, softmax, estimate)
                    }
                });
            }
        }
        nearest / (REFUSED_AT * accuracy.tolerance)
    }
}

/// Whether a smooth activation is the last gate before one of the outputs, and no matrix follows it.
fn ends_in_series(graph: &Graph) -> bool {
    let mut follows_series: Vec<bool> = Vec::new();
    for node in graph.nodes() {
        let mixes = matches!(graph.scaling(node), Scaling::Mixes { .. });
        let inherits = node.op.gated().is_none() && !mixes || node.op.name() == "Rescale";
        follows_series.push(match inherits {
            true => node.inputs.iter().any(|&input| follows_series[input]),
            false => graph.scaling(node) == Scaling::Fixed,
        });
    }
    graph.outputs().iter().any(|&output| follows_series[output])
}
