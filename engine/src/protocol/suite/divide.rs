//! SecCmp and SecDiv: multiply by the dealer's t, and reveal.

use std::cmp::Ordering;

use futures::future::join;
use ndarray::ArrayD;

use super::{
    FINEST_SCALE, Need, Party, SCALE, Shared, array,
    coins::{Coins, FACTOR_SCALE},
    is_zero, require_none,
};
use crate::{Result, share::Wide};

/// The numerator and its copy of t are coarser, which leaves the public reciprocal enough bits.
const NUMERATOR_SCALE: u32 = 48;
const COARSE_FACTOR_SCALE: u32 = 36;

/// A reading's mask r, the factor t, and t·r less noise. With c the opened reading, c·t − that is t·v plus noise.
pub(super) fn deal_scaling(coins: &mut Coins, factor: f64) -> [Wide; 3] {
    let (r, t) = (coins.mask(), coins.dithered(factor, FACTOR_SCALE));
    [r, t, t * r - coins.noise(factor)]
}

pub(super) fn deal_comparison(coins: &mut Coins) -> [Wide; 3] {
    let factor = coins.log_factor().exp2();
    deal_scaling(coins, factor)
}

pub(super) fn deal_division(coins: &mut Coins) -> [Wide; 6] {
    let factor = coins.sign() * coins.log_factor().exp2();
    let ([r, t, tr], mask, coarse) =
        (deal_scaling(coins, factor), coins.mask(), Wide::encode(factor, COARSE_FACTOR_SCALE));
    [r, t, tr, mask, coarse, coarse * (mask >> (SCALE - NUMERATOR_SCALE))]
}

impl Party {
    /// Reveals t·x in two rounds. Each item of `material` begins with what [`deal_scaling`] makes.
    pub(super) async fn reveal_scaled<const N: usize>(&self, x: &Shared, material: &[[Wide; N]]) -> Vec<f64> {
        let opened = self.read(x, material.iter().map(|item| item[0])).await;
        self.reveal(opened.into_iter().zip(material).map(|(c, item)| c * item[1] - item[2])).await
    }

    /// SecCmp: how x compares with y, in two rounds. It reveals that, and x − y times a positive mask.
    ///
    /// Domain: x and y are equal or at least 1e-9 apart. Closer ones may be called equal.
    #[doc(alias = "SecCmp")]
    pub async fn compare(&self, x: &Shared, y: &Shared) -> Result<ArrayD<Ordering>> {
        let difference = x.sub(y)?;
        let material = self.take_each::<3>(Need::Comparison, difference.len()).await?;
        let revealed = self.reveal_scaled(&difference, &material).await;
        let order = |scaled: f64| if is_zero(scaled) { Ordering::Equal } else { scaled.total_cmp(&0.0) };
        Ok(array(difference.shape(), revealed.into_iter().map(order)))
    }

    /// SecDiv: x / y, in two rounds. It reveals y times a mask of either sign, and nothing of x.
    ///
    /// Domain: |y| ≥ 1e-6, and the quotient is in range. A zero divisor is an error.
    #[doc(alias = "SecDiv")]
    pub async fn div(&self, x: &Shared, y: &Shared) -> Result<Shared> {
        let (quotients, divisors) = self.div_unchecked(x, y).await?;
        require_none(&divisors, |&scaled| is_zero(scaled), "of the divisor is zero, or too near it")?;
        Ok(quotients)
    }

    /// The quotients, and the revealed divisors.
    pub(in crate::protocol) async fn div_unchecked(&self, x: &Shared, y: &Shared) -> Result<(Shared, Vec<f64>)> {
        let [x, y] = Shared::broadcast(x, y)?;
        let material = self.take_each::<6>(Need::Division, x.len()).await?;
        let (divisors, numerators) =
            join(self.reveal_scaled(&y, &material), self.read(&x, material.iter().map(|item| item[3]))).await;
        let quotients =
            material.iter().zip(numerators).zip(&divisors).map(|((&[.., coarse, coarse_mask], c), scaled)| {
                let reciprocal = Wide::encode(scaled.recip(), FINEST_SCALE - NUMERATOR_SCALE - COARSE_FACTOR_SCALE);
                ((c >> (SCALE - NUMERATOR_SCALE)) * coarse - coarse_mask) * reciprocal
            });
        Ok((Shared::new(x.shape(), FINEST_SCALE, quotients), divisors))
    }
}
