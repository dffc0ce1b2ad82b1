//! What a plan says of its own precision, and how a client holds an answer to that.
//!
//! Every number here but the tolerance is a power of two, as a finer one would tell of the weights.

use serde::{Deserialize, Serialize};
use strnn_mpc::{
    Error, Result,
    error::require,
    share::fixed::{magnitude, power},
};

use super::{Format, Manifest, balance::MOST_EXPONENT, pattern::Pattern};
use crate::{
    graph::{Graph, Scaling},
    interface::{Interface, Reveal, Softmax, split},
};

/// The error that is planned for unless the owner chooses another, over the larger of 1 and an output's largest value.
pub const DEFAULT_TOLERANCE: f64 = 1e-3;
/// An error of so many times the tolerance is not served.
pub(super) const REFUSED_AT: f64 = 5.0;
/// A coarser grain could carry a planned value into the guard bits.
pub(super) const MOST_DROPPED_BITS: u32 = 46;

/// A model of format version 1 has none of this.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Accuracy {
    /// For each input, the power of two by which the client multiplies its values. Most models need none.
    pub(crate) input_exponents: Vec<Pattern<i32>>,
    /// For each output, the low bits that the parties round away.
    pub(crate) dropped_bits: Vec<u32>,
    pub tolerance: f64,
    /// One for each kind of input that the plan was tried on.
    pub(crate) estimates: Vec<Estimate>,
    /// Beyond what was tried, the error is taken to grow with this power of the input's magnitude.
    pub(crate) growth: u32,
}

/// The absolute error to expect of inputs up to some magnitude.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Estimate {
    /// For each input, the exponent of its magnitude.
    pub inputs: Vec<i32>,
    /// For each output, the exponent of its error before any softmax.
    pub(crate) errors: Vec<i32>,
}

impl Estimate {
    fn extrapolated(&self, output: usize, magnitudes: &[f64], growth: u32) -> f64 {
        let excesses = magnitudes.iter().zip(&self.inputs).map(|(magnitude, &tried)| magnitude / power(tried));
        power(self.errors[output]) * excesses.fold(1.0, f64::max).powi(growth as i32)
    }
}

impl Accuracy {
    /// Rounds the outputs of a plan that was stored without a grain. It goes by the scales alone, so every party gets
    /// the same.
    ///
    /// A gate of width w disturbs its input by about 2^−w of its range, and the disturbances of all gates were seen to
    /// reach an output at up to four times that part of the output's range.
    pub(crate) fn derive_grain(&mut self, graph: &Graph, formats: &[Format]) {
        if !self.dropped_bits.is_empty() || formats.len() != graph.nodes().len() {
            return;
        }
        let truncations = formats.iter().flat_map(|format| &format.truncations);
        let Some(width) = truncations.filter(|x| x.shift > 0).map(|x| x.width.min(64) as i32).min() else { return };
        let dropped = |&output: &usize| {
            let node = &graph.nodes()[output];
            // The range of a Sigmoid is that of its input.
            let is_bounded = node.op.gated().is_some() && graph.scaling(node) == Scaling::Fixed;
            let range = if is_bounded { 2.0 } else { formats[output].range };
            let bits = (ceiling(range) + 4 - width).saturating_add(formats[output].scale);
            bits.clamp(0, MOST_DROPPED_BITS as i32) as u32
        };
        self.dropped_bits = graph.outputs().iter().map(dropped).collect();
    }

    /// The `input` as the first layers take it.
    pub(crate) fn scale_input(&self, interface: &Interface, input: &[f64]) -> Vec<f64> {
        if self.input_exponents.is_empty() {
            return input.to_vec();
        }
        let exponents =
            self.input_exponents.iter().zip(interface.inputs()).flat_map(|(by, port)| by.spell_out(port.size()));
        input.iter().zip(exponents).map(|(value, exponent)| value * power(exponent)).collect()
    }

    /// The absolute error to expect of `output`, for inputs whose largest scaled values are `magnitudes`.
    pub(super) fn estimate(&self, output: usize, magnitudes: &[f64]) -> Option<f64> {
        self.estimates.iter().map(|estimate| estimate.extrapolated(output, magnitudes, self.growth)).reduce(f64::min)
    }

    /// Raises the estimates so that the [`estimate`](Self::estimate) for these arguments is at least `error`.
    pub(super) fn expect_at_least(&mut self, output: usize, magnitudes: &[f64], error: f64) {
        for estimate in &mut self.estimates {
            let shortfall = error.min(f64::from(f32::MAX)) / estimate.extrapolated(output, magnitudes, self.growth);
            estimate.errors[output] += ceiling(shortfall).max(0);
        }
    }

