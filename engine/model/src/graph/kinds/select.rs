//! Values copied from chosen places of the input: a transposition, slice, padding or broadcast.

use super::prelude::*;
use crate::graph::MAX_RANK;
pub use crate::graph::Select;

impl Kind for Select {
    fn signature(&self, inputs: &[&[usize]]) -> Result<Signature, String> {
        let &[x] = inputs else { return Err(misfit(inputs)) };
        require!(self.stays_within(count(x)?), "it selects values outside its input");
        Ok(Signature::of(&self.shape()))
    }

    fn bound(&self, _: &Weights, input: f64) -> f64 {
        input
    }

    fn scaling(&self, _: &[&[usize]]) -> Scaling {
        Scaling::Moves
    }

    fn store(&self) -> Vec<usize> {
        // Each axis is its length, then each step plus one, with 0 for none.
        let mut parameters = vec![self.0.len()];
        for axis in &self.0 {
            parameters.push(axis.len());
            parameters.extend(axis.iter().map(|step| step.map_or(0, |step| step + 1)));
        }
        parameters
    }

    fn restore(parameters: &mut Parameters) -> Result<Self, String> {
        let rank = parameters.number()?;
        require!(rank <= MAX_RANK, "it has {rank} axes, and the limit is {MAX_RANK}");
        let axis = |_| {
            let length = parameters.number()?;
            Ok(parameters.take(length)?.iter().map(|step| step.checked_sub(1)).collect())
        };
        (0..rank).map(axis).collect::<Result<_, String>>().map(Self)
    }
}

impl LinearKind for Select {
    fn compile<T: Element>(&self, operands: Operands<T>) -> Linear<T> {
        Linear::gather(self.indices(), operands.inputs[0])
    }
}
