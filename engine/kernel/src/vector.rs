//! Eight ring elements that move as one, and bit slicing over them.
//!
//! A block of up to 512 values is 64 rows of eight lanes. Its bit plane b is one [`Vector`], in which bit `row`
//! of a lane is bit b of the value at that row and lane. So slicing never crosses lanes.

use std::ops::{Add, BitAnd, BitOr, BitXor, Mul, Neg, Not, Shl, Shr, Sub};

use bytemuck::{Pod, Zeroable};

use super::{dispatch::keep_lanes, vectorized};

pub const LANES: usize = 8;

/// Eight elements of Z_2^64. All arithmetic wraps.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Vector(pub [u64; LANES]);

impl Vector {
    pub const ZERO: Self = Self([0; LANES]);

    #[inline(always)]
    pub const fn splat(value: u64) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    pub fn widen(values: [u32; LANES]) -> Self {
        let mut wide = Self::ZERO;
        for (lane, value) in values.into_iter().enumerate() {
            wide.0[lane] = value.into();
        }
        wide
    }

    /// Row `row` of `values`, filled up with zeros past their end.
    #[inline(always)]
    pub fn load(values: &[u64], row: usize) -> Self {
        #[cold]
        fn partial(values: &[u64]) -> Vector {
            Vector(std::array::from_fn(|lane| values.get(lane).copied().unwrap_or(0)))
        }
        let (whole, rest) = values.as_chunks::<LANES>();
        match whole.get(row) {
            Some(lanes) => Self(*lanes),
            None => partial(rest),
        }
    }

    /// The first `count` values of `rows`.
    pub fn values(rows: &[Self], count: usize) -> &[u64] {
        &bytemuck::cast_slice(rows)[..count]
    }

    /// Calls `step(0)` to `step(count − 1)` with the best instruction set.
    #[inline(always)]
    pub fn for_each(count: usize, mut step: impl FnMut(usize)) {
        vectorized(
            #[inline(always)]
            || {
                for index in 0..count {
                    keep_lanes();
                    step(index);
                }
            },
        );
    }

    #[inline(always)]
    pub fn map(mut self, f: impl Fn(u64) -> u64) -> Self {
        for lane in 0..LANES {
            self.0[lane] = f(self.0[lane]);
        }
        self
    }

    #[inline(always)]
    pub fn zip(mut self, other: Self, f: impl Fn(u64, u64) -> u64) -> Self {
        for lane in 0..LANES {
            self.0[lane] = f(self.0[lane], other.0[lane]);
        }
        self
    }

    /// Bit `index` of each lane, as 0 or 1.
    #[inline(always)]
    pub fn bit(self, index: u32) -> Self {
        (self >> index) & Self::splat(1)
    }

    /// The low `bits` bits of each lane.
    #[inline(always)]
    pub fn low(self, bits: u32) -> Self {
        self & Self::splat(low_mask(bits))
    }

    /// `yes` where `self` has ones and `no` elsewhere.
    #[inline(always)]
    pub fn select(self, yes: Self, no: Self) -> Self {
        no ^ (self & (yes ^ no))
    }
}

macro_rules! lanewise {
    ($($operator:ident $method:ident $lane:expr;)*) => {$(
        impl $operator for Vector {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, $lane)
            }
        }
    )*};
}

lanewise! {
    Add add u64::wrapping_add;
    Sub sub u64::wrapping_sub;
    Mul mul u64::wrapping_mul;
    BitAnd bitand u64::bitand;
    BitOr bitor u64::bitor;
    BitXor bitxor u64::bitxor;
}

impl Not for Vector {
    type Output = Self;
    #[inline(always)]
    fn not(self) -> Self {
        self.map(u64::not)
    }
}

impl Neg for Vector {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        self.map(u64::wrapping_neg)
    }
}

impl Shl<u32> for Vector {
    type Output = Self;
    #[inline(always)]
    fn shl(self, bits: u32) -> Self {
        self.map(|lane| lane << bits)
    }
}

impl Shr<u32> for Vector {
    type Output = Self;
    #[inline(always)]
    fn shr(self, bits: u32) -> Self {
        self.map(|lane| lane >> bits)
    }
}

