//! Each row of a secret tensor times a secret factor of its own, as at the end of a normalisation.

use super::{Mul, prelude::*};

/// The length of a row. The second input has one value for each, in any shape.
#[derive(Clone)]
pub struct RowMul(pub(crate) usize);

impl Kind for RowMul {
    fn signature(&self, inputs: &[&[usize]]) -> Result<Signature, String> {
        match inputs {
            [x, factors] if count(factors)?.checked_mul(self.0) == Some(count(x)?) => Ok(Signature::of(x)),
            _ => Err(misfit(inputs)),
        }
    }

    fn bound(&self, weights: &Weights, input: f64) -> f64 {
        Mul.bound(weights, input)
    }

    fn scaling(&self, _: &[&[usize]]) -> Scaling {
        Scaling::Steep
    }

    fn store(&self) -> Vec<usize> {
        vec![self.0]
    }

    fn restore(parameters: &mut Parameters) -> Result<Self, String> {
        parameters.number().map(Self)
    }
}

impl GatedKind for RowMul {
    fn taps(&self, _: &[usize]) -> Option<Vec<u32>> {
        None
    }

    fn evaluate(&self, operands: &[&[f64]]) -> Vec<f64> {
        let mut products = Vec::with_capacity(operands[0].len());
        for (row, factor) in operands[0].chunks(self.0).zip(operands[1]) {
            products.extend(row.iter().map(|x| x * factor));
        }
        products
    }

    fn room(&self, output_room: f64, input_spread: f64) -> f64 {
        Mul.room(output_room, input_spread)
    }

    fn plan(&self, inputs: &[Planned], widths: Widths, finest: i32) -> Result<GatePlan, String> {
        Mul.plan(inputs, widths, finest)
    }

    fn gate(&self, truncations: &[Truncation], scales: &[i64], scale: i64) -> Option<protocol::Kind> {
        let protocol::Kind::Mul(x, y) = Mul.gate(truncations, scales, scale)? else { return None };
        Some(protocol::Kind::RowMul(x, y, self.0))
    }

    fn simulate(&self, operands: &[&[u64]], gate: &Gate, rounding: &mut Rounding) -> Vec<u64> {
        let truncations = gate.truncations();
        let mut products = Vec::with_capacity(operands[0].len());
        for (row, &factor) in operands[0].chunks(self.0).zip(operands[1]) {
            let factor = rounding.truncate(factor, truncations[1]);
            products.extend(row.iter().map(|&x| rounding.truncate(x, truncations[0]).wrapping_mul(factor) as u64));
        }
        products
    }
}
