//! Transposition, which takes a tensor from planes to lanes and back.

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;

use super::dispatch::{Level, Set};

/// A matrix of 64-bit elements whose rows begin `pitch` apart.
#[derive(Clone, Copy)]
pub(super) struct Matrix<'a> {
    pub(super) values: &'a [u64],
    pub(super) pitch: usize,
    pub(super) rows: usize,
    pub(super) columns: usize,
}

impl Matrix<'_> {
    /// Writes each column to `target` as a row. Those rows begin `pitch` apart.
    pub(super) fn transpose(self, level: Level, target: &mut [u64], pitch: usize) {
        // SAFETY: the slice is borrowed exclusively.
        unsafe { self.transpose_raw(level, target, pitch) }
    }

    /// Like [`Self::transpose`], for a target that may be uninitialised and shared.
    ///
    /// # Safety
    /// `target` must be allocated, and no other thread may use the elements that this writes.
    pub(super) unsafe fn transpose_raw(self, level: Level, target: *mut [u64], pitch: usize) {
        if self.rows == 0 || self.columns == 0 {
            return;
        }
        assert!((self.rows - 1) * self.pitch + self.columns <= self.values.len());
        assert!((self.columns - 1) * pitch + self.rows <= target.len());
        // SAFETY: both matrices are in bounds, and a level exists only where the processor has its features.
        unsafe {
            match level.set() {
                Set::Portable => self.one_by_one(0, 0, target.cast(), pitch),
                #[cfg(target_arch = "x86_64")]
                Set::Avx2 => self.by_fours(target.cast(), pitch),
                #[cfg(target_arch = "x86_64")]
                Set::Avx512 => self.by_eights(target.cast(), pitch),
            }
        }
    }

    /// Moves the elements outside the first `rows` × `columns`. Both matrices must be in bounds.
    #[inline(always)]
    unsafe fn one_by_one(self, rows: usize, columns: usize, target: *mut u64, pitch: usize) {
        for row in if columns == self.columns { rows } else { 0 }..self.rows {
            for column in if row < rows { columns } else { 0 }..self.columns {
                super::dispatch::keep_lanes();
                // SAFETY: the element is within both matrices.
                unsafe { *target.add(column * pitch + row) = *self.values.get_unchecked(row * self.pitch + column) };
            }
        }
    }

    /// Both matrices must be in bounds.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    unsafe fn by_fours(self, target: *mut u64, pitch: usize) {
        let rows = self.rows / 4 * 4;
        let columns = self.columns / 4 * 4;
        // SAFETY: each square lies within both matrices, and so does the rest.
        unsafe {
            for row in (0..rows).step_by(4) {
                for column in (0..columns).step_by(2) {
                    let from = self.values.as_ptr().add(row * self.pitch + column);
                    let even = _mm256_loadu2_m128i(from.add(2 * self.pitch).cast(), from.cast());
                    let odd = _mm256_loadu2_m128i(from.add(3 * self.pitch).cast(), from.add(self.pitch).cast());
                    let to = target.add(column * pitch + row);
                    _mm256_storeu_si256(to.cast(), _mm256_unpacklo_epi64(even, odd));
                    _mm256_storeu_si256(to.add(pitch).cast(), _mm256_unpackhi_epi64(even, odd));
                }
            }
            self.one_by_one(rows, columns, target, pitch);
        }
    }

    /// Both matrices must be in bounds.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f")]
    unsafe fn by_eights(self, target: *mut u64, pitch: usize) {
        let first = |count: usize| ((1u32 << count.min(8)) - 1) as __mmask8;
        for row in (0..self.rows).step_by(8) {
            let rows = self.rows - row;
            for column in (0..self.columns).step_by(8) {
                let columns = self.columns - column;
                let mut square = [_mm512_setzero_si512(); 8];
                for (at, line) in square.iter_mut().enumerate() {
                    let from = self.values.as_ptr().wrapping_add((row + at.min(rows - 1)) * self.pitch + column);
                    // SAFETY: the row is one of the matrix, and the mask leaves out what lies beyond its end.
                    *line = unsafe { _mm512_maskz_loadu_epi64(first(columns), from.cast()) };
                }
                for (at, line) in transpose_square(square).into_iter().enumerate() {
                    if at < columns {
                        // SAFETY: the row is one of the target, and the mask leaves out what lies beyond its end.
                        unsafe {
                            _mm512_mask_storeu_epi64(target.add((column + at) * pitch + row).cast(), first(rows), line)
                        };
                    }
                }
            }
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[inline]
#[target_feature(enable = "avx512f")]
fn transpose_square([a, b, c, d, e, f, g, h]: [__m512i; 8]) -> [__m512i; 8] {
    let elements = |x, y| (_mm512_unpacklo_epi64(x, y), _mm512_unpackhi_epi64(x, y));
    let pairs = |x, y| (_mm512_shuffle_i64x2::<0b1000_1000>(x, y), _mm512_shuffle_i64x2::<0b1101_1101>(x, y));
    let [(a, b), (c, d), (e, f), (g, h)] = [elements(a, b), elements(c, d), elements(e, f), elements(g, h)];
    let [(a, c), (b, d), (e, g), (f, h)] = [pairs(a, c), pairs(b, d), pairs(e, g), pairs(f, h)];
    let [(a, e), (b, f), (c, g), (d, h)] = [pairs(a, e), pairs(b, f), pairs(c, g), pairs(d, h)];
    [a, b, c, d, e, f, g, h]
}
