//! Computes the trigonometric functions.
//!
//! The paper expands the sine of a sum of n shares into 2^(n−1) products. Opening θ − φ modulo a turn, with dealt
//! shares of sin φ and cos φ, takes the same one round, costs the same for any n, and reveals nothing.

use std::f64::consts::TAU;

use super::{Need, Party, SCALE, Shared, sampler::Sampler};
use crate::{Result, share::Wide};

/// An angle is a fraction of a turn, in this many bits.
pub(super) const TURN_BITS: u32 = 64;
pub(super) const TURN_BYTES: usize = 8;
/// This is 2^72 / 2π. A truncated share wraps at 2^72, which times this is a whole number of turns.
const TURNS_PER_RADIAN: Wide = Wide::new(0x28_be60_db93_9105_4a7f);
const TURNS_PER_RADIAN_SCALE: u32 = 72;
const SINE_SCALE: u32 = 52;
/// A sine is off by about 1e-15, so a smaller one than this is too inexact to divide by.
const LEAST_DIVISOR: f64 = 1e-8;

pub(super) fn sin_cos(turn: Wide) -> (f64, f64) {
    libm::sincos(TAU * turn.decode(TURN_BITS))
}

pub(super) fn deal(sampler: &mut Sampler) -> [Wide; 3] {
    let phi = sampler.bits(TURN_BITS);
    let (sin, cos) = sin_cos(phi);
    [phi, Wide::encode(sin, SINE_SCALE), Wide::encode(cos, SINE_SCALE)]
}

impl Party {
    /// Computes the sine and the cosine of x radians, in one round. It opens a uniform angle.
    ///
    /// Domain: any x in range.
    pub async fn sin_cos(&self, x: &Shared) -> Result<(Shared, Shared)> {
        let material = self.take_each::<3>(Need::Sine, x.len()).await?;
        let turn = |share: &Wide| {
            (share.rescaled(x.scale, SCALE) * TURNS_PER_RADIAN).rescaled(SCALE + TURNS_PER_RADIAN_SCALE, TURN_BITS)
        };
        let masked = x.values.iter().zip(&material).map(|(share, &[phi, ..])| turn(share) - phi);
        let opened = self.inner.open_wide(TURN_BYTES, masked.collect()).await;
        let sums = opened.into_iter().map(sin_cos).zip(material).map(|((sin, cos), [_, sin_phi, cos_phi])| {
            let [sin, cos] = [sin, cos].map(|value| Wide::encode(value, SINE_SCALE));
            (sin * cos_phi + cos * sin_phi, cos * cos_phi - sin * sin_phi)
        });
        let (sines, cosines): (Vec<_>, Vec<_>) = sums.unzip();
        Ok((Shared::new(x.shape(), 2 * SINE_SCALE, sines), Shared::new(x.shape(), 2 * SINE_SCALE, cosines)))
    }

    /// SecSin returns the first result of [`sin_cos`](Self::sin_cos).
    #[doc(alias = "SecSin")]
    pub async fn sin(&self, x: &Shared) -> Result<Shared> {
        Ok(self.sin_cos(x).await?.0)
    }

    /// Returns the second result of [`sin_cos`](Self::sin_cos).
    pub async fn cos(&self, x: &Shared) -> Result<Shared> {
        Ok(self.sin_cos(x).await?.1)
    }

    /// Computes the tangent, in three rounds. It reveals cos x times a mask.
    ///
    /// Domain: an x within 1e-8 of a pole is an error.
    pub async fn tan(&self, x: &Shared) -> Result<Shared> {
        let (sin, cos) = self.sin_cos(x).await?;
        self.divide_by_sine(&sin, &cos).await
    }

    /// Computes the cotangent, in three rounds. It reveals sin x times a mask.
    ///
    /// Domain: an x within 1e-8 of a pole is an error.
    pub async fn cot(&self, x: &Shared) -> Result<Shared> {
        let (sin, cos) = self.sin_cos(x).await?;
        self.divide_by_sine(&cos, &sin).await
    }

    /// Computes the secant, in three rounds. It reveals cos x times a mask.
    ///
    /// Domain: an x within 1e-8 of a pole is an error.
    pub async fn sec(&self, x: &Shared) -> Result<Shared> {
        self.divide_by_sine(&self.scalar(1.0)?, &self.cos(x).await?).await
    }

    /// Computes the cosecant, in three rounds. It reveals sin x times a mask.
    ///
    /// Domain: an x within 1e-8 of a pole is an error.
    pub async fn csc(&self, x: &Shared) -> Result<Shared> {
        self.divide_by_sine(&self.scalar(1.0)?, &self.sin(x).await?).await
    }

    async fn divide_by_sine(&self, numerator: &Shared, sine: &Shared) -> Result<Shared> {
        self.divide(numerator, sine, LEAST_DIVISOR, "is within 1e-8 of a pole of the function; leave it out").await
    }
}
