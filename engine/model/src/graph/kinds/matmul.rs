//! The product X·Yᵀ of each pair of secret matrices.

use strnn_kernel as kernel;

use super::prelude::*;
use crate::graph::fixed_point::plan_product;

/// The rows of X, the columns of both factors, and the rows of Y. The factors agree in all axes before their last two.
#[derive(Clone)]
pub struct MatMul(pub [usize; 3]);

impl MatMul {
    fn multiply<T: Element>(&self, x: &[T], y: &[T]) -> Vec<T> {
        kernel::multiply_pairs(self.0, x, y)
    }
}

impl Kind for MatMul {
    fn signature(&self, inputs: &[&[usize]]) -> Result<Signature, String> {
        let [rows, terms, columns] = self.0;
        let &[x, y] = inputs else { return Err(misfit(inputs)) };
        match (x.strip_suffix(&[rows, terms]), y.strip_suffix(&[columns, terms])) {
            (Some(pairs), Some(other)) if pairs == other => {
                Ok(Signature { terms, ..Signature::of(&[pairs, &[rows, columns]].concat()) })
            }
            _ => Err(misfit(inputs)),
        }
    }

    fn bound(&self, _: &Weights, input: f64) -> f64 {
        self.0[1] as f64 * input * input
    }

    fn scaling(&self, _: &[&[usize]]) -> Scaling {
        Scaling::Steep
    }

    fn store(&self) -> Vec<usize> {
        self.0.to_vec()
    }

    fn restore(parameters: &mut Parameters) -> Result<Self, String> {
        Ok(Self([parameters.number()?, parameters.number()?, parameters.number()?]))
    }
}

impl GatedKind for MatMul {
    fn taps(&self, _: &[usize]) -> Option<Vec<u32>> {
        None
    }

    fn evaluate(&self, operands: &[&[f64]]) -> Vec<f64> {
        self.multiply(operands[0], operands[1])
    }

    fn room(&self, _: f64, _: f64) -> f64 {
        0.0
    }

    fn plan(&self, inputs: &[Planned], widths: Widths, finest: i32) -> Result<GatePlan, String> {
        let plan = plan_product(inputs, 1, widths, finest)?;
        Ok(GatePlan { bound: self.0[1] as f64 * plan.bound, ..plan })
    }

    fn gate(&self, truncations: &[Truncation], scales: &[i64], scale: i64) -> Option<protocol::Kind> {
        let &[x, y] = truncations else { return None };
        let own = scales[0] - i64::from(x.shift) + scales[1] - i64::from(y.shift);
        (own == scale).then_some(protocol::Kind::MatMul(x, y, self.0))
    }

    fn simulate(&self, operands: &[&[u64]], gate: &Gate, rounding: &mut Rounding) -> Vec<u64> {
        let truncations = gate.truncations();
        let [x, y]: [Vec<u64>; 2] = [0, 1]
            .map(|place| operands[place].iter().map(|&x| rounding.truncate(x, truncations[place]) as u64).collect());
        self.multiply(&x, &y)
    }
}
