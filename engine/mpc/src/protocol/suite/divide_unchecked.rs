//! This is the cheaper SecDiv that inference's Sigmoid uses, whose divisor is at least 1.
//!
//! It has no zero test, and does not truncate t·x. That leaves it about 11 digits. Parties and dealers of
//! different releases must agree on its material and its scales.

use futures::future::join;

use super::{FINEST_SCALE, Need, Party, SCALE, Shared, reveal::deal_product, sampler::Sampler};
use crate::{Result, share::Wide};

/// The numerator and its copy of t are coarser, which leaves the public reciprocal enough bits.
const NUMERATOR_SCALE: u32 = 48;
const COARSE_FACTOR_SCALE: u32 = 36;
const RECIPROCAL_SCALE: u32 = FINEST_SCALE - NUMERATOR_SCALE - COARSE_FACTOR_SCALE;

pub(super) fn deal(sampler: &mut Sampler) -> [Wide; 6] {
    let factor = sampler.sign() * sampler.log_factor().exp2();
    let r = sampler.mask();
    let [t, tr] = deal_product(sampler, r, factor);
    let a = sampler.mask();
    let coarse_t = Wide::encode(factor, COARSE_FACTOR_SCALE);
    [r, t, tr, a, coarse_t, coarse_t * (a >> (SCALE - NUMERATOR_SCALE))]
}

impl Party {
    /// Returns x / y, and the revealed t·y. The divisor must have the shape of the quotient.
    pub(in crate::protocol) async fn div_unchecked(&self, x: &Shared, y: &Shared) -> Result<(Shared, Vec<f64>)> {
        let x = x.expand(y.shape())?;
        let material = self.take_each::<6>(Need::Division, y.len()).await?;
        let masks = |part: usize| material.iter().map(move |item| item[part]);
        let (divisors, numerators) = join(self.open_masked(y, masks(0)), self.open_masked(&x, masks(3))).await;
        let divisors = self.reveal(divisors.into_iter().zip(&material).map(|(c, &[_, t, tr, ..])| c * t - tr)).await;
        let quotients = material.iter().zip(numerators).zip(&divisors).map(|((&[.., t, ta], c), divisor)| {
            ((c >> (SCALE - NUMERATOR_SCALE)) * t - ta) * Wide::encode(divisor.recip(), RECIPROCAL_SCALE)
        });
        Ok((Shared::new(y.shape(), FINEST_SCALE, quotients), divisors))
    }
}
