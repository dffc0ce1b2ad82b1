//! The logistic function of an input that earlier layers have clamped to ±16.
//!
//! Only stored models have it. The importer makes a [`Smooth`](super::Smooth), which needs no clamp.

use strnn_mpc::{
    protocol::{MAX_PARTIES, SIGMOID_INTEGER_BITS, SIGMOID_SCALE},
    share::fixed::{decode, encode},
};

use super::prelude::*;

/// The gate takes the clamped input, with room for the error of the clamp.
const RANGE: f64 = 31.0;
/// How far beyond ±16 the gate's series stays flat.
const CLAMP_TOLERANCE: f64 = 6.0;
/// The gate keeps this many fraction bits of its input, and needs at least `LEAST_FRACTION_BITS`.
const FRACTION_BITS: i32 = 20;
const LEAST_FRACTION_BITS: i32 = 8;
/// About the most by which the series misses the function between ±16.
const SERIES_ERROR: f64 = 1e-5;

#[derive(Clone)]
pub struct Sigmoid;

impl Kind for Sigmoid {
    fn signature(&self, inputs: &[&[usize]]) -> Result<Signature, String> {
        Signature::elementwise(inputs, 1)
    }

    fn bound(&self, _: &Weights, _: f64) -> f64 {
        1.0
    }

    fn scaling(&self, _: &[&[usize]]) -> Scaling {
        Scaling::Fixed
    }

    fn store(&self) -> Vec<usize> {
        Vec::new()
    }

    fn restore(_: &mut Parameters) -> Result<Self, String> {
        Ok(Self)
    }
}

impl GatedKind for Sigmoid {
    fn taps(&self, _: &[usize]) -> Option<Vec<u32>> {
        None
    }

    fn evaluate(&self, operands: &[&[f64]]) -> Vec<f64> {
        operands[0].iter().map(|&x| logistic(x)).collect()
    }

    fn room(&self, _: f64, _: f64) -> f64 {
        RANGE
    }

    fn plan(&self, inputs: &[Planned], _: Widths, _: i32) -> Result<GatePlan, String> {
        let x = inputs[0];
        let clamp_error = x.unit * (MAX_PARTIES / 2) as f64;
        let is_precise = clamp_error <= CLAMP_TOLERANCE && x.scale >= LEAST_FRACTION_BITS;
        require!(is_precise, "its input is too large to be clamped");
        let clamped = Planned { range: RANGE, bound: RANGE, ..x };
        let clamped = clamped.truncate(FRACTION_BITS + SIGMOID_INTEGER_BITS as i32, 1, x.scale);
        Ok(GatePlan { inputs: vec![clamped], scale: SIGMOID_SCALE as i32, bound: 1.0, unit: 0.0 })
    }

    fn gate(&self, truncations: &[Truncation], scales: &[i64], scale: i64) -> Option<protocol::Kind> {
        let &[x] = truncations else { return None };
        let fraction_bits = scales[0] - i64::from(x.shift);
        let fits = fraction_bits + i64::from(SIGMOID_INTEGER_BITS) == i64::from(x.width);
        (fits && scale == i64::from(SIGMOID_SCALE)).then_some(protocol::Kind::Sigmoid(x))
    }

    fn simulate(&self, operands: &[&[u64]], gate: &Gate, rounding: &mut Rounding) -> Vec<u64> {
        let truncations = gate.truncations();
        let scale = (truncations[0].width - SIGMOID_INTEGER_BITS) as i32;
        let approximate = |&x: &u64| {
            let x = decode(rounding.truncate(x, truncations[0]) as u64, 64, scale);
            encode(logistic(x) + SERIES_ERROR * rounding.draw(), SIGMOID_SCALE as i32)
        };
        operands[0].iter().map(approximate).collect()
    }
}

fn logistic(x: f64) -> f64 {
    1.0 / (1.0 + libm::exp(-x))
}
