//! The product of two secret tensors of one shape, value by value.

use strnn_mpc::share::fixed::magnitude;

use super::prelude::*;
use crate::graph::fixed_point::{VALUE_BITS, plan_product};

/// The factors' ranges multiply to this many bits more than the product's range by their headroom alone.
const USUAL_SPAN: i32 = 4;
const MOST_EXTRA_BITS: i32 = 16;

#[derive(Clone)]
pub struct Mul;

impl Kind for Mul {
    fn signature(&self, inputs: &[&[usize]]) -> Result<Signature, String> {
        Signature::elementwise(inputs, 2)
    }

    fn bound(&self, _: &Weights, input: f64) -> f64 {
        input * input
    }

    fn scaling(&self, _: &[&[usize]]) -> Scaling {
        Scaling::Product
    }

    fn store(&self) -> Vec<usize> {
        Vec::new()
    }

    fn restore(_: &mut Parameters) -> Result<Self, String> {
        Ok(Self)
    }
}

impl GatedKind for Mul {
    fn taps(&self, _: &[usize]) -> Option<Vec<u32>> {
        None
    }

    fn evaluate(&self, operands: &[&[f64]]) -> Vec<f64> {
        operands[0].iter().zip(operands[1]).map(|(x, y)| x * y).collect()
    }

    fn room(&self, _: f64, _: f64) -> f64 {
        0.0
    }

    fn plan(&self, inputs: &[Planned], widths: Widths, finest: i32) -> Result<GatePlan, String> {
        // Where large values of one factor meet small ones of the other, as in a normalisation, both need more bits.
        let span = inputs.iter().map(|x| magnitude(x.range)).sum::<i32>() - (VALUE_BITS - finest);
        let factor = widths.factor + (span - USUAL_SPAN).clamp(0, MOST_EXTRA_BITS);
        plan_product(inputs, 1, Widths { factor, ..widths }, finest)
    }

    fn gate(&self, truncations: &[Truncation], scales: &[i64], scale: i64) -> Option<protocol::Kind> {
        let &[x, y] = truncations else { return None };
        (scale == scales[0] - i64::from(x.shift) + scales[1] - i64::from(y.shift)).then_some(protocol::Kind::Mul(x, y))
    }

    fn simulate(&self, operands: &[&[u64]], gate: &Gate, rounding: &mut Rounding) -> Vec<u64> {
        let truncations = gate.truncations();
        let product = |(&x, &y): (&u64, &u64)| {
            let x = rounding.truncate(x, truncations[0]);
            let y = rounding.truncate(y, truncations[1]);
            x.wrapping_mul(y) as u64
        };
        operands[0].iter().zip(operands[1]).map(product).collect()
    }
}
