//! The [overflow alarm](crate::protocol::alarm) on shares with MACs, so that no party can silence it.

use strnn_kernel::LANES;

use super::{share::Authenticated, tensor::Tagged};
use crate::protocol::{Coefficients, SUMS, Scalar, Truncation};

/// A party's shares of one layer's sums, and of their MACs.
pub(super) struct Alarm {
    coefficients: Coefficients,
    /// The number of coefficients that this layer has used.
    used: usize,
    sums: Vec<[Tagged; SUMS]>,
}

/// The part of an [`Alarm`] that adds up the excesses of one tensor.
pub(super) struct Watch {
    first: usize,
    /// The number of gates for each input.
    positions: usize,
    seen: usize,
    shift: u32,
}

impl Alarm {
    pub(super) fn new(coefficients: &Coefficients, inputs: usize) -> Self {
        Self { coefficients: coefficients.clone(), used: 0, sums: vec![Default::default(); inputs] }
    }

    /// The alarm of another layer of the same query.
    pub(super) fn fresh(&self) -> Self {
        Self::new(&self.coefficients, self.batch())
    }

    /// The number of inputs in the batch.
    pub(super) fn batch(&self) -> usize {
        self.sums.len()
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
            let mut parts = [Tagged::default(); SUMS];
            for (coefficients, (value, mac)) in self.coefficients.at(watch.first + position, count).zip(&mut excess) {
                for (part, coefficient) in parts.iter_mut().zip(coefficients) {
                    *part = *part + Tagged { value, mac }.times(coefficient.into());
                }
            }
            for (sum, part) in self.sums[watch.seen / watch.positions].iter_mut().zip(parts) {
                *sum = *sum + part.times(1 << watch.shift);
            }
            watch.seen += count;
        }
    }

    /// Returns [`SUMS`] values for each input.
    pub(super) fn finish(self) -> Vec<Tagged> {
        self.sums.into_flattened()
    }
}
