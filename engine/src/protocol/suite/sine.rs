//! The trigonometric functions.
//!
//! The paper expands the sine of a sum of n shares into 2^(n−1) products. Opening θ − φ modulo a turn, with dealt
//! shares of sin φ and cos φ, takes the same one round, costs the same for any n, and reveals nothing.

use std::f64::consts::TAU;

use super::{Need, Party, SCALE, Shared, coins::Coins};
use crate::{Result, share::Wide};

/// An angle is a fraction of a turn, in this many bits.
pub(super) const TURN_BITS: u32 = 64;
pub(super) const TURN_BYTES: usize = 8;
/// 2^72 / 2π. A reading times this is a whole number of turns exactly where the reading wraps.
const TURNS_PER_RADIAN: Wide = Wide::new(0x28_be60_db93_9105_4a7f);
const TURNS_PER_RADIAN_SCALE: u32 = 72;
const SINE_SCALE: u32 = 52;

pub(super) fn sin_cos(turn: Wide) -> (f64, f64) {
    libm::sincos(TAU * turn.decode(TURN_BITS))
}

pub(super) fn deal(coins: &mut Coins) -> [Wide; 3] {
    let phi = coins.bits(TURN_BITS);
    let (sin, cos) = sin_cos(phi);
    [phi, Wide::encode(sin, SINE_SCALE), Wide::encode(cos, SINE_SCALE)]
}

impl Party {
    /// The sine and the cosine of x radians, in one round. It opens a uniform angle.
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

    /// SecSin: the first of [`sin_cos`](Self::sin_cos).
    #[doc(alias = "SecSin")]
    pub async fn sin(&self, x: &Shared) -> Result<Shared> {
        Ok(self.sin_cos(x).await?.0)
    }

    /// The second of [`sin_cos`](Self::sin_cos).
    pub async fn cos(&self, x: &Shared) -> Result<Shared> {
        Ok(self.sin_cos(x).await?.1)
    }

    /// The tangent, in three rounds. It reveals cos x times a mask. Domain: |cos x| ≥ 1e-6.
    pub async fn tan(&self, x: &Shared) -> Result<Shared> {
        let (sin, cos) = self.sin_cos(x).await?;
        self.div(&sin, &cos).await
    }

    /// The cotangent, in three rounds. It reveals sin x times a mask. Domain: |sin x| ≥ 1e-6.
    pub async fn cot(&self, x: &Shared) -> Result<Shared> {
        let (sin, cos) = self.sin_cos(x).await?;
        self.div(&cos, &sin).await
    }

    /// The secant, in three rounds. It reveals cos x times a mask. Domain: |cos x| ≥ 1e-6.
    pub async fn sec(&self, x: &Shared) -> Result<Shared> {
        self.div(&self.scalar(1.0)?, &self.cos(x).await?).await
    }

    /// The cosecant, in three rounds. It reveals sin x times a mask. Domain: |sin x| ≥ 1e-6.
    pub async fn csc(&self, x: &Shared) -> Result<Shared> {
        self.div(&self.scalar(1.0)?, &self.sin(x).await?).await
    }
}
