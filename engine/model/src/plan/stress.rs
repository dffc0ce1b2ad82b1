//! Tries a plan where its model magnifies error, which typical inputs never show, and keeps those answers from being
//! silently wrong.
//!
//! A *case* is an unusual input, such as a tiny or a flat one, or a typical input with one hidden tensor shrunk towards
//! zero, where activations are steepest and where Log, roots and reciprocals have their poles. A case that comes out
//! wrong with no alarm gets the first of these remedies that covers it:
//!
//! 1. A floor for the function whose argument came nearest to zero, below its argument on every typical input.
//! 2. A higher floor, which withholds a few typical answers too.
//! 3. Higher error estimates, which can withhold them all.

use std::cell::LazyCell;

use strnn_mpc::{
    protocol::{Elementary, Kind, Truncation},
    share::fixed::{magnitude, power},
};

use super::{
    Accuracy, Plan,
    accuracy::{REFUSED_AT, largest, magnitudes, relative_error},
    cases::{Shrink, shrinks, unusual_inputs},
    evidence::{Arguments, Trial, affordable_evaluations, is_large, poles, reference},
    simulate::{Simulator, distance},
};
use crate::{
    graph::{Network, Plain},
    interface::split,
};

/// A case is wrong if it is off by so many times the tolerance. The rest, up to where answers are withheld, is for
/// the inputs between one case and the next.
const WRONG_AT: f64 = 2.0;
/// The estimates rise only for a case that is off by so many times the tolerance, as typical inputs pay for that too.
const WITHHELD_AT: f64 = 4.0;
/// The fewest and the most cases that are tried. Each takes two evaluations.
const CASES: [usize; 2] = [3, 1024];
/// A tensor is halved at most this often.
const MOST_HALVINGS: i32 = 32;
/// A floor lies at least this many times above the argument of a wrong case, before it is rounded down.
const FLOOR_MARGIN: f64 = 16.0;
/// A floor within this factor of the least typical argument could ring for an ordinary input.
const NEAR_TYPICAL: f64 = 256.0;

/// The higher floor withholds the answers to at most one in so many typical inputs.
const ONE_LOST_IN: usize = 8;

/// What a plan needs so that no case is silently wrong.
pub(super) struct Remedy {
    /// Each node that gets a floor, with that floor's exponent.
    pub(super) floors: Vec<(usize, i32)>,
    pub(super) accuracy: Accuracy,
    /// The number of wrong cases that a user may well meet. A finer plan might answer them.
    pub(super) losses: usize,
}

/// One plan and the inputs from which its cases are made.
pub(super) struct Stress<'a> {
    plan: &'a Plan,
    network: &'a Network,
    /// Inputs of the likeliest kind.
    typical: &'a [&'a Trial],
    /// For each of the [`poles`], the least argument on any typical input that its gate can serve.
    least_arguments: Vec<f64>,
    /// For each of the [`poles`], the argument that all but a few of those inputs keep above.
    usual_arguments: Vec<f64>,
}

/// What one case gave, if no alarm rang.
struct Outcome {
    /// The largest magnitude in each input.
    magnitudes: Vec<f64>,
    /// The absolute error of each output that is wrong and not withheld, and 0 for every other.
    errors: Vec<f64>,
    /// The largest relative error of those outputs, in tolerances.
    excess: f64,
    /// For each of the [`poles`], the least argument that its gate read.
    least_arguments: Vec<f64>,
    /// Whether the case is an input, and not a state that perhaps no input reaches.
    is_input: bool,
    /// Whether the model is defined there, so that it is worth finer bits.
    is_binding: bool,
}

