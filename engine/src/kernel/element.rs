//! What the linear layers compute with: ring elements for shares, f64 for plain evaluation.

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;

#[cfg(target_arch = "x86_64")]
const ODD_HALVES: i32 = 0b1010_1010;

pub(crate) trait Element: bytemuck::Pod + Default + PartialEq + Send + Sync {
    /// Whether this is the ring.
    const WRAPS: bool;

    fn plus(self, other: Self) -> Self;
    fn times(self, other: Self) -> Self;

    /// `self` × `values` + `sums`, in each of eight lanes. The sums are kept in a form that suits the element.
    ///
    /// # Safety
    /// The processor must have AVX2.
    #[cfg(target_arch = "x86_64")]
    unsafe fn mul_add_avx2(&self, values: [__m256i; 2], sums: [__m256i; 3]) -> [__m256i; 3];

    /// The eight lanes of such `sums`.
    ///
    /// # Safety
    /// The processor must have AVX2.
    #[cfg(target_arch = "x86_64")]
    unsafe fn lanes_avx2(sums: [__m256i; 3]) -> [__m256i; 2];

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

    /// AVX2 multiplies only halves. The products of a low and a high half count modulo 2^32, so all eight lanes' fit
    /// one register.
    #[cfg(target_arch = "x86_64")]
    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn mul_add_avx2(&self, [first, second]: [__m256i; 2], sums: [__m256i; 3]) -> [__m256i; 3] {
        let lows = _mm256_blend_epi32::<ODD_HALVES>(first, _mm256_slli_epi64::<32>(second));
        let highs = _mm256_blend_epi32::<ODD_HALVES>(_mm256_srli_epi64::<32>(first), second);
        let [low, high] = *bytemuck::cast_ref::<_, [i32; 2]>(self);
        let low = _mm256_set1_epi32(low);
        let high = _mm256_set1_epi32(high);
        let crossed = _mm256_add_epi32(sums[2], _mm256_mullo_epi32(high, lows));
        [
            _mm256_add_epi64(sums[0], _mm256_mul_epu32(low, lows)),
            _mm256_add_epi64(sums[1], _mm256_mul_epu32(low, second)),
            _mm256_add_epi32(crossed, _mm256_mullo_epi32(low, highs)),
        ]
    }

    #[cfg(target_arch = "x86_64")]
    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn lanes_avx2([first, second, crossed]: [__m256i; 3]) -> [__m256i; 2] {
        let of_second = _mm256_blend_epi32::<ODD_HALVES>(_mm256_setzero_si256(), crossed);
        [_mm256_add_epi64(first, _mm256_slli_epi64::<32>(crossed)), _mm256_add_epi64(second, of_second)]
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
    unsafe fn mul_add_avx2(&self, values: [__m256i; 2], sums: [__m256i; 3]) -> [__m256i; 3] {
        let half = |half: usize| {
            let product = _mm256_mul_pd(_mm256_set1_pd(*self), _mm256_castsi256_pd(values[half]));
            _mm256_castpd_si256(_mm256_add_pd(_mm256_castsi256_pd(sums[half]), product))
        };
        [half(0), half(1), sums[2]]
    }

    #[cfg(target_arch = "x86_64")]
    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn lanes_avx2([first, second, _]: [__m256i; 3]) -> [__m256i; 2] {
        [first, second]
    }

    #[cfg(target_arch = "x86_64")]
    #[inline]
    #[target_feature(enable = "avx512f,avx512dq")]
    unsafe fn mul_add_avx512(self, values: __m512i, sum: __m512i) -> __m512i {
        let product = _mm512_mul_pd(_mm512_set1_pd(self), _mm512_castsi512_pd(values));
        _mm512_castpd_si512(_mm512_add_pd(_mm512_castsi512_pd(sum), product))
    }
}
