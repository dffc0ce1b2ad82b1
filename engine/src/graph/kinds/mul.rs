//! The product of two secret tensors of one shape, value by value.

use super::prelude::*;
use crate::graph::fixed_point::plan_product;

#[derive(Clone)]
pub(crate) struct Mul;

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
        plan_product(inputs, 1, widths, finest)
    }

    fn gate(&self, truncations: &[Truncation], scales: &[i64]) -> Option<(protocol::Kind, i64)> {
        let &[x, y] = truncations else { return None };
        Some((protocol::Kind::Mul(x, y), scales[0] - i64::from(x.shift) + scales[1] - i64::from(y.shift)))
    }

    fn simulate(&self, operands: &[&[u64]], truncations: &[Truncation], rounding: &mut Rounding) -> Vec<u64> {
        let product = |(&x, &y): (&u64, &u64)| {
            let x = rounding.truncate(x, truncations[0]);
            let y = rounding.truncate(y, truncations[1]);
            x.wrapping_mul(y) as u64
        };
        operands[0].iter().zip(operands[1]).map(product).collect()
    }
}
