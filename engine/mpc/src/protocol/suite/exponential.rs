//! Exponentials, logarithms and powers are each local on one kind of share.

use super::{Multiplicative, Party, RANGE_BITS, RING_BITS, Shared, require_none, reveal::TOLERANCE};
use crate::{Error, Result, share::fixed::magnitude};

const FACTOR_BITS: u32 = 56;
/// With this many binary digits of log2(base), a power that is in range is within 1e-7.
const LEAST_DIGITS: i32 = 29;
/// A logarithm keeps at least this many bits above its fraction, for later products and powers.
const LEAST_WHOLE_BITS: i32 = 32;
const LARGEST_EXPONENT: u32 = 1 << 20;

fn log2_of_base(base: f64) -> Result<f64> {
    if base > 0.0 && base.is_finite() && (base - 1.0).abs() >= 1e-9 {
        return Ok(libm::log2(base));
    }
    Err(Error::InvalidInput("the base must be positive, finite, and at least 1e-9 from 1".into()))
}

/// Counts the fraction bits that hold all the digits of `factor`.
fn wanted_bits(factor: f64) -> u32 {
    FACTOR_BITS + (-magnitude(factor)).max(0) as u32
}

impl Shared {
    /// Makes multiplicative shares of `base`^x, without a round. It is the first step of [`Party::exp`].
    ///
    /// A quotient leaves room for only 29 binary digits of the base's logarithm. Its power is then within 1e-7, and a
    /// base within 1e-3 of 1 may be an error. `exp` has neither limit.
    pub fn exponentiate(&self, base: f64) -> Result<Multiplicative> {
        let factor = log2_of_base(base)?;
        let bits = wanted_bits(factor).min(self.spare_bits(factor));
        if bits as i32 + magnitude(factor) < LEAST_DIGITS {
            return Err(Error::InvalidInput("the base is too near 1 for shares this fine; use `exp`".into()));
        }
        Ok(Multiplicative::positive(self.times(factor, bits)))
    }

    /// Counts the fraction bits that `factor` may have, if its product with any value in range is not to wrap. The
    /// product needs three bits more: for its mask, for its own sign, and for the sign of the power.
    fn spare_bits(&self, factor: f64) -> u32 {
        let whole_bits = (RANGE_BITS + magnitude(factor) + 3).max(LEAST_WHOLE_BITS);
        RING_BITS - whole_bits as u32 - self.scale
    }
}

impl Party {
    /// SecExp computes `base`^x, in one round. It reveals the result over a mask, which for the base e tells x to
    /// within ±10. If x has gathered too many fraction bits, as a quotient has, a round of truncation comes first.
    ///
    /// Domain: the result is in range (x ≤ 27.7 for the base e). A result below 2^−64 is zero.
    #[doc(alias = "SecExp")]
    pub async fn exp(&self, x: &Shared, base: f64) -> Result<Shared> {
        let factor = log2_of_base(base)?;
        let x = if x.spare_bits(factor) < wanted_bits(factor) { &self.truncate(x).await? } else { x };
        self.to_additive(&x.exponentiate(base)?).await
    }

    /// SecLog computes the logarithm to `base`, in two rounds. It reveals x times a positive mask.
    ///
    /// Domain: a value below 5e-10 is an error.
    #[doc(alias = "SecLog")]
    pub async fn log(&self, x: &Shared, base: f64) -> Result<Shared> {
        let factor = log2_of_base(base)?.recip();
        let (shares, revealed) = self.to_multiplicative_unchecked(x, false, TOLERANCE).await?;
        let problem = "is not positive, or is below 5e-10, so it has no logarithm; leave it out or scale it up";
        require_none(&revealed, |x| x.sign.is_le(), problem)?;
        Ok(shares.logarithm.times(factor, FACTOR_BITS))
    }

    /// SecPow raises x to an integer power, in three rounds. It reveals x times a mask and the result over another,
    /// both of either sign. The larger the exponent, the less the second hides: at 100 it tells |x| to within 10 %.
    ///
    /// Domain: |`exponent`| ≤ 2^20, and the result is in range. For a negative exponent, a value below 5e-10 in
    /// magnitude is an error.
    #[doc(alias = "SecPow")]
    pub async fn pow(&self, x: &Shared, exponent: i32) -> Result<Shared> {
        self.pow_rational(x, exponent, 1).await
    }

    /// SecPRE computes x^(`numerator` / `denominator`), in three rounds. It reveals what [`pow`](Self::pow) does.
    ///
    /// A negative x has its real root where the reduced denominator is odd, so (−8)^(1/3) = −2. Where it is even, the
    /// first mask is positive, and an x below −5e-10 is an error. One between that and zero counts as zero.
    ///
    /// Domain: as for `pow`. For an exponent below 1/2, other than 0, a value below 5e-10 in magnitude is an error.
    #[doc(alias = "SecPRE")]
    pub async fn pow_rational(&self, x: &Shared, numerator: i32, denominator: u32) -> Result<Shared> {
        let exponent = f64::from(numerator) / f64::from(denominator);
        if denominator == 0 || exponent.abs() > LARGEST_EXPONENT.into() {
            return Err(Error::InvalidInput(format!(
                "the exponent {numerator}/{denominator} must lie within ±{LARGEST_EXPONENT}"
            )));
        }
        let twos = numerator.trailing_zeros().min(denominator.trailing_zeros());
        let has_real_root = (denominator >> twos) % 2 == 1;
        let (base, revealed) = self.to_multiplicative_unchecked(x, has_real_root, TOLERANCE).await?;
        if exponent < 0.5 && numerator != 0 {
            let problem = "is zero, or within 5e-10 of it, which this exponent forbids; leave it out or scale it up";
            require_none(&revealed, |x| x.sign.is_eq(), problem)?;
        }
        let mut power = Multiplicative::positive(base.logarithm.times(exponent, FACTOR_BITS));
        if !has_real_root {
            require_none(&revealed, |x| x.sign.is_lt(), "is negative, so its even root is not real; leave it out")?;
        } else if (numerator >> twos) % 2 != 0 {
            power.sign = base.sign;
        }
        self.to_additive(&power).await
    }
}
