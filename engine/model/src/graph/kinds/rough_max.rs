//! The greatest value under a window, to within about a half. A softmax needs no better.

use strnn_mpc::share::fixed::power;

use super::{MaxPool, prelude::*};

/// Each match rounds to this many fraction bits. With 64 parties and 2^16 values, an error of 1 is then seven standard
/// deviations away.
const FRACTION_BITS: i32 = 6;

#[derive(Clone)]
pub struct RoughMax(pub(crate) MaxPool);

impl Kind for RoughMax {
    fn signature(&self, inputs: &[&[usize]]) -> Result<Signature, String> {
        self.0.signature(inputs)
    }

    fn bound(&self, weights: &Weights, input: f64) -> f64 {
        self.0.bound(weights, input)
    }

    fn scaling(&self, inputs: &[&[usize]]) -> Scaling {
        self.0.scaling(inputs)
    }

    fn store(&self) -> Vec<usize> {
        self.0.store()
    }

    fn restore(parameters: &mut Parameters) -> Result<Self, String> {
        MaxPool::restore(parameters).map(Self)
    }
}

impl GatedKind for RoughMax {
    fn taps(&self, input: &[usize]) -> Option<Vec<u32>> {
        self.0.taps(input)
    }

    fn evaluate(&self, operands: &[&[f64]]) -> Vec<f64> {
        self.0.evaluate(operands)
    }

    fn room(&self, output_room: f64, input_spread: f64) -> f64 {
        self.0.room(output_room, input_spread)
    }

    fn plan(&self, inputs: &[Planned], _: Widths, _: i32) -> Result<GatePlan, String> {
        let x = inputs[0];
        let difference =
            Planned { range: x.spread, bound: 2.0 * x.bound, ..x }.truncate(WIDEST_COMPARISON, 0, FRACTION_BITS);
        let unit = if difference.truncation.shift > 0 { power(-difference.scale) } else { 0.0 };
        Ok(GatePlan { inputs: vec![difference], scale: x.scale, bound: x.bound, unit })
    }

    fn gate(&self, truncations: &[Truncation], scales: &[i64], scale: i64) -> Option<protocol::Kind> {
        self.0.gate(truncations, scales, scale)
    }

    fn simulate(&self, operands: &[&[u64]], gate: &Gate, rounding: &mut Rounding) -> Vec<u64> {
        self.0.simulate(operands, gate, rounding)
    }
}
