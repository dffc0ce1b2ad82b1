//! A softmax that the parties compute, along the last axis of a tensor of shape [1, rows, 1, length].

use strnn_kernel::Axis;
use strnn_mpc::protocol::{Activation, Function};

use super::{Composite, Lowering, elementwise};
use crate::graph::{
    Select,
    kinds::{Elementary, MaxPool, Mul, Reshape, RoughMax, Smooth, Sub, SumPool},
};

pub struct Softmax {
    pub logarithm: bool,
    /// Whether each value is masked out, for some whole rows that then repeat. It may be empty. A row that is masked
    /// altogether counts as one of equal values.
    pub mask: Vec<bool>,
}

impl Composite for Softmax {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>, String> {
        elementwise(inputs, 1)
    }

    /// Any value near a row's maximum can be taken from the row without changing the result.
    fn lower(&self, into: &mut Lowering, inputs: &[usize]) -> Result<usize, String> {
        let length = into.shape(inputs[0])[3];
        let row = [Axis::plain(1), Axis::plain(length)];
        let is_open = |start: usize| (start..start + length).find(|&at| !self.mask[at]);
        // A masked value repeats an open one, which cannot change a maximum.
        let x =
            self.rearranged(into, inputs[0], |at| if self.mask[at] { is_open(at - at % length) } else { Some(at) })?;
        let greatest = into.push(RoughMax(MaxPool(row)), &[x])?;
        let greatest = into.along_rows(greatest, length)?;
        let lowered = into.push(Sub, &[x, greatest])?;
        let powers = into.push(Smooth(Activation::Decay), &[lowered])?;
        let counts = |at: usize| !self.mask[at] || is_open(at - at % length).is_none();
        let powers = self.rearranged(into, powers, |at| counts(at).then_some(at))?;
        let sums = into.push(SumPool(row), &[powers])?;
        if self.logarithm {
            let logarithms = into.push(Elementary::of(Function::Log), &[sums])?;
            let logarithms = into.along_rows(logarithms, length)?;
            return into.push(Sub, &[lowered, logarithms]);
        }
        let inverses = into.push(Elementary { function: Function::Denominator, terms: length }, &[sums])?;
        let inverses = into.along_rows(inverses, length)?;
        into.push(Mul, &[powers, inverses])
    }
}

impl Softmax {
    /// Gives each place under the mask the value of `x` at its `source`, or else zero.
    fn rearranged(
        &self,
        into: &mut Lowering,
        x: usize,
        source: impl Fn(usize) -> Option<usize>,
    ) -> Result<usize, String> {
        if self.mask.is_empty() {
            return Ok(x);
        }
        let shape = into.shape(x);
        let starts = (0..shape.iter().product()).step_by(self.mask.len()).map(Some).collect();
        let moved = into.push(Select(vec![starts, (0..self.mask.len()).map(source).collect()]), &[x])?;
        into.push(Reshape(shape), &[moved])
    }
}
