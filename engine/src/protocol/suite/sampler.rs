//! The dealer's draws.
//!
//! No distribution is uniform on the reals, so a multiplicative mask hides a magnitude only in part. These are
//! log-uniform over 2^28, about eight decades.

use std::f64::consts::TAU;

use nalgebra::DMatrix;

use super::READING_BYTES;
use crate::share::{Prg, Wide, fixed::magnitude};

/// A factor has this many bits below the point: more than most readings have in all, so that no guess of a reading
/// can be confirmed by dividing the product by it.
pub(super) const FACTOR_SCALE: u32 = 80;
const SPAN_BITS: f64 = 28.0;

pub(super) struct Coins<'a>(pub(super) &'a mut Prg);

impl Coins<'_> {
    /// Uniform below 2^bits.
    pub(super) fn bits(&mut self, bits: u32) -> Wide {
        let mut drawn = [Wide::ZERO];
        self.0.fill(&mut drawn);
        drawn[0].low(bits)
    }

    /// The mask of a reading.
    pub(super) fn mask(&mut self) -> Wide {
        self.bits(8 * READING_BYTES as u32)
    }

    /// Uniform in 0..1.
    pub(super) fn unit(&mut self) -> f64 {
        self.bits(53).decode(53)
    }

    /// The base-2 logarithm of a multiplicative mask.
    pub(super) fn log_factor(&mut self) -> f64 {
        SPAN_BITS * self.unit()
    }

    pub(super) fn sign(&mut self) -> f64 {
        if self.bits(1).bit(0) { -1.0 } else { 1.0 }
    }

    /// `value` at `scale`, with random bits where f64 has none.
    pub(super) fn dithered(&mut self, value: f64, scale: u32) -> Wide {
        Wide::encode(value, scale) + self.bits((magnitude(value) + scale as i32 - 52).max(1) as u32)
    }

    /// Noise below a factor of size `factor`. An exact product could be factored.
    pub(super) fn noise(&mut self, factor: f64) -> Wide {
        let size = self.unit() * factor.abs();
        self.dithered(size, FACTOR_SCALE)
    }

    /// Uniform among the orthogonal matrices.
    pub(super) fn orthogonal(&mut self, size: usize) -> DMatrix<f64> {
        let mut gaussian = || (-2.0 * (1.0 - self.unit()).ln()).sqrt() * (TAU * self.unit()).cos();
        let mut q = DMatrix::from_fn(size, size, |_, _| gaussian()).qr().q();
        q.column_iter_mut().for_each(|mut column| column *= self.sign());
        q
    }
}
