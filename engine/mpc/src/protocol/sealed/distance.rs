//! The first step of a zero test, in one round: a ring element becomes a small number that is zero exactly when it is.
//!
//! Parties open c = x + r, which is uniform. Then x = 0 exactly when c = r. The number of bits in which they differ,
//! their Hamming distance, is linear in dealt shares of r's bits: r_i where c_i is clear, and 1 − r_i where it is set.

use std::any::Any;

use strnn_kernel::LANES;

use crate::{
    protocol::{
        BLOCK, Context, GateError,
        opening::Form,
        recipe::{Recipe, Source},
        rows::{self, Column},
        value::{Public, RingShare, Share},
    },
    share::Shares,
};

/// What its orders count as gates are runs of so many `words`.
#[derive(PartialEq)]
pub(in crate::protocol) struct Distance {
    pub(super) words: usize,
    pub(super) ring: u32,
}

/// The masks of all words of a block, and for each of the 64 places their bits.
struct Masks {
    r: Column,
    bits: Vec<Column>,
}

impl Distance {
    pub(super) async fn run(&self, context: &mut Context, x: &Shares) -> Result<Shares, GateError> {
        let Context { party, material, .. } = context;
        let dealt: Vec<Masks> = material.take(self, x.len() / self.words)?;
        let masks: Vec<&[Share]> = dealt.iter().flat_map(|masks| masks.r.chunks(BLOCK / LANES)).collect();
        let c = party.open(64, rows::to_open(x.len(), (x, &masks), |(x, r)| x + r)).await?;

        let one = party.constant(Public::splat(1));
        let dealt_rows = dealt.iter().flat_map(|masks| (0..masks.r.len()).map(move |row| (masks, row)));
        let distance = |(&c, (masks, row)): (&Public, (&Masks, usize))| differing_bits(one, c, &masks.bits, row);
        let distances: Vec<Share> = c.blocks.iter().flatten().zip(dealt_rows).map(distance).collect();
        Ok(Shares(Share::words(&distances, x.len()).to_vec()))
    }
}

/// Computes shares of the number of bits in which `c` differs from one `row` of r, given the `bits` of r in each place.
pub(in crate::protocol) fn differing_bits<S: RingShare>(one: S, c: Public, bits: &[Vec<S>], row: usize) -> S {
    let differs = |place: usize| (-c.bit(place as u32)).select(one - bits[place][row], bits[place][row]);
    (1..bits.len()).fold(differs(0), |sum, place| sum + differs(place))
}

impl Recipe for Distance {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let rows = (source.gates() * self.words).div_ceil(LANES);
        let r = source.random_rows(rows);
        let bit = |place| source.derived_rows(rows, self.ring, |dealer, row| dealer.secret(r[row]).bit(place));
        let bits = (0..64).map(bit).collect();
        Box::new(Masks { r, bits })
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![vec![Form::Tensor(64, self.words)]]
    }
}
