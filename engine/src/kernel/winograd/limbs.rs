//! Products of shares and small weights for AVX2, which has no 64-bit multiplication: half the instructions.
//!
//! A share is low + 2^k·high. The sum of low × weight stays below 2^51, so f64 holds it exactly. The sum of
//! high × weight is taken modulo 2^32. Together they give the ring's sum in its low k + 32 bits.

use std::{arch::x86_64::*, ops::Range};

use super::{POINTS, ROWS};
use crate::{
    kernel::{
        LANES, Vector,
        dispatch::{Level, Set},
    },
    share::fixed::low_mask,
};

const SUM_BITS: u32 = 51;
/// Within 2^51 of this, an f64 is an integer and its bits count in ones.
const ANCHOR: f64 = (3u64 << SUM_BITS) as f64;

/// Transformed weights that fit 32 bits. They exist only where the processor has AVX2 and FMA.
pub(super) struct SmallWeights {
    /// `[point][row of eight filters][channel]`
    weights: Vec<[i32; LANES]>,
    channels: usize,
    low_bits: u32,
}

impl SmallWeights {
    /// Converts `weights`, which is `[point][channel][filter]`, if `level` gains by it and the sums will be right in
    /// `bits` bits.
    pub(super) fn new(level: Level, weights: &[Vector], channels: usize, bits: u32) -> Option<Self> {
        if level.set() != Set::Avx2 {
            return None;
        }
        let low_bits = bits.saturating_sub(32);
        let breadth = weights.len() / POINTS / channels;
        let mut small = Vec::with_capacity(weights.len());
        for weights in weights.chunks(channels * breadth) {
            for row in 0..breadth {
                let mut totals = [0; LANES];
                for weights in weights[row..].iter().step_by(breadth) {
                    let mut lanes = [0; LANES];
                    for lane in 0..LANES {
                        lanes[lane] = i32::try_from(weights.0[lane] as i64).ok()?;
                        totals[lane] += u64::from(lanes[lane].unsigned_abs());
                    }
                    small.push(lanes);
                }
                if totals.iter().any(|&total| total > 1 << (SUM_BITS - low_bits)) {
                    return None;
                }
            }
        }
        Some(Self { weights: small, channels, low_bits })
    }

    /// Fills `products`, `[point][patch][row]`, from `spread`, `[point][patch][channel]`, for `band` patches.
    pub(super) fn multiply(&self, band: usize, rows: Range<usize>, spread: &[Vector], products: &mut [Vector]) {
        // SAFETY: `new` saw the level that has the features.
        unsafe { self.multiply_avx2(band, rows, spread, products) }
    }

    #[target_feature(enable = "avx2,fma")]
    fn multiply_avx2(&self, band: usize, rows: Range<usize>, spread: &[Vector], products: &mut [Vector]) {
        let pitch = self.channels.next_multiple_of(LANES);
        let mask = low_mask(self.low_bits);
        let size = band.next_multiple_of(ROWS) * pitch;
        let mut lows = vec![0.0; size];
        let mut highs = vec![0; size];
        let operands = spread.chunks(spread.len() / POINTS).zip(self.weights.chunks(self.weights.len() / POINTS));
        for ((spread, weights), products) in operands.zip(products.chunks_mut(products.len() / POINTS)) {
            for ((low, high), &share) in lows.iter_mut().zip(&mut highs).zip(bytemuck::cast_slice::<_, u64>(spread)) {
                *low = f64::from_bits(ANCHOR.to_bits() + (share & mask)) - ANCHOR;
                *high = (share >> self.low_bits) as i32;
            }
            for (row, weights) in weights.chunks(self.channels).skip(rows.start).take(rows.len()).enumerate() {
                for first in (0..band).step_by(ROWS) {
                    let sums = self.tile(weights, &lows[first * pitch..], &highs[first * pitch..], pitch);
                    for (patch, sums) in sums.into_iter().enumerate() {
                        products[(first + patch) * rows.len() + row] = sums;
                    }
                }
            }
        }
    }

    /// Applies eight filters to the patches that begin at each `pitch`.
    #[inline]
    #[target_feature(enable = "avx2,fma")]
    fn tile(&self, weights: &[[i32; LANES]], lows: &[f64], highs: &[i32], pitch: usize) -> [Vector; ROWS] {
        let mut patches = [(lows, highs); ROWS];
        for (patch, limbs) in patches.iter_mut().enumerate() {
            *limbs = (&lows[patch * pitch..][..weights.len()], &highs[patch * pitch..][..weights.len()]);
        }
        let mut sums = [([_mm256_set1_pd(ANCHOR); 2], _mm256_setzero_si256()); ROWS];
        for (channel, &weights) in weights.iter().enumerate() {
            let [first, second]: [__m128i; 2] = bytemuck::cast(weights);
            let floats = [_mm256_cvtepi32_pd(first), _mm256_cvtepi32_pd(second)];
            for ((of_lows, of_highs), (lows, highs)) in sums.iter_mut().zip(patches) {
                let low = _mm256_set1_pd(lows[channel]);
                let high = _mm256_set1_epi32(highs[channel]);
                *of_lows = [_mm256_fmadd_pd(low, floats[0], of_lows[0]), _mm256_fmadd_pd(low, floats[1], of_lows[1])];
                *of_highs = _mm256_add_epi32(*of_highs, _mm256_mullo_epi32(high, bytemuck::cast(weights)));
            }
        }
        let mut joined = [Vector::ZERO; ROWS];
        for (joined, (of_lows, of_highs)) in joined.iter_mut().zip(sums) {
            let of_lows = Vector(bytemuck::cast(of_lows)) - Vector::splat(ANCHOR.to_bits());
            *joined = of_lows + (Vector::widen(bytemuck::cast(of_highs)) << self.low_bits);
        }
        joined
    }
}
