//! Converts between additive and multiplicative shares.
//!
//! Parties multiply their shares by public numbers that they each work out, so these must agree to the last bit on
//! every machine. Hence `libm`, and not the system's functions.

use std::fmt;

use super::{
    Need, Party, RANGE_BITS, RING_BITS, Shared, require_none,
    reveal::{Revealed, TESTED_SIZE, TOLERANCE, deal_tested},
    sampler::{FACTOR_SCALE, Sampler},
};
use crate::{Result, share::Wide};

/// A logarithm is computed to this many fraction bits, which is all that f64 gives.
const LOGARITHM_SCALE: u32 = 56;
/// It is opened at this many, all of which its mask covers.
const OPENED_SCALE: u32 = 48;
/// This stands in for the logarithm of zero.
const LEAST_LOGARITHM: f64 = -200.0;
const MASK_SCALE: u32 = 56;

/// A precision says how SecMulResh opens and rounds the quotient x / t.
#[derive(Clone, Copy)]
pub(super) struct Precision {
    /// The quotient's logarithm is opened in this many bytes, with its sign in the top bit.
    pub(super) bytes: usize,
    /// The quotient is rounded to this many fraction bits, and the mask magnifies that rounding by up to 2^28.
    scale: u32,
}

/// This holds the logarithm of any base to any power in range, and rounds the result by less than a truncation does.
pub(super) const FULL_PRECISION: Precision = Precision { bytes: 16, scale: 94 };
/// This is enough for inference's Sigmoid, and parties of different releases must agree on it.
pub(super) const SIGMOID_PRECISION: Precision = Precision { bytes: 10, scale: 76 };

/// A `Multiplicative` holds one party's multiplicative shares of a tensor of non-zero numbers: shares of log2|x| and
/// of the sign. Products and powers must keep |log2|x|| below 1e9, beyond which it may wrap unnoticed.
#[derive(Clone)]
pub struct Multiplicative {
    pub(super) logarithm: Shared,
    /// The shares add up to an odd number where x is negative.
    pub(super) sign: Shared,
}

impl fmt::Debug for Multiplicative {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Multiplicative").field("shape", &self.logarithm.shape()).finish_non_exhaustive()
    }
}

impl Multiplicative {
    /// Multiplies by `other`, with broadcasting and without a round.
    pub fn mul(&self, other: &Self) -> Result<Self> {
        Ok(Self { logarithm: self.logarithm.add(&other.logarithm)?, sign: self.sign.add(&other.sign)? })
    }

    /// Divides by `other`, with broadcasting and without a round.
    pub fn div(&self, other: &Self) -> Result<Self> {
        self.mul(&other.pow(-1))
    }

    /// Raises to a power, without a round.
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

/// Encodes log2 of a magnitude. The whole part is kept apart, so that it takes no digits from the fraction.
fn encode_log2(magnitude: f64) -> Wide {
    if magnitude <= 0.0 {
        return Wide::encode(LEAST_LOGARITHM, LOGARITHM_SCALE);
    }
    let (mantissa, exponent) = libm::frexp(magnitude);
    Wide::encode(exponent.into(), LOGARITHM_SCALE) + Wide::encode(libm::log2(mantissa), LOGARITHM_SCALE)
}

/// Deals a tested mask t, and then log2|t| and the sign of t.
pub(super) fn deal_to_multiplicative(sampler: &mut Sampler, hides_sign: bool, tolerance: f64) -> Vec<Wide> {
    let sign = if hides_sign { sampler.sign() } else { 1.0 };
    let factor = sign * sampler.log_factor().exp2();
    let mut material = deal_tested(sampler, factor, tolerance);
    material.extend([encode_log2(material[1].decode(FACTOR_SCALE).abs()), sign_bit(sign)]);
    material
}

/// Deals a mask t, log2|t| and the sign of t.
pub(super) fn deal_to_additive(sampler: &mut Sampler) -> [Wide; 3] {
    let logarithm = sampler.log_factor();
    let sign = sampler.sign();
    [sampler.dithered(sign * logarithm.exp2(), MASK_SCALE), Wide::encode(logarithm, OPENED_SCALE), sign_bit(sign)]
}

impl Party {
    /// SecAddResh turns additive into multiplicative shares, in two rounds. It reveals x times a mask of either sign.
    ///
    /// Domain: a value below 5e-10 in magnitude is an error.
    #[doc(alias = "SecAddResh")]
    pub async fn to_multiplicative(&self, x: &Shared) -> Result<Multiplicative> {
        let (shares, revealed) = self.to_multiplicative_unchecked(x, true, TOLERANCE).await?;
        let problem = "is zero, or within 5e-10 of it, and has no multiplicative shares; leave it out or scale it up";
        require_none(&revealed, |x| x.sign.is_eq(), problem)?;
        Ok(shares)
    }

