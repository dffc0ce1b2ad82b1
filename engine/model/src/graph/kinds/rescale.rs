//! A truncation that changes no value. The planner inserts it where a tensor has too many fraction bits.

use super::prelude::*;

#[derive(Clone)]
pub struct Rescale;

impl Kind for Rescale {
    fn signature(&self, inputs: &[&[usize]]) -> Result<Signature, String> {
        Signature::elementwise(inputs, 1)
    }

    fn bound(&self, _: &Weights, input: f64) -> f64 {
        input
    }

    fn scaling(&self, _: &[&[usize]]) -> Scaling {
        Scaling::Elementwise
    }

    fn store(&self) -> Vec<usize> {
        Vec::new()
    }

    fn restore(_: &mut Parameters) -> Result<Self, String> {
        Ok(Self)
    }
}

impl GatedKind for Rescale {
    fn taps(&self, _: &[usize]) -> Option<Vec<u32>> {
        None
    }

    fn evaluate(&self, operands: &[&[f64]]) -> Vec<f64> {
        operands[0].to_vec()
    }

    fn room(&self, _: f64, _: f64) -> f64 {
        0.0
    }

    fn plan(&self, inputs: &[Planned], widths: Widths, finest: i32) -> Result<GatePlan, String> {
        let x = inputs[0].truncate(widths.gate + 1, 1, finest);
        Ok(GatePlan { scale: x.scale, bound: inputs[0].bound.min(x.range), unit: inputs[0].unit, inputs: vec![x] })
    }

    fn gate(&self, truncations: &[Truncation], scales: &[i64], scale: i64) -> Option<protocol::Kind> {
        let &[x] = truncations else { return None };
        (scale == scales[0] - i64::from(x.shift)).then_some(protocol::Kind::Rescale(x))
    }

    fn simulate(&self, operands: &[&[u64]], gate: &Gate, rounding: &mut Rounding) -> Vec<u64> {
        let truncations = gate.truncations();
        operands[0].iter().map(|&x| rounding.truncate(x, truncations[0]) as u64).collect()
    }
}
