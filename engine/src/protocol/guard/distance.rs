//! The first step of a zero test, in one round: many ring elements become one small number, which is zero exactly when
//! they all are.
//!
//! Parties open c = x + r, which is uniform. Then x = 0 exactly when c = r. The number of bits in which they differ,
//! their Hamming distance, is linear in dealt shares of r's bits: r_i where c_i is clear, and 1 − r_i where it is set.

use std::any::Any;

use crate::{
    kernel::LANES,
    protocol::{
        BLOCK, GateError, Material, Party,
        opening::Form,
        recipe::{Recipe, Source},
        rows::{self, Column},
        value::{Public, Share},
    },
    share::Shares,
};

/// The gate that tests this many `words` together.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Distance {
    pub(super) words: usize,
}

/// The masks of all words of a block, and for each of the 64 places their bits.
struct Masks {
    r: Column,
    bits: Vec<Column>,
}

impl Distance {
    /// The result is a share modulo 2 to this power, which holds the greatest distance.
    pub(super) fn bits(self) -> u32 {
        (64 * self.words).ilog2() + 1
    }

    /// Computes shares of one distance for each run of `words` values in `x`.
    pub(super) async fn run(self, party: &Party, material: &mut Material, x: &Shares) -> Result<Shares, GateError> {
        let dealt: Vec<Masks> = material.take(&self, x.len() / self.words)?;
        let masks: Vec<&[Share]> = dealt.iter().flat_map(|masks| masks.r.chunks(BLOCK / LANES)).collect();
        let c = party.open(64, rows::to_open(x.len(), (x, &masks), |(x, r)| x + r)).await?;

        let one = party.constant(Public::splat(1));
        let dealt_rows = dealt.iter().flat_map(|masks| (0..masks.r.len()).map(move |row| (masks, row)));
        let distance = |(&c, (masks, row)): (&Public, (&Masks, usize))| {
            let differs = masks.bits.iter().zip(0..).map(|(r, place)| (-c.bit(place)).select(one - r[row], r[row]));
            differs.fold(Share::ZERO, |sum, differs| sum + differs)
        };
        let by_word: Vec<Share> = c.blocks.iter().flatten().zip(dealt_rows).map(distance).collect();
        let by_gate = Share::words(&by_word, x.len()).chunks(self.words);
        Ok(Shares(by_gate.map(|words| words.iter().copied().fold(0, u64::wrapping_add)).collect()))
    }
}

impl Recipe for Distance {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let rows = (source.gates() * self.words).div_ceil(LANES);
        let r = source.random_rows(rows);
        let bit = |place| source.derived_rows(rows, self.bits(), |dealer, row| dealer.secret(r[row]).bit(place));
        let bits = (0..64).map(bit).collect();
        Box::new(Masks { r, bits })
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![vec![Form::Tensor(64, self.words)]]
    }
}
