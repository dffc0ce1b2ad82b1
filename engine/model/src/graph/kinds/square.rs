//! Each value times itself.

use super::prelude::*;
use crate::graph::fixed_point::plan_product;

#[derive(Clone)]
pub struct Square;

impl Kind for Square {
    fn signature(&self, inputs: &[&[usize]]) -> Result<Signature, String> {
        Signature::elementwise(inputs, 1)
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

impl GatedKind for Square {
    fn taps(&self, _: &[usize]) -> Option<Vec<u32>> {
        None
    }

    fn evaluate(&self, operands: &[&[f64]]) -> Vec<f64> {
        operands[0].iter().map(|x| x * x).collect()
    }

    fn room(&self, _: f64, _: f64) -> f64 {
        0.0
    }

    fn plan(&self, inputs: &[Planned], widths: Widths, finest: i32) -> Result<GatePlan, String> {
        plan_product(inputs, 2, widths, finest)
    }

    fn gate(&self, truncations: &[Truncation], scales: &[i64], scale: i64) -> Option<protocol::Kind> {
        let &[x] = truncations else { return None };
        (scale == 2 * (scales[0] - i64::from(x.shift))).then_some(protocol::Kind::Square(x))
    }

    fn simulate(&self, operands: &[&[u64]], gate: &Gate, rounding: &mut Rounding) -> Vec<u64> {
        let truncations = gate.truncations();
        operands[0].iter().map(|&x| rounding.truncate(x, truncations[0]).wrapping_pow(2) as u64).collect()
    }
}