    /// Returns the shares, and what was revealed. A zero becomes a number below 2^−58. So does a negative number,
    /// unless the mask hides the sign.
    pub(super) async fn to_multiplicative_unchecked(
        &self,
        x: &Shared,
        hides_sign: bool,
        tolerance: f64,
    ) -> Result<(Multiplicative, Vec<Revealed>)> {
        let need = Need::ToMultiplicative { hides_sign, tolerance };
        let material = self.take(need, x.len()).await?;
        let items: Vec<&[Wide]> = material.chunks(need.size()).collect();
        let revealed = self.reveal_tested(x, &items).await;
        let unmask = |(&Revealed { product, .. }, item): (&Revealed, &[Wide])| {
            let logarithm = encode_log2(if hides_sign { product.abs() } else { product });
            (self.public(logarithm) - item[TESTED_SIZE], self.public(sign_bit(product)) + item[TESTED_SIZE + 1])
        };
        let (logarithms, signs): (Vec<_>, Vec<_>) = revealed.iter().zip(items).map(unmask).unzip();
        let logarithm = Shared::new(x.shape(), LOGARITHM_SCALE, logarithms);
        Ok((Multiplicative { logarithm, sign: Shared::new(x.shape(), 0, signs) }, revealed))
    }

    /// SecMulResh turns multiplicative into additive shares, in one round. It reveals x over a mask of either sign.
    ///
    /// Domain: x is in range. From 2^68 up the parties always see that it is not, and it is an error here.
    #[doc(alias = "SecMulResh")]
    pub async fn to_additive(&self, x: &Multiplicative) -> Result<Shared> {
        let material = self.take_each(Need::CheckedToAdditive, x.logarithm.len()).await?;
        let (shares, logarithms) = self.reshare(x, &material, FULL_PRECISION).await;
        let problem = "of the result is 2^40 or more; scale the data";
        require_none(&logarithms, |&logarithm| logarithm >= RANGE_BITS.into(), problem)?;
        Ok(shares)
    }

    /// Returns the shares and the revealed logarithms, for an x whose logarithm is known to be below 2^30.
    pub(in crate::protocol) async fn to_additive_unchecked(&self, x: &Multiplicative) -> Result<(Shared, Vec<f64>)> {
        let material = self.take_each(Need::ToAdditive, x.logarithm.len()).await?;
        Ok(self.reshare(x, &material, SIGMOID_PRECISION).await)
    }

    /// Opens the logarithm and the sign of x / t, and multiplies the shares of t by that quotient.
    async fn reshare(&self, x: &Multiplicative, material: &[[Wide; 3]], precision: Precision) -> (Shared, Vec<f64>) {
        let Multiplicative { logarithm, sign } = x;
        // Truncating a fine logarithm may leave fewer meaningful bits than the bytes hold.
        let width = (RING_BITS + OPENED_SCALE - logarithm.scale).min(8 * precision.bytes as u32);
        let top = width - 1;
        let masked = logarithm.values.iter().zip(&sign.values).zip(material).map(|((share, &sign), item)| {
            let [_, log_t, sign_t] = *item;
            (share.rescaled(logarithm.scale, OPENED_SCALE) - log_t + ((sign + sign_t) << top)).low(width)
        });
        let opened = self.inner.open_wide(precision.bytes, masked.collect()).await;
        let logarithms: Vec<f64> = opened.iter().map(|opened| opened.signed(top).decode(OPENED_SCALE)).collect();
        let shares = opened.iter().zip(&logarithms).zip(material).map(|((&opened, &logarithm), &[t, ..])| {
            let quotient = Wide::encode(libm::exp2(logarithm.min(RANGE_BITS.into())), precision.scale);
            t * if (opened - opened.signed(top)).bit(top) { -quotient } else { quotient }
        });
        (Shared::new(logarithm.shape(), MASK_SCALE + precision.scale, shares), logarithms)
    }
}