/// The rows `row(0)` to `row(count − 1)`, computed with the best instruction set.
#[inline(always)]
pub fn tabulate<T: Copy>(count: usize, mut row: impl FnMut(usize) -> T) -> Vec<T> {
    let mut rows = Vec::with_capacity(count);
    let slots = &mut rows.spare_capacity_mut()[..count];
    vectorized(
        #[inline(always)]
        move || {
            for (index, slot) in slots.iter_mut().enumerate() {
                keep_lanes();
                slot.write(row(index));
            }
        },
    );
    // SAFETY: the loop wrote the first `count` rows.
    unsafe { rows.set_len(count) };
    rows
}

/// Appends `values` to `out`, which has room for them. Unlike `extend`, it is inlined into [`vectorized`] code.
#[inline(always)]
pub fn append<T: Copy>(out: &mut Vec<T>, values: impl ExactSizeIterator<Item = T>) {
    let mut length = out.len();
    for (slot, value) in out.spare_capacity_mut()[..values.len()].iter_mut().zip(values) {
        slot.write(value);
        length += 1;
    }
    // SAFETY: the loop wrote every element up to `length`.
    unsafe { out.set_len(length) };
}

/// Appends the first `count` values of the rows `row(0)`, `row(1)` and so on, computed with the best instruction set.
#[inline(always)]
pub fn append_rows(values: &mut Vec<u64>, count: usize, mut row: impl FnMut(usize) -> Vector) {
    let rows = count.div_ceil(LANES);
    values.reserve(rows * LANES);
    let slots = &mut values.spare_capacity_mut().as_chunks_mut::<LANES>().0[..rows];
    vectorized(
        #[inline(always)]
        move || {
            for (index, slot) in slots.iter_mut().enumerate() {
                keep_lanes();
                let lanes = row(index).0;
                // SAFETY: the slot has the size and the alignment of eight words.
                unsafe { slot.as_mut_ptr().cast::<[u64; LANES]>().write(lanes) };
            }
        },
    );
    // SAFETY: the loop wrote at least `count` values.
    unsafe { values.set_len(values.len() + count) };
}

/// Asks for `rows[row]` to be brought into the cache, if there is one.
#[inline(always)]
pub fn prefetch<T>(rows: &[T], row: usize) {
    prefetch_address(rows.as_ptr().wrapping_add(row));
}

#[inline(always)]
pub(super) fn prefetch_address<T>(_address: *const T) {
    // SAFETY: a prefetch of any address is harmless, and every x86-64 has the instruction.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(_address.cast());
    }
}

/// The low `bits` bit planes of at most 64 rows.
pub fn bit_planes(rows: &[Vector], bits: u32) -> Vec<Vector> {
    // A 64×64 bit transposition by halves. Once the wanted planes lie in one half, the other is left alone.
    let low = Vector::splat(u32::MAX.into());
    let row = |index: usize| *rows.get(index).unwrap_or(&Vector::ZERO);
    let mut square = tabulate(
        bits.next_multiple_of(32) as usize,
        #[inline(always)]
        |index| match index {
            ..32 => low.select(row(index), row(index + 32) << 32),
            _ => low.select(row(index - 32) >> 32, row(index)),
        },
    );
    for half in [16, 8, 4, 2, 1] {
        let square = &mut square[..];
        let mask = Vector::splat(u64::MAX / ((1 << half) + 1));
        Vector::for_each(
            (bits as usize).next_multiple_of(2 * half) / 2,
            #[inline(always)]
            |pair| {
                let upper = (pair & !(half - 1)) * 2 + (pair & (half - 1));
                let a = square[upper];
                let b = square[upper + half];
                square[upper] = mask.select(a, b << half as u32);
                square[upper + half] = mask.select(a >> half as u32, b);
            },
        );
    }
    square.truncate(bits as usize);
    square
}

/// The number whose low `bits` bits are set.
#[inline]
pub const fn low_mask(bits: u32) -> u64 {
    if bits >= 64 { u64::MAX } else { (1 << bits) - 1 }
}
