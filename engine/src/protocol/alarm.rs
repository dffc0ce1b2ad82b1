//! The overflow alarm: it tells the client, and only the client, that a value left a gate's range.
//!
//! A gate reads y, its input less the dropped bits, modulo 2^width, and ends up with shares of that reading v.
//! The excess y − v is exactly zero when y fitted, and otherwise a multiple of 2^width that the guard bits keep.
//! Parties add up the excesses under public random coefficients and return the sums with the result.

use super::Truncation;
use crate::{
    kernel::{LANES, Vector},
    share::{Prg, Seed},
};

/// Independent sums per layer and input. Half have odd coefficients, under which a lone excess never vanishes. The
/// others take any, because equal excesses can cancel under every pair of odd ones.
pub(crate) const SUMS: usize = 4;

/// The coefficients: a byte for each sum and position. They never influence a value, so layers can share them.
pub(crate) struct Coefficients(Vec<u32>);

impl Coefficients {
    pub(crate) fn new(seed: &Seed, positions: usize) -> Self {
        Self(Prg::new(seed).words(positions.next_multiple_of(LANES) + LANES))
    }
}

/// A party's shares of one layer's sums.
pub(crate) struct Alarm<'a> {
    coins: &'a [u32],
    sums: Vec<[u64; SUMS]>,
}

impl<'a> Alarm<'a> {
    pub(crate) fn new(coins: &'a Coefficients, inputs: usize) -> Self {
        Self { coins: &coins.0, sums: vec![[0; SUMS]; inputs] }
    }

    /// Begins to watch `gates` gates that read their inputs by `truncation`, input after input.
    pub(super) fn watch(&mut self, gates: usize, truncation: Truncation) -> Watch<'_> {
        let (coins, positions) = (self.coins, gates / self.sums.len());
        self.coins = &coins[positions..];
        // Shifting out the bits above the guard leaves a sum in the whole ring.
        Watch { coins, sums: &mut self.sums, positions, seen: 0, shift: 64 - truncation.width - truncation.guard }
    }

    /// [`SUMS`] shares for each input.
    pub(crate) fn finish(self) -> Vec<u64> {
        self.sums.into_flattened()
    }
}

pub(super) struct Watch<'a> {
    coins: &'a [u32],
    sums: &'a mut [[u64; SUMS]],
    /// Gates per input.
    positions: usize,
    seen: usize,
    shift: u32,
}

impl Watch<'_> {
    /// Adds in shares of the next gates' `excess`.
    pub(super) fn add(&mut self, mut excess: &[u64]) {
        while !excess.is_empty() {
            let (input, position) = (self.seen / self.positions, self.seen % self.positions);
            let (run, rest) = excess.split_at(excess.len().min(self.positions - position));
            let (coins, mut lanes) = (self.coins[position..].as_chunks::<LANES>().0, [Vector::ZERO; SUMS]);
            Vector::for_each(
                run.len().div_ceil(LANES),
                #[inline(always)]
                |row| {
                    let (excess, coins) = (Vector::load(run, row), Vector::widen(coins[row]));
                    for (sum, lanes) in lanes.iter_mut().enumerate() {
                        *lanes = *lanes + excess * ((coins >> (8 * sum as u32)).low(8) | Vector::splat(sum as u64 % 2));
                    }
                },
            );
            for (sum, lanes) in self.sums[input].iter_mut().zip(lanes) {
                *sum = sum.wrapping_add(lanes.0.into_iter().fold(0, u64::wrapping_add) << self.shift);
            }
            (self.seen, excess) = (self.seen + run.len(), rest);
        }
    }
}
