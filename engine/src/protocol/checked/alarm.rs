//! The [overflow alarm](crate::protocol::alarm) on shares with MACs, so that no party can silence it.

use super::{share::Authenticated, tensor::Tensor};
use crate::{
    kernel::LANES,
    protocol::{Coefficients, SUMS, Truncation},
};

/// A party's shares of one layer's sums, and of their MACs.
pub(super) struct Alarm<'a> {
    coefficients: &'a Coefficients,
    /// The number of coefficients that this layer has used.
    used: usize,
    sums: Vec<[[u128; 2]; SUMS]>,
}

/// The part of an [`Alarm`] that adds up the excesses of one tensor.
pub(super) struct Watch {
    first: usize,
    /// The number of gates for each input.
    positions: usize,
    seen: usize,
    shift: u32,
}

impl<'a> Alarm<'a> {
    pub(super) fn new(coefficients: &'a Coefficients, inputs: usize) -> Self {
        Self { coefficients, used: 0, sums: vec![[[0; 2]; SUMS]; inputs] }
    }

    /// Begins to watch `gates` gates that apply `truncation` to their inputs, input after input.
    pub(super) fn watch(&mut self, gates: usize, truncation: Truncation) -> Watch {
        let positions = gates / self.sums.len();
        self.used += positions;
        // Shifting out the bits above the guard leaves a sum of which all 64 bits can be read.
        Watch { first: self.used - positions, positions, seen: 0, shift: 64 - truncation.bits_read() }
    }

    /// Adds in the next rows of `excess`.
    pub(super) fn add(&mut self, watch: &mut Watch, excess: &[Authenticated]) {
        let lanes = |row: &Authenticated| row.value.lanes().into_iter().zip(row.mac.lanes());
        let end = (watch.seen + excess.len() * LANES).min(watch.positions * self.sums.len());
        let mut excess = excess.iter().flat_map(lanes);
        while watch.seen < end {
            let position = watch.seen % watch.positions;
            let count = (end - watch.seen).min(watch.positions - position);
            let mut parts = [[0u128; 2]; SUMS];
            for (coefficients, (value, mac)) in self.coefficients.at(watch.first + position, count).zip(&mut excess) {
                for (part, coefficient) in parts.iter_mut().zip(coefficients) {
                    part[0] = part[0].wrapping_add(value.wrapping_mul(coefficient.into()));
                    part[1] = part[1].wrapping_add(mac.wrapping_mul(coefficient.into()));
                }
            }
            let sums = self.sums[watch.seen / watch.positions].as_flattened_mut();
            sums.iter_mut()
                .zip(parts.as_flattened())
                .for_each(|(sum, part)| *sum = sum.wrapping_add(part << watch.shift));
            watch.seen += count;
        }
    }

    /// Returns [`SUMS`] values for each input.
    pub(super) fn finish(self) -> Tensor {
        let plane = |plane: usize| {
            self.sums.as_flattened().iter().map(|sum| (sum[plane / 2] >> (64 * (plane % 2))) as u64).collect()
        };
        Tensor(std::array::from_fn(plane))
    }
}
