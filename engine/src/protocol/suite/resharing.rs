//! Between additive and multiplicative shares.
//!
//! Parties multiply their shares by public numbers that they each work out, so these must agree to the last bit on
//! every machine. Hence `libm`, and not the system's functions.

use std::fmt;

use super::{Need, Party, RANGE_BITS, Shared, coins::Coins, divide::deal_scaling, is_zero, require_none};
use crate::{Result, share::Wide};

const LOGARITHM_SCALE: u32 = 48;
/// An opened logarithm has the sign in its top bit, and 30 integer bits.
pub(super) const LOGARITHM_BYTES: usize = 10;
const SIGN_BIT: u32 = 8 * LOGARITHM_BYTES as u32 - 1;
const MASK_SCALE: u32 = 56;
const QUOTIENT_SCALE: u32 = 76;

/// One party's multiplicative shares of a tensor of non-zero numbers: shares of log2|x| and of the sign.
#[derive(Clone)]
pub struct Multiplicative {
    pub(super) logarithm: Shared,
    /// Odd for a negative number.
    pub(super) sign: Shared,
}

impl fmt::Debug for Multiplicative {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Multiplicative").field("shape", &self.logarithm.shape()).finish_non_exhaustive()
    }
}

impl Multiplicative {
    /// The product, with broadcasting and without a round.
    pub fn mul(&self, other: &Self) -> Result<Self> {
        Ok(Self { logarithm: self.logarithm.add(&other.logarithm)?, sign: self.sign.add(&other.sign)? })
    }

    /// The quotient, with broadcasting and without a round.
    pub fn div(&self, other: &Self) -> Result<Self> {
        self.mul(&other.pow(-1))
    }

    /// The power, without a round.
    pub fn pow(&self, exponent: i32) -> Self {
        let [logarithm, sign] = [&self.logarithm, &self.sign].map(|shares| shares.times(exponent.into(), 0));
        Self { logarithm, sign }
    }

    pub(super) fn positive(logarithm: Shared) -> Self {
        Self { sign: logarithm.map(0, |_| Wide::ZERO), logarithm }
    }
}

fn sign_bit(value: f64) -> Wide {
    Wide::new((value < 0.0).into())
}

pub(super) fn deal_to_multiplicative(coins: &mut Coins, hides_sign: bool) -> [Wide; 5] {
    let (logarithm, sign) = (coins.log_factor(), if hides_sign { coins.sign() } else { 1.0 });
    let [r, t, tr] = deal_scaling(coins, sign * logarithm.exp2());
    [r, t, tr, Wide::encode(logarithm, LOGARITHM_SCALE), sign_bit(sign)]
}

pub(super) fn deal_to_additive(coins: &mut Coins) -> [Wide; 3] {
    let (logarithm, sign) = (coins.log_factor(), coins.sign());
    [coins.dithered(sign * logarithm.exp2(), MASK_SCALE), Wide::encode(logarithm, LOGARITHM_SCALE), sign_bit(sign)]
}

impl Party {
    /// SecAddResh: additive into multiplicative shares, in two rounds. It reveals x times a mask of either sign.
    ///
    /// Domain: |x| ≥ 1e-9. Zero is an error.
    #[doc(alias = "SecAddResh")]
    pub async fn to_multiplicative(&self, x: &Shared) -> Result<Multiplicative> {
        let (shares, revealed) = self.to_multiplicative_unchecked(x, true).await?;
        require_none(
            &revealed,
            |&scaled| is_zero(scaled),
            "is zero, or too near it, and has no multiplicative shares",
        )?;
        Ok(shares)
    }

    /// The shares, and what was revealed. A zero becomes a number below 2^−58.
    pub(super) async fn to_multiplicative_unchecked(
        &self,
        x: &Shared,
        hides_sign: bool,
    ) -> Result<(Multiplicative, Vec<f64>)> {
        let material = self.take_each::<5>(Need::ToMultiplicative { hides_sign }, x.len()).await?;
        let revealed = self.reveal_scaled(x, &material).await;
        let items = || revealed.iter().zip(&material);
        let logarithm = |scaled: f64| Wide::encode(libm::log2(scaled.abs()).max(-200.0), LOGARITHM_SCALE);
        let shares = Multiplicative {
            logarithm: Shared::new(
                x.shape(),
                LOGARITHM_SCALE,
                items().map(|(&scaled, item)| self.public(logarithm(scaled)) - item[3]),
            ),
            sign: Shared::new(x.shape(), 0, items().map(|(&scaled, item)| self.public(sign_bit(scaled)) + item[4])),
        };
        Ok((shares, revealed))
    }

    /// SecMulResh: multiplicative into additive shares, in one round. It reveals x over a mask of either sign.
    ///
    /// Domain: x is in range, and above 2^−1e9 in magnitude. One that the parties can see to be too large is an error.
    #[doc(alias = "SecMulResh")]
    pub async fn to_additive(&self, x: &Multiplicative) -> Result<Shared> {
        let (shares, logarithms) = self.to_additive_unchecked(x).await?;
        require_none(
            &logarithms,
            |&logarithm| logarithm >= RANGE_BITS.into(),
            "of the result is 2^40 or more; scale the data",
        )?;
        Ok(shares)
    }

    /// The shares, and the revealed logarithms.
    pub(in crate::protocol) async fn to_additive_unchecked(&self, x: &Multiplicative) -> Result<(Shared, Vec<f64>)> {
        let Multiplicative { logarithm, sign } = x;
        let material = self.take_each::<3>(Need::ToAdditive, logarithm.len()).await?;
        let masked =
            logarithm.values.iter().zip(&sign.values).zip(&material).map(|((share, &sign), &[_, mask, mask_sign])| {
                share.rescaled(logarithm.scale, LOGARITHM_SCALE) - mask + ((sign + mask_sign) << SIGN_BIT)
            });
        let opened = self.inner.open_wide(LOGARITHM_BYTES, masked.collect()).await;
        let logarithms: Vec<f64> =
            opened.iter().map(|opened| opened.signed(SIGN_BIT).decode(LOGARITHM_SCALE)).collect();
        let shares = opened.iter().zip(&logarithms).zip(&material).map(|((&opened, &logarithm), &[mask, ..])| {
            let size = Wide::encode(libm::exp2(logarithm.min(RANGE_BITS.into())), QUOTIENT_SCALE);
            mask * if (opened - opened.signed(SIGN_BIT)).bit(SIGN_BIT) { -size } else { size }
        });
        Ok((Shared::new(logarithm.shape(), MASK_SCALE + QUOTIENT_SCALE, shares), logarithms))
    }
}
