//! Exponentials, logarithms and powers: each is local on one kind of share.

use super::{FINEST_SCALE, Multiplicative, Party, Shared, is_zero, require_none};
use crate::{Error, Result, share::fixed::magnitude};

/// A logarithm is opened without a mask of its own, so it may be finer than a reading.
const FINEST_LOGARITHM: u32 = FINEST_SCALE + 40;
const FACTOR_BITS: u32 = 56;
const LARGEST_EXPONENT: u32 = 1 << 20;

fn log2_of_base(base: f64) -> Result<f64> {
    if base > 0.0 && base.is_finite() && (base - 1.0).abs() >= 1e-9 {
        return Ok(libm::log2(base));
    }
    Err(Error::InvalidInput("the base must be positive, finite, and at least 1e-9 from 1".into()))
}

impl Shared {
    /// Multiplicative shares of `base`^x, without a round: the first step of [`Party::exp`].
    pub fn exponentiate(&self, base: f64) -> Result<Multiplicative> {
        let factor = log2_of_base(base)?;
        let bits = FACTOR_BITS + (-magnitude(factor)).max(0) as u32;
        Ok(Multiplicative::positive(self.times(factor, bits.min(FINEST_LOGARITHM - self.scale))))
    }
}

impl Party {
    /// SecExp: `base`^x, in one round. It reveals the result over a mask, which for the base e tells x to within ±10.
    ///
    /// Domain: the result is in range (x ≤ 27.7 for the base e), and |x·log2(base)| < 1e9.
    #[doc(alias = "SecExp")]
    pub async fn exp(&self, x: &Shared, base: f64) -> Result<Shared> {
        // Only a base near 1 needs more bits than the finest shares leave, and then a round to shed some.
        let needed = 30 + (6 - magnitude(log2_of_base(base)?)).clamp(0, 40) as u32;
        let x = if x.scale + needed > FINEST_LOGARITHM { &self.rescale(x).await? } else { x };
        self.to_additive(&x.exponentiate(base)?).await
    }

    /// SecLog: the logarithm to `base`, in two rounds. It reveals x times a positive mask.
    ///
    /// Domain: x ≥ 1e-9. Zero or a negative number is an error.
    #[doc(alias = "SecLog")]
    pub async fn log(&self, x: &Shared, base: f64) -> Result<Shared> {
        let factor = log2_of_base(base)?.recip();
        let (shares, revealed) = self.to_multiplicative_unchecked(x, false).await?;
        require_none(&revealed, |&scaled| is_zero(scaled) || scaled < 0.0, "is not positive, so it has no logarithm")?;
        Ok(shares.logarithm.times(factor, FACTOR_BITS))
    }

    /// SecPow: x to an integer power, in three rounds. It reveals x times a mask and the result over another, both
    /// of either sign. The larger the exponent, the less the second hides: at 100 it tells |x| to within 10 %.
    ///
    /// Domain: |`exponent`| ≤ 2^20, and the result is in range. For a negative exponent |x| ≥ 1e-9, and zero is an error.
    #[doc(alias = "SecPow")]
    pub async fn pow(&self, x: &Shared, exponent: i32) -> Result<Shared> {
        self.pow_rational(x, exponent, 1).await
    }

    /// SecPRE: x^(`numerator` / `denominator`), in three rounds. It reveals what [`pow`](Self::pow) does.
    ///
    /// A negative x has its real root where the reduced denominator is odd, so (−8)^(1/3) = −2. Where it is even, the
    /// first mask is positive, and a negative x is an error, as a computed zero may be.
    ///
    /// Domain: as for `pow`. For an exponent below 1/2, other than 0, |x| ≥ 1e-9, and zero is an error.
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
        let (base, revealed) = self.to_multiplicative_unchecked(x, has_real_root).await?;
        if exponent < 0.5 && numerator != 0 {
            require_none(&revealed, |&scaled| is_zero(scaled), "is zero, or too near it for this exponent")?;
        }
        let mut power = Multiplicative::positive(base.logarithm.times(exponent, FACTOR_BITS));
        if !has_real_root {
            require_none(
                &revealed,
                |&scaled| scaled < 0.0 && !is_zero(scaled),
                "is negative, so its even root is not real",
            )?;
        } else if (numerator >> twos) % 2 != 0 {
            power.sign = base.sign;
        }
        self.to_additive(&power).await
    }
}
