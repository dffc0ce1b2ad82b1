//! Moves shares from inference's ring into the wide one, by a masked opening whose wrap the mask's top bit corrects.

use super::{Need, Party, Shared, sampler::Sampler};
use crate::{Result, share::Wide};

pub(super) const BYTES: usize = 4;
const BITS: u32 = 8 * BYTES as u32;

pub(super) fn deal(sampler: &mut Sampler) -> [Wide; 2] {
    let r = sampler.bits(BITS);
    [r, r >> (BITS - 1)]
}

impl Party {
    /// Widens `shares` modulo 2^32 of values below 2^30 at `scale`, in one round that opens a uniform value.
    pub(in crate::protocol) async fn widen(
        &self,
        shares: impl ExactSizeIterator<Item = u64>,
        scale: u32,
    ) -> Result<Shared> {
        let material = self.take_each(Need::Widening, shares.len()).await?;
        let offset = Wide::new(1 << (BITS - 2));
        let masked = shares.zip(&material).map(|(share, &[r, _])| Wide::new(share.into()) + self.public(offset) + r);
        let opened = self.inner.open_wide(BYTES, masked.collect()).await;
        let lift = |(c, &[r, top]): (Wide, &[Wide; 2])| {
            self.public(c - offset) - r + if c.bit(BITS - 1) { Wide::ZERO } else { top << BITS }
        };
        Ok(Shared::new(&[material.len()], scale, opened.into_iter().zip(&material).map(lift)))
    }
}
