//! Computes the inverse trigonometric functions, each as the angle of a complex number.
//!
//! The paper peels one party off at a time with arctan x = arctan u + arctan((x − u) / (1 + ux)). That identity is a
//! rotation, and the dealer can supply it for all parties at once: reveal z·t·e^(iφ), whose angle is uniform, and take
//! the shares of φ off again. The angle lies in a known half turn, so the wrap is linear in φ's top bit.

use std::f64::consts::{FRAC_PI_2, TAU};

use futures::future::{join, try_join};

use super::{
    Multiplicative, Need, Party, Shared, require_none,
    reveal::TOLERANCE,
    sampler::{FACTOR_SCALE, Sampler},
    sine::{TURN_BITS, sin_cos},
};
use crate::{Result, share::Wide};

const RADIAN_BITS: u32 = 50;
/// The arcsecant hides signs, so it cannot clamp an x that is just outside its domain, and takes the mirror image
/// inside. Up to this distance, that is off by less than 1e-6.
const ARCSEC_TOLERANCE: f64 = 4e-13;

pub(super) fn deal(sampler: &mut Sampler) -> [Wide; 8] {
    let factor = sampler.log_factor().exp2();
    let phi = sampler.bits(TURN_BITS);
    let r = sampler.mask();
    let s = sampler.mask();
    let (sin, cos) = sin_cos(phi);
    let [a, b] = [cos, sin].map(|part| sampler.dithered(factor * part, FACTOR_SCALE));
    [
        r,
        s,
        a,
        b,
        a * r - b * s - sampler.noise(factor),
        b * r + a * s - sampler.noise(factor),
        phi,
        phi >> (TURN_BITS - 1),
    ]
}

impl Party {
    /// SecArctan computes the arctangent, in two rounds. It reveals a uniform angle, and √(1 + x²) times a mask.
    ///
    /// Domain: any x in range.
    #[doc(alias = "SecArctan")]
    pub async fn arctan(&self, x: &Shared) -> Result<Shared> {
        Ok(self.angle(&self.scalar(1.0)?.expand(x.shape())?, x, -0.25).await?.times(TAU, RADIAN_BITS))
    }

    /// Computes π/2 − [`arctan`](Self::arctan), between 0 and π.
    pub async fn arccot(&self, x: &Shared) -> Result<Shared> {
        self.scalar(FRAC_PI_2)?.sub(&self.arctan(x).await?)
    }

    /// Computes the arccosine, in five rounds. It reveals 1 + x, 1 − x and their roots, each under a mask.
    ///
    /// Domain: |x| ≤ 1. A value up to 5e-10 beyond counts as ±1, and any other is an error.
    pub async fn arccos(&self, x: &Shared) -> Result<Shared> {
        let one = self.scalar(1.0)?;
        let factors = [one.add(x)?, one.sub(x)?];
        let [a, b] = factors.each_ref().map(|factor| self.to_multiplicative_unchecked(factor, false, TOLERANCE));
        let (a, b) = try_join(a, b).await?;
        let signs: Vec<_> = a.1.iter().zip(&b.1).map(|(a, b)| a.sign.min(b.sign)).collect();
        require_none(&signs, |sign| sign.is_lt(), "lies outside −1..1; leave it out or scale it down")?;
        self.twice_the_angle_of_roots(&a.0, &b.0).await
    }

    /// Computes π/2 − [`arccos`](Self::arccos).
    pub async fn arcsin(&self, x: &Shared) -> Result<Shared> {
        self.scalar(FRAC_PI_2)?.sub(&self.arccos(x).await?)
    }

    /// Computes arccos(1/x), in five rounds. It reveals x + 1, x − 1, their roots and √|x|, each under a mask. Near ±1
    /// that tells the sign.
    ///
    /// Domain: |x| ≥ 1. A value up to 4e-13 short counts as ±1, and any other is an error.
    pub async fn arcsec(&self, x: &Shared) -> Result<Shared> {
        let one = self.scalar(1.0)?;
        let factors = [x.add(&one)?, x.sub(&one)?];
        let [a, b] = factors.each_ref().map(|factor| self.to_multiplicative_unchecked(factor, true, ARCSEC_TOLERANCE));
        let (a, b) = try_join(a, b).await?;
        // Within the domain the two signs agree, unless a factor is zero.
        let signs = a.0.sign.add(&b.0.sign)?;
        let differ = signs.values.iter().zip(a.1.iter().zip(&b.1));
        let differ =
            differ.map(|(&sign, (a, b))| if a.sign.is_eq() || b.sign.is_eq() { Wide::ZERO } else { sign << 7 });
        let (differ, angle) =
            join(self.inner.open_wide(1, differ.collect()), self.twice_the_angle_of_roots(&a.0, &b.0)).await;
        require_none(&differ, |differ| differ.bit(7), "lies between −1 and 1; leave it out or scale it up")?;
        angle
    }

    /// Computes π/2 − [`arcsec`](Self::arcsec).
    pub async fn arccsc(&self, x: &Shared) -> Result<Shared> {
        self.scalar(FRAC_PI_2)?.sub(&self.arcsec(x).await?)
    }

    /// Computes 2·arg(√|a| + i·√|b|), in three rounds.
    async fn twice_the_angle_of_roots(&self, a: &Multiplicative, b: &Multiplicative) -> Result<Shared> {
        let roots = [a, b].map(|square| Multiplicative::positive(square.logarithm.times(0.5, 1)));
        let (real, imaginary) = try_join(self.to_additive(&roots[0]), self.to_additive(&roots[1])).await?;
        Ok(self.angle(&real, &imaginary, -0.125).await?.times(2.0 * TAU, RADIAN_BITS))
    }

    /// Computes the angle in turns, which must lie within half a turn above `least`.
    async fn angle(&self, real: &Shared, imaginary: &Shared, least: f64) -> Result<Shared> {
        let material = self.take_each::<8>(Need::Angle, real.len()).await?;
        let masks = |part: usize| material.iter().map(move |item| item[part]);
        let (x, y) = join(self.open_masked(real, masks(0)), self.open_masked(imaginary, masks(1))).await;
        let rotated = material
            .iter()
            .zip(x.into_iter().zip(y))
            .flat_map(|(&[_, _, a, b, e, f, ..], (x, y))| [a * x - b * y - e, b * x + a * y - f]);
        let rotated = self.reveal(rotated).await;
        let least = Wide::encode(least, TURN_BITS);
        let angles = rotated.as_chunks().0.iter().zip(&material).map(|(&[x, y], &[.., phi, phi_top])| {
            let c = (Wide::encode(libm::atan2(y, x) / TAU, TURN_BITS) - least).low(TURN_BITS);
            let wrap = if c.bit(TURN_BITS - 1) { Wide::ZERO } else { phi_top << TURN_BITS };
            self.public(c + least) - phi + wrap
        });
        Ok(Shared::new(real.shape(), TURN_BITS, angles))
    }
}
