//! From inference's ring into the wide one, by the masked opening of [`Lift`](crate::protocol::arithmetic::Lift).

use super::{Need, Party, Shared, coins::Coins};
use crate::{Result, share::Wide};

pub(super) const BYTES: usize = 4;
const BITS: u32 = 8 * BYTES as u32;

pub(super) fn deal(coins: &mut Coins) -> [Wide; 2] {
    let r = coins.bits(BITS);
    [r, r >> (BITS - 1)]
}

impl Party {
    /// The values, below 2^30 at `scale`, of which `shares` are this party's modulo 2^32. One round, uniform.
    pub(in crate::protocol) async fn widen(
        &self,
        shares: impl ExactSizeIterator<Item = u64>,
        scale: u32,
    ) -> Result<Shared> {
        let (material, offset) = (self.take_each(Need::Widening, shares.len()).await?, Wide::new(1 << (BITS - 2)));
        let masked = shares.zip(&material).map(|(share, &[r, _])| Wide::new(share.into()) + self.public(offset) + r);
        let opened = self.inner.open_wide(BYTES, masked.collect()).await;
        let lift = |(c, &[r, top]): (Wide, &[Wide; 2])| {
            self.public(c - offset) - r + if c.bit(BITS - 1) { Wide::ZERO } else { top << BITS }
        };
        Ok(Shared::new(&[material.len()], scale, opened.into_iter().zip(&material).map(lift)))
    }
}
