//! What the linear layers compute with: ring elements for shares, f64 for plain evaluation.

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;

pub(crate) trait Element: bytemuck::Pod + Default + PartialEq + Send + Sync {
    /// Whether this is the ring.
    const WRAPS: bool;

    fn plus(self, other: Self) -> Self;
    fn times(self, other: Self) -> Self;

    /// `self` × `values` + `sum`, in each lane.
    ///
    /// # Safety
    /// The processor must have AVX2.
    #[cfg(target_arch = "x86_64")]
    unsafe fn mul_add_avx2(self, values: __m256i, sum: __m256i) -> __m256i;

    /// # Safety
    /// The processor must have AVX-512 F and DQ.
    #[cfg(target_arch = "x86_64")]
    unsafe fn mul_add_avx512(self, values: __m512i, sum: __m512i) -> __m512i;
}

impl Element for u64 {
    const WRAPS: bool = true;

    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        self.wrapping_add(other)
    }

    #[inline(always)]
    fn times(self, other: Self) -> Self {
        self.wrapping_mul(other)
    }

    #[cfg(target_arch = "x86_64")]
    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn mul_add_avx2(self, values: __m256i, sum: __m256i) -> __m256i {
        let scalar = _mm256_set1_epi64x(self as i64);
        let high_by_low = _mm256_mul_epu32(_mm256_srli_epi64::<32>(scalar), values);
        let crossed = _mm256_add_epi64(high_by_low, _mm256_mul_epu32(scalar, _mm256_srli_epi64::<32>(values)));
        _mm256_add_epi64(sum, _mm256_add_epi64(_mm256_mul_epu32(scalar, values), _mm256_slli_epi64::<32>(crossed)))
    }

    #[cfg(target_arch = "x86_64")]
    #[inline]
    #[target_feature(enable = "avx512f,avx512dq")]
    unsafe fn mul_add_avx512(self, values: __m512i, sum: __m512i) -> __m512i {
        _mm512_add_epi64(sum, _mm512_mullo_epi64(_mm512_set1_epi64(self as i64), values))
    }
}

// Never fused, so that every processor calibrates a model to the same bits.
impl Element for f64 {
    const WRAPS: bool = false;

    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        self + other
    }

    #[inline(always)]
    fn times(self, other: Self) -> Self {
        self * other
    }

    #[cfg(target_arch = "x86_64")]
    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn mul_add_avx2(self, values: __m256i, sum: __m256i) -> __m256i {
        let product = _mm256_mul_pd(_mm256_set1_pd(self), _mm256_castsi256_pd(values));
        _mm256_castpd_si256(_mm256_add_pd(_mm256_castsi256_pd(sum), product))
    }

    #[cfg(target_arch = "x86_64")]
    #[inline]
    #[target_feature(enable = "avx512f,avx512dq")]
    unsafe fn mul_add_avx512(self, values: __m512i, sum: __m512i) -> __m512i {
        let product = _mm512_mul_pd(_mm512_set1_pd(self), _mm512_castsi512_pd(values));
        _mm512_castpd_si512(_mm512_add_pd(_mm512_castsi512_pd(sum), product))
    }
}
