//! The tile for AVX2, which has 16 registers and multiplies only 32-bit halves.
//!
//! A product with a high half counts modulo 2^32, so eight lanes of those fit one register.

use std::arch::x86_64::*;

use super::{Format, Multiplier, Registers, Sums, Tile, sum};

const ODD_HALVES: i32 = 0b1010_1010;

/// # Safety
/// The multiplier's level must be AVX2, and the tile must pass the checks of [`Multiplier::multiply`].
#[target_feature(enable = "avx2")]
pub(super) unsafe fn multiply(multiplier: Multiplier, tile: &Tile, sums: &mut [Sums]) {
    // SAFETY: the caller's promises are the same.
    unsafe {
        match multiplier.format {
            Format::Narrow => sum::<Narrow, 4>(tile, sums),
            Format::Wide => sum::<Wide, 4>(tile, sums),
            Format::Single => sum::<Single, 4>(tile, sums),
            Format::Double => sum::<Double, 4>(tile, sums),
        }
    }
    multiplier.finish(tile.bias, sums);
}

/// Halves for which `value` = low + 2^32·high when the low one is read as a signed number.
#[inline(always)]
pub(super) fn signed_halves(value: u64) -> u64 {
    value.wrapping_add((value & 1 << 31) << 1)
}

/// The low and the high half of `value`, each in all eight lanes.
#[inline]
#[target_feature(enable = "avx2")]
fn broadcast_halves(value: &u64) -> [__m256i; 2] {
    let [low, high] = bytemuck::cast_ref::<_, [f32; 2]>(value);
    [_mm256_castps_si256(_mm256_set1_ps(*low)), _mm256_castps_si256(_mm256_set1_ps(*high))]
}

/// Adds the even lanes of `crossed` to the high halves of `first`, and the odd lanes to those of `second`.
#[inline]
#[target_feature(enable = "avx2")]
fn join([first, second, crossed]: [__m256i; 3]) -> [__m256i; 2] {
    let of_second = _mm256_blend_epi32::<ODD_HALVES>(_mm256_setzero_si256(), crossed);
    [_mm256_add_epi64(first, _mm256_slli_epi64::<32>(crossed)), _mm256_add_epi64(second, of_second)]
}

/// Eight `i32` weights times [`signed_halves`]: three multiplications.
struct Narrow;

impl Registers for Narrow {
    type Stored = __m256i;
    type Weights = [__m256i; 2];
    type Partial = [__m256i; 3];
    type Finished = [__m256i; 2];

    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn load(&stored: &Self::Stored) -> Self::Weights {
        [stored, _mm256_castps_si256(_mm256_movehdup_ps(_mm256_castsi256_ps(stored)))]
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn mul_add([all, odd]: Self::Weights, value: &u64, sums: Self::Partial) -> Self::Partial {
        let [low, high] = broadcast_halves(value);
        [
            _mm256_add_epi64(sums[0], _mm256_mul_epi32(all, low)),
            _mm256_add_epi64(sums[1], _mm256_mul_epi32(odd, low)),
            _mm256_add_epi32(sums[2], _mm256_mullo_epi32(all, high)),
        ]
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn finish(sums: Self::Partial) -> Self::Finished {
        let [even, odd] = join(sums);
        let first = _mm256_unpacklo_epi64(even, odd);
        let second = _mm256_unpackhi_epi64(even, odd);
        [_mm256_permute2x128_si256::<0x20>(first, second), _mm256_permute2x128_si256::<0x31>(first, second)]
    }
}

/// Eight weights of 64 bits: four multiplications.
struct Wide;

impl Registers for Wide {
    type Stored = [__m256i; 2];
    type Weights = [__m256i; 3];
    type Partial = [__m256i; 3];
    type Finished = [__m256i; 2];

    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn load(&[first, second]: &Self::Stored) -> Self::Weights {
        let lows = _mm256_blend_epi32::<ODD_HALVES>(first, _mm256_slli_epi64::<32>(second));
        let highs = _mm256_blend_epi32::<ODD_HALVES>(_mm256_srli_epi64::<32>(first), second);
        [lows, highs, second]
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn mul_add([lows, highs, second]: Self::Weights, value: &u64, sums: Self::Partial) -> Self::Partial {
        let [low, high] = broadcast_halves(value);
        let crossed = _mm256_add_epi32(sums[2], _mm256_mullo_epi32(lows, high));
        [
            _mm256_add_epi64(sums[0], _mm256_mul_epu32(lows, low)),
            _mm256_add_epi64(sums[1], _mm256_mul_epu32(second, low)),
            _mm256_add_epi32(crossed, _mm256_mullo_epi32(highs, low)),
        ]
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn finish(sums: Self::Partial) -> Self::Finished {
        join(sums)
    }
}

/// Products of `f32`, for a whole panel.
struct Single;

impl Registers for Single {
    type Stored = [__m256; 2];
    type Weights = [__m256; 2];
    type Partial = [__m256; 2];
    type Finished = [__m256d; 4];

    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn load(stored: &Self::Stored) -> Self::Weights {
        *stored
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn mul_add(weights: Self::Weights, value: &u64, sums: Self::Partial) -> Self::Partial {
        let value = _mm256_set1_ps(bytemuck::cast_ref::<_, [f32; 2]>(value)[0]);
        let half = |half: usize| _mm256_add_ps(sums[half], _mm256_mul_ps(weights[half], value));
        [half(0), half(1)]
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn finish(sums: Self::Partial) -> Self::Finished {
        let [a, b, c, d]: [__m128; 4] = bytemuck::cast(sums);
        [_mm256_cvtps_pd(a), _mm256_cvtps_pd(b), _mm256_cvtps_pd(c), _mm256_cvtps_pd(d)]
    }
}

/// Products of `f64`.
struct Double;

impl Registers for Double {
    type Stored = [__m256d; 2];
    type Weights = [__m256d; 2];
    type Partial = [__m256d; 2];
    type Finished = [__m256d; 2];

    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn load(stored: &Self::Stored) -> Self::Weights {
        *stored
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn mul_add(weights: Self::Weights, value: &u64, sums: Self::Partial) -> Self::Partial {
        let value = _mm256_set1_pd(f64::from_bits(*value));
        let half = |half: usize| _mm256_add_pd(sums[half], _mm256_mul_pd(weights[half], value));
        [half(0), half(1)]
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn finish(sums: Self::Partial) -> Self::Finished {
        sums
    }
}
