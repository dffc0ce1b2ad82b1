//! A ReLU that keeps as many fraction bits as a smooth activation does, however large its range.

use strnn_mpc::share::fixed::magnitude;

use super::{Relu, prelude::*, smooth::INTEGER_BITS};

#[derive(Clone)]
pub struct FineRelu;

impl Kind for FineRelu {
    fn signature(&self, inputs: &[&[usize]]) -> Result<Signature, String> {
        Relu.signature(inputs)
    }

    fn bound(&self, weights: &Weights, input: f64) -> f64 {
        Relu.bound(weights, input)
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

impl GatedKind for FineRelu {
    fn taps(&self, input: &[usize]) -> Option<Vec<u32>> {
        Relu.taps(input)
    }

    fn evaluate(&self, operands: &[&[f64]]) -> Vec<f64> {
        Relu.evaluate(operands)
    }

    fn room(&self, output_room: f64, input_spread: f64) -> f64 {
        Relu.room(output_room, input_spread)
    }

    fn plan(&self, inputs: &[Planned], widths: Widths, finest: i32) -> Result<GatePlan, String> {
        let extra = (magnitude(inputs[0].range) + 1 - INTEGER_BITS).max(0);
        Relu.plan(inputs, Widths { gate: (widths.gate + extra).min(WIDEST_COMPARISON), ..widths }, finest)
    }

    fn gate(&self, truncations: &[Truncation], scales: &[i64], scale: i64) -> Option<protocol::Kind> {
        Relu.gate(truncations, scales, scale)
    }

    fn simulate(&self, operands: &[&[u64]], gate: &Gate, rounding: &mut Rounding) -> Vec<u64> {
        Relu.simulate(operands, gate, rounding)
    }
}