    pub(super) fn check(&self, interface: &Interface) -> Result<(), String> {
        let [inputs, outputs] = [interface.inputs().len(), interface.outputs().len()];
        let fits = |(pattern, port): (&Pattern<i32>, &crate::Port)| {
            let span = pattern.run.checked_mul(pattern.slots.len()).filter(|&span| span > 0);
            let in_bounds = pattern.slots.iter().all(|by| (-MOST_EXPONENT..=MOST_EXPONENT).contains(by));
            in_bounds && span.is_some_and(|span| port.size().is_multiple_of(span))
        };
        require!(
            [0, inputs].contains(&self.input_exponents.len())
                && self.input_exponents.iter().zip(interface.inputs()).all(fits),
            "the scales of its columns do not fit its inputs"
        );
        require!(
            [0, outputs].contains(&self.dropped_bits.len())
                && self.dropped_bits.iter().all(|&bits| bits <= MOST_DROPPED_BITS),
            "its grain does not fit its outputs"
        );
        let fit =
            self.estimates.iter().all(|estimate| [estimate.inputs.len(), estimate.errors.len()] == [inputs, outputs]);
        let has_tolerance = self.tolerance.is_finite() && (self.tolerance > 0.0 || self.estimates.is_empty());
        require!(fit && has_tolerance && self.growth <= 2, "its error estimates do not fit its ports");
        Ok(())
    }
}

impl Manifest {
    /// The error that the plan aims at, over the larger of 1 and an output's largest value. An answer that may be off
    /// by five times as much is withheld. A model of format version 1 has none.
    pub fn tolerance(&self) -> Option<f64> {
        Some(self.accuracy.tolerance).filter(|_| !self.accuracy.estimates.is_empty())
    }

    /// For each output, the step of which its values are multiples, before any softmax.
    pub fn grains(&self) -> Vec<f64> {
        if self.interface.reveal == Reveal::Class {
            return vec![1.0; self.outputs.len()];
        }
        let dropped = self.accuracy.dropped_bits.iter().chain(std::iter::repeat(&0));
        self.outputs
            .iter()
            .zip(dropped)
            .map(|(&layer, &bits)| power(bits as i32 - self.layers[layer].fraction_bits))
            .collect()
    }

    /// Fails if the plan is too coarse for `input`, which gave the `values` of the output layers.
    pub(crate) fn check_precision(&self, input: &[f64], values: &[f64]) -> Result<()> {
        let magnitudes = magnitudes(&self.interface, &self.accuracy.scale_input(&self.interface, input));
        let ports = &self.interface.answered();
        for (output, (values, &softmax)) in split(ports, values).zip(self.interface.softmaxes()).enumerate() {
            let Some(estimate) = self.accuracy.estimate(output, &magnitudes) else { continue };
            let error = match self.interface.reveal {
                Reveal::Scores => relative_error(values, softmax, estimate),
                // The client cannot see how large the scores were. Calibration has vouched for them, and without it
                // they count as small.
                Reveal::Class if self.calibrated => 0.0,
                Reveal::Class => estimate,
            };
            if error > REFUSED_AT * self.accuracy.tolerance {
                return Err(Error::imprecise(ports[output].name.clone(), self.calibrated));
            }
        }
        Ok(())
    }
}

/// The largest magnitude in each of the model's inputs.
pub(super) fn magnitudes(interface: &Interface, input: &[f64]) -> Vec<f64> {
    split(interface.inputs(), input).map(largest).collect()
}

/// The most by which an output is off, over the larger of 1 and its largest value, if its layer's `values` are off by
/// `error`.
pub(super) fn relative_error(values: &[f64], softmax: Option<Softmax>, error: f64) -> f64 {
    let Some(softmax) = softmax else { return error / largest(values).max(1.0) };
    let mut logarithms = values.to_vec();
    Softmax { logarithm: true, ..softmax }.apply(&mut logarithms);
    if softmax.logarithm {
        return 2.0 * error / largest(&logarithms).max(1.0);
    }
    // The odds of a class change by a factor of at most e^(2·error).
    let change = |&logarithm: &f64| {
        let log_odds = logarithm - (-logarithm.exp_m1()).max(f64::MIN_POSITIVE).ln();
        let probability = |log_odds: f64| 1.0 / (1.0 + (-log_odds).exp());
        (probability(log_odds + 2.0 * error) - probability(log_odds - 2.0 * error)) / 2.0
    };
    logarithms.iter().map(change).fold(0.0, f64::max)
}

pub(super) fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |largest, value| largest.max(value.abs()))
}

/// The least e with `value` ≤ 2^e.
pub(super) fn ceiling(value: f64) -> i32 {
    magnitude(value.max(f64::MIN_POSITIVE).next_down())
}
