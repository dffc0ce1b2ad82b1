//! Samples the dealer's masks.
//!
//! No distribution is uniform on the reals, so a multiplicative mask hides a magnitude only in part. These are
//! log-uniform over 2^28, about eight decades.

use std::f64::consts::TAU;

use nalgebra::DMatrix;

use super::MASKED_BYTES;
use crate::share::{Prg, Wide, fixed::magnitude};

/// A multiplicative mask has this many fraction bits. That is more than most values have in all, so that no guess of a
/// value can be confirmed by dividing the product by it.
pub(super) const FACTOR_SCALE: u32 = 80;
pub(super) const SPAN_BITS: f64 = 28.0;

pub(super) struct Sampler<'a>(pub(super) &'a mut Prg);

impl Sampler<'_> {
    /// Draws an integer uniformly below 2^bits.
    pub(super) fn bits(&mut self, bits: u32) -> Wide {
        let mut drawn = [Wide::ZERO];
        self.0.fill(&mut drawn);
        drawn[0].low(bits)
    }

    /// Draws the uniform mask of a masked opening.
    pub(super) fn mask(&mut self) -> Wide {
        self.bits(8 * MASKED_BYTES as u32)
    }

    pub(super) fn masks(&mut self, count: usize) -> Vec<Wide> {
        (0..count).map(|_| self.mask()).collect()
    }

    /// Draws a number uniformly from 0..1.
    pub(super) fn unit(&mut self) -> f64 {
        self.bits(53).decode(53)
    }

    /// Draws the base-2 logarithm of a multiplicative mask.
    pub(super) fn log_factor(&mut self) -> f64 {
        SPAN_BITS * self.unit()
    }

    pub(super) fn sign(&mut self) -> f64 {
        if self.bits(1).bit(0) { -1.0 } else { 1.0 }
    }

    /// Encodes a multiplicative mask at `scale`, with random bits where f64 has none.
    pub(super) fn dithered(&mut self, value: f64, scale: u32) -> Wide {
        Wide::encode(value, scale) + self.bits((magnitude(value) + scale as i32 - 52).max(1) as u32)
    }

    /// Draws noise below the size of `factor`, because an exact product could be factored.
    pub(super) fn noise(&mut self, factor: f64) -> Wide {
        let size = self.unit() * factor.abs();
        self.dithered(size, FACTOR_SCALE)
    }

    /// Draws uniformly among the orthogonal matrices.
    pub(super) fn orthogonal(&mut self, size: usize) -> DMatrix<f64> {
        let mut gaussian = || (-2.0 * (1.0 - self.unit()).ln()).sqrt() * (TAU * self.unit()).cos();
        let mut q = DMatrix::from_fn(size, size, |_, _| gaussian()).qr().q();
        q.column_iter_mut().for_each(|mut column| column *= self.sign());
        q
    }
}