impl<'a> Stress<'a> {
    /// `arguments` has, for each of the [`poles`], the least argument on each input that the planner has seen.
    pub(super) fn new(plan: &'a Plan, network: &'a Network, typical: &'a [&'a Trial], arguments: &[Vec<f64>]) -> Self {
        // An input that rings anyway, such as a blank picture, must not keep the floor from rising.
        let ends = |(node, arguments): (usize, &Vec<f64>)| {
            let lower_end = lower_end(plan, node);
            let mut served: Vec<f64> = arguments.iter().copied().filter(|&argument| argument >= lower_end).collect();
            served.sort_by(f64::total_cmp);
            let ranked = |rank: usize| served.get(rank).copied().unwrap_or(f64::INFINITY);
            (ranked(0), ranked(served.len() / ONE_LOST_IN))
        };
        let (least_arguments, usual_arguments) = poles(plan.graph()).into_iter().zip(arguments).map(ends).unzip();
        Self { plan, network, typical, least_arguments, usual_arguments }
    }

    /// Tries the cases. `accuracy` is what the typical inputs showed.
    pub(super) fn remedy(&self, accuracy: &Accuracy) -> Remedy {
        let poles = poles(self.plan.graph());
        let mut wrong = self.wrong_cases(accuracy);
        // The mildest case sets a floor, which then covers the worse ones.
        let nearness = |case: &Outcome| case.nearest_pole(&self.usual_arguments).map_or(1.0, |(_, ratio)| ratio);
        wrong.sort_by(|a, b| nearness(b).total_cmp(&nearness(a)));
        let mut floors = vec![0.0f64; poles.len()];
        let mut accuracy = accuracy.clone();
        let mut losses = 0;
        for case in &wrong {
            let mut is_lost = case.is_input;
            if let Some((pole, _)) = case.nearest_pole(&self.least_arguments).filter(|_| !case.rings(&floors)) {
                let floor = self.floor(poles[pole], pole, case, self.least_arguments[pole] / 2.0);
                floors[pole] = floors[pole].max(floor);
                is_lost |= case.is_binding && floors[pole] * NEAR_TYPICAL > self.least_arguments[pole];
            }
            if !case.rings(&floors) && case.is_binding {
                is_lost = true;
                if case.excess > WITHHELD_AT {
                    self.withhold(case, &poles, &mut floors, &mut accuracy);
                }
            }
            losses += usize::from(is_lost);
        }
        let raised = poles.into_iter().zip(floors).filter(|(_, floor)| *floor > 0.0);
        Remedy { floors: raised.map(|(node, floor)| (node, magnitude(floor) - 1)).collect(), accuracy, losses }
    }

    /// Withholds the answer to `case` at the cost of typical ones: by a higher floor, or else by higher estimates.
    fn withhold(&self, case: &Outcome, poles: &[usize], floors: &mut [f64], accuracy: &mut Accuracy) {
        // A root whose argument is often zero can have no floor. It is wrong only within a few units above zero, which a
        // hidden value all but never hits by chance.
        if !case.is_input && self.usual_arguments.contains(&0.0) {
            return;
        }
        if let Some((pole, _)) = case.nearest_pole(&self.usual_arguments) {
            let floor = self.floor(poles[pole], pole, case, self.usual_arguments[pole]);
            if floor > case.least_arguments[pole] {
                floors[pole] = floor;
                return;
            }
        }
        for (output, &error) in case.errors.iter().enumerate() {
            accuracy.expect_at_least(output, &case.magnitudes, error * REFUSED_AT / WITHHELD_AT);
        }
    }

    /// The cases that come out wrong with no alarm, of as many as are affordable.
    fn wrong_cases(&self, accuracy: &Accuracy) -> Vec<Outcome> {
        let graph = self.plan.graph();
        // A model of ReLUs alone may have no case at all, and is then spared the time that these take.
        let evaluators =
            LazyCell::new(|| (reference(self.network, accuracy.tolerance), Simulator::new(self.plan, self.network)));
        let budget = (affordable_evaluations(graph) / 2).clamp(CASES[0], CASES[1]);
        let shrinks = shrinks(graph, is_large(graph));
        let for_inputs = if shrinks.is_empty() { budget } else { budget.div_ceil(2) };
        let interface = &self.plan.decisions().interface;
        let inputs = unusual_inputs(graph, interface, self.typical);
        let allowed = inputs.filter(|input| self.plan.manifest().check_input(input).is_ok());

        let mut tried = 0;
        let mut wrong = Vec::new();
        for input in allowed.take(for_inputs) {
            tried += 1;
            wrong.extend(self.attempt(&evaluators, accuracy, &input, None).filter(Outcome::is_wrong));
        }
        for shrink in &shrinks {
            let input = &self.base(shrink).input;
            let mut last_argument = f64::INFINITY;
            for factor in shrink.factors(MOST_HALVINGS).take(budget - tried) {
                tried += 1;
                let Some(outcome) = self.attempt(&evaluators, accuracy, input, Some((shrink, factor))) else { break };
                let argument = shrink.pole.map_or(0.0, |pole| outcome.least_arguments[pole]);
                if outcome.is_wrong() {
                    wrong.push(outcome);
                    break;
                }
                // The model's own epsilon holds the argument up from here on.
                if argument > 0.0 && (0.9..1.1).contains(&(argument / last_argument)) && factor < 1e-3 {
                    break;
                }
                last_argument = argument;
            }
        }
        wrong
    }

    /// The typical input that comes nearest to the pole of `shrink`.
    fn base(&self, shrink: &Shrink) -> &Trial {
        let argument = |trial: &Trial| {
            let own = trial.least_arguments[shrink.pole?];
            (own > 0.0 && own >= self.least_arguments[shrink.pole?]).then_some(own)
        };
        let nearest = self.typical.iter().filter_map(|trial| Some((argument(trial)?, *trial)));
        nearest.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(self.typical[0], |(_, trial)| trial)
    }

    /// Evaluates one case in floats and in the ring. It gives nothing if the alarm rings, or the model is not defined there.
    fn attempt(
        &self,
        (plain, simulator): &(Plain, Simulator),
        accuracy: &Accuracy,
        input: &[f64],
        shrunk: Option<(&Shrink, f64)>,
    ) -> Option<Outcome> {
        let graph = self.plan.graph();
        let interface = &self.plan.decisions().interface;
        let input = accuracy.scale_input(interface, input);
        // Both evaluations lose the same part of the tensor, so its error stays as it was.
        let mut changes = vec![Vec::new(); graph.nodes().len()];
        let exact = plain.walk_altering(&input, |node, values| {
            if let Some((_, factor)) = shrunk.filter(|(shrink, _)| shrink.tensors.contains(&node)) {
                changes[node] = values.iter().map(|value| (factor - 1.0) * value).collect();
                values.iter_mut().for_each(|value| *value *= factor);
            }
        });
        if !exact.iter().all(|value| value.is_finite()) {
            return None;
        }
        let mut arguments = Arguments::of(graph);
        let found = simulator.outputs_unless_rung(&input, &changes, |node, values| arguments.observe(node, values))?;

        let magnitudes = magnitudes(interface, &input);
        let ports = &interface.answered();
        let finished = [&exact, &found].map(|values| interface.finish(values.clone()));
        let before = split(ports, &exact).zip(split(ports, &found));
        let after = split(ports, &finished[0]).zip(split(ports, &finished[1]));
        let mut errors = Vec::new();
        let mut excess = 0.0f64;
        for (output, ((exact, found), (exact_after, found_after))) in before.zip(after).enumerate() {
            let estimate = accuracy.estimate(output, &magnitudes).unwrap_or(0.0);
            let expected = relative_error(found, interface.softmaxes()[output], estimate) / accuracy.tolerance;
            let own = distance(exact_after, found_after) / largest(exact_after).max(1.0) / accuracy.tolerance;
            let is_silent = own > WRONG_AT && expected <= REFUSED_AT;
            errors.push(if is_silent { distance(exact, found) } else { 0.0 });
            excess = excess.max(if is_silent { own } else { 0.0 });
        }
        let is_binding = shrunk.is_none_or(|(shrink, _)| shrink.is_binding);
        Some(Outcome {
            magnitudes,
            errors,
            excess,
            least_arguments: arguments.least,
            is_input: shrunk.is_none(),
            is_binding,
        })
    }

    /// The floor for the gate of `node`, which is the `pole`-th, that covers `case` as far as it can up to `highest`.
    fn floor(&self, node: usize, pole: usize, case: &Outcome, highest: f64) -> f64 {
        let unit = power(-gate(self.plan, node).1.input_scale);
        // No error falls more slowly than with the root of the argument.
        let margin = (case.excess / WRONG_AT).powi(2).max(FLOOR_MARGIN);
        let wanted = (margin * case.least_arguments[pole].max(unit)).min(highest);
        // The gate's segments begin at powers of four.
        let floor = power((magnitude(wanted) - 1).div_euclid(2) * 2);
        if floor >= unit { floor } else { 0.0 }
    }
}

impl Outcome {
    fn is_wrong(&self) -> bool {
        self.excess > 0.0
    }

    fn rings(&self, floors: &[f64]) -> bool {
        self.least_arguments.iter().zip(floors).any(|(least, floor)| least < floor)
    }

    /// The pole whose argument is furthest below the `typical` one, and the ratio of the two.
    fn nearest_pole(&self, typical: &[f64]) -> Option<(usize, f64)> {
        let ratios = self.least_arguments.iter().zip(typical).map(|(own, typical)| own / typical);
        ratios.enumerate().filter(|(_, ratio)| *ratio < 1.0).min_by(|a, b| a.1.total_cmp(&b.1))
    }
}

/// The truncation and the function of the pole `node`.
fn gate(plan: &Plan, node: usize) -> (Truncation, Elementary) {
    match plan.manifest().layers()[node].gate.map(|gate| gate.kind) {
        Some(Kind::Elementary(truncation, elementary)) => (truncation, elementary),
        _ => unreachable!("a pole is an elementary function"),
    }
}

/// The least argument for which the gate of the pole `node` does not ring the alarm.
fn lower_end(plan: &Plan, node: usize) -> f64 {
    let (truncation, elementary) = gate(plan, node);
    elementary.lower_end(truncation.width)
}
