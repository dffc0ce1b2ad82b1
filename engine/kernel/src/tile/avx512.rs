//! The tile for AVX-512: a whole panel and eight rows at a time.

use std::arch::x86_64::*;

use super::{Format, IFMA_BITS, Multiplier, ROWS, Registers, Sums, Tile, sum};

/// # Safety
/// The multiplier's level must be AVX-512, and the tile must pass the checks of [`Multiplier::multiply`].
#[target_feature(enable = "avx512f,avx512dq,avx512bw,avx512vl")]
pub(super) unsafe fn multiply(multiplier: Multiplier, tile: &Tile, sums: &mut [Sums]) {
    let uses_ifma = multiplier.level.has_ifma() && multiplier.bits <= IFMA_BITS;
    // SAFETY: the caller's promises are the same, and the level says whether there is IFMA.
    unsafe {
        match multiplier.format {
            Format::Narrow if uses_ifma => sum_with_ifma::<[__m256i; 2]>(tile, sums),
            Format::Wide if uses_ifma => sum_with_ifma::<[__m512i; 2]>(tile, sums),
            Format::Narrow => sum::<Ring<[__m256i; 2]>, ROWS>(tile, sums),
            Format::Wide => sum::<Ring<[__m512i; 2]>, ROWS>(tile, sums),
            Format::Single => sum::<Single, ROWS>(tile, sums),
            Format::Double => sum::<Double, ROWS>(tile, sums),
        }
    }
    multiplier.finish(tile.bias, sums);
}

/// # Safety
/// As for [`sum`].
#[target_feature(enable = "avx512f,avx512dq,avx512ifma")]
unsafe fn sum_with_ifma<W: Widen>(tile: &Tile, sums: &mut [Sums]) {
    // SAFETY: the caller's promises are the same.
    unsafe { sum::<Ifma<W>, ROWS>(tile, sums) }
}

/// Sixteen ring elements as a panel holds them.
trait Widen: bytemuck::Pod {
    /// # Safety
    /// The processor must have AVX-512 F.
    unsafe fn widen(self) -> [__m512i; 2];
}

impl Widen for [__m256i; 2] {
    #[inline]
    #[target_feature(enable = "avx512f")]
    unsafe fn widen(self) -> [__m512i; 2] {
        [_mm512_cvtepi32_epi64(self[0]), _mm512_cvtepi32_epi64(self[1])]
    }
}

impl Widen for [__m512i; 2] {
    #[inline]
    unsafe fn widen(self) -> [__m512i; 2] {
        self
    }
}

/// Products modulo 2^64.
struct Ring<W>(W);

impl<W: Widen> Registers for Ring<W> {
    type Stored = W;
    type Weights = [__m512i; 2];
    type Partial = [__m512i; 2];
    type Finished = [__m512i; 2];

    #[inline]
    #[target_feature(enable = "avx512f,avx512dq")]
    unsafe fn load(stored: &Self::Stored) -> Self::Weights {
        // SAFETY: this function has the feature.
        unsafe { stored.widen() }
    }

    #[inline]
    #[target_feature(enable = "avx512f,avx512dq")]
    unsafe fn mul_add(weights: Self::Weights, value: &u64, sums: Self::Partial) -> Self::Partial {
        let value = _mm512_set1_epi64(*value as i64);
        let half = |half: usize| _mm512_add_epi64(sums[half], _mm512_mullo_epi64(weights[half], value));
        [half(0), half(1)]
    }

    #[inline]
    #[target_feature(enable = "avx512f,avx512dq")]
    unsafe fn finish(sums: Self::Partial) -> Self::Finished {
        sums
    }
}

/// Products modulo 2^52, for which one instruction both multiplies and adds.
struct Ifma<W>(W);

impl<W: Widen> Registers for Ifma<W> {
    type Stored = W;
    type Weights = [__m512i; 2];
    type Partial = [__m512i; 2];
    type Finished = [__m512i; 2];

    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    unsafe fn load(stored: &Self::Stored) -> Self::Weights {
        // SAFETY: this function has the feature.
        unsafe { stored.widen() }
    }

    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    unsafe fn mul_add(weights: Self::Weights, value: &u64, sums: Self::Partial) -> Self::Partial {
        let value = _mm512_set1_epi64(*value as i64);
        [_mm512_madd52lo_epu64(sums[0], weights[0], value), _mm512_madd52lo_epu64(sums[1], weights[1], value)]
    }

    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    unsafe fn finish(sums: Self::Partial) -> Self::Finished {
        sums
    }
}

/// Products of `f32`.
struct Single;

impl Registers for Single {
    type Stored = __m512;
    type Weights = __m512;
    type Partial = __m512;
    type Finished = [__m512d; 2];

    #[inline]
    #[target_feature(enable = "avx512f,avx512dq")]
    unsafe fn load(stored: &Self::Stored) -> Self::Weights {
        *stored
    }

    #[inline]
    #[target_feature(enable = "avx512f,avx512dq")]
    unsafe fn mul_add(weights: Self::Weights, value: &u64, sums: Self::Partial) -> Self::Partial {
        _mm512_add_ps(sums, _mm512_mul_ps(weights, _mm512_set1_ps(bytemuck::cast_ref::<_, [f32; 2]>(value)[0])))
    }

    #[inline]
    #[target_feature(enable = "avx512f,avx512dq")]
    unsafe fn finish(sums: Self::Partial) -> Self::Finished {
        [_mm512_cvtps_pd(_mm512_castps512_ps256(sums)), _mm512_cvtps_pd(_mm512_extractf32x8_ps::<1>(sums))]
    }
}

/// Products of `f64`.
struct Double;

impl Registers for Double {
    type Stored = [__m512d; 2];
    type Weights = [__m512d; 2];
    type Partial = [__m512d; 2];
    type Finished = [__m512d; 2];

    #[inline]
    #[target_feature(enable = "avx512f,avx512dq")]
    unsafe fn load(stored: &Self::Stored) -> Self::Weights {
        *stored
    }

    #[inline]
    #[target_feature(enable = "avx512f,avx512dq")]
    unsafe fn mul_add(weights: Self::Weights, value: &u64, sums: Self::Partial) -> Self::Partial {
        let value = _mm512_set1_pd(f64::from_bits(*value));
        let half = |half: usize| _mm512_add_pd(sums[half], _mm512_mul_pd(weights[half], value));
        [half(0), half(1)]
    }

    #[inline]
    #[target_feature(enable = "avx512f,avx512dq")]
    unsafe fn finish(sums: Self::Partial) -> Self::Finished {
        sums
    }
}
