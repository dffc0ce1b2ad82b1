//! Eight elements of Z_2^128 that move as one. Each is a low and a high word, in the same lane of two vectors.

use std::ops::{Add, Mul, Shl, Sub};

use bytemuck::{Pod, Zeroable};

use super::{LANES, Vector, pack, tabulate};

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Long {
    pub low: Vector,
    pub high: Vector,
}

impl Long {
    pub const ZERO: Self = Self { low: Vector::ZERO, high: Vector::ZERO };

    #[inline(always)]
    pub fn splat(value: u128) -> Self {
        Self { low: Vector::splat(value as u64), high: Vector::splat((value >> 64) as u64) }
    }

    #[inline(always)]
    pub fn unsigned(low: Vector) -> Self {
        Self { low, high: Vector::ZERO }
    }

    /// The signed numbers in the low `bits` bits of `words`.
    #[inline(always)]
    pub fn signed(words: Vector, bits: u32) -> Self {
        let sign = Vector::splat(1 << (bits - 1));
        let low = (words + sign).low(bits) - sign;
        Self { low, high: -(low >> 63) }
    }

    /// The element in each lane.
    pub fn lanes(self) -> [u128; LANES] {
        std::array::from_fn(|lane| u128::from(self.high.0[lane]) << 64 | u128::from(self.low.0[lane]))
    }

    /// The 64 bits from bit `offset` up.
    #[inline(always)]
    pub fn word_at(self, offset: u32) -> Vector {
        match offset {
            0 => self.low,
            1..64 => (self.low >> offset) | (self.high << (64 - offset)),
            _ => self.high >> (offset - 64),
        }
    }

    /// The low `bits` bits.
    #[inline(always)]
    pub fn low_bits(self, bits: u32) -> Self {
        let [low, high] = halves(bits);
        Self { low: self.low.low(low), high: self.high.low(high) }
    }

    /// The bytes that the low `bits` bits of so many `rows` take.
    pub fn packed_size(rows: usize, bits: u32) -> usize {
        halves(bits).into_iter().map(|bits| pack::size(rows, bits)).sum()
    }

    /// Appends the low `bits` bits of `rows`: first those of all low words, and then those of all high ones.
    pub fn pack(rows: &[Self], bits: u32, out: &mut Vec<u8>) {
        for (half, bits) in halves(bits).into_iter().enumerate().filter(|&(_, bits)| bits > 0) {
            let words: &[Vector] = bytemuck::cast_slice(rows);
            let words = tabulate(
                rows.len(),
                #[inline(always)]
                |row| words[2 * row + half],
            );
            pack::pack(&words, bits, out);
        }
    }

    /// Reads so many `rows` that were packed. Their other bits are zero.
    pub fn unpack(mut bytes: &[u8], rows: usize, bits: u32) -> Vec<Self> {
        let [low, high] = halves(bits).map(|bits| pack::Rows::take(&mut bytes, rows, bits));
        tabulate(
            rows,
            #[inline(always)]
            |row| Self { low: low.get(row), high: high.get(row) }.low_bits(bits),
        )
    }
}

/// How many of so many low `bits` lie in the low word, and how many in the high one.
#[inline(always)]
fn halves(bits: u32) -> [u32; 2] {
    [bits.min(64), bits.saturating_sub(64)]
}

impl Add for Long {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        let low = self.low + other.low;
        let carry = ((self.low & other.low) | ((self.low | other.low) & !low)) >> 63;
        Self { low, high: self.high + other.high + carry }
    }
}

impl Sub for Long {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        let low = self.low - other.low;
        let borrow = ((!self.low & other.low) | ((!self.low | other.low) & low)) >> 63;
        Self { low, high: self.high - other.high - borrow }
    }
}

/// The product with an unsigned word. No vector instruction gives a product's high word, so it is made of four halves.
impl Mul<Vector> for Long {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: Vector) -> Self {
        let [a_low, a_high] = [self.low.low(32), self.low >> 32];
        let [b_low, b_high] = [factor.low(32), factor >> 32];
        let bottom = a_low * b_low;
        let first = a_high * b_low + (bottom >> 32);
        let second = a_low * b_high + first.low(32);
        let top = a_high * b_high + (first >> 32) + (second >> 32);
        Self { low: (second << 32) | bottom.low(32), high: top + self.high * factor }
    }
}

impl Mul for Long {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let Self { low, high } = self * other.low;
        Self { low, high: high + self.low * other.high }
    }
}

impl Shl<u32> for Long {
    type Output = Self;

    #[inline(always)]
    fn shl(self, bits: u32) -> Self {
        match bits {
            0 => self,
            1..64 => Self { low: self.low << bits, high: (self.high << bits) | (self.low >> (64 - bits)) },
            _ => Self { low: Vector::ZERO, high: self.low << (bits - 64) },
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;
    use crate::dispatch::Level;

    #[test]
    fn every_level_computes_and_packs_as_u128_does() {
        let mut rng = StdRng::seed_from_u64(1);
        for bits in 0..128 {
            let mut word = || Vector(std::array::from_fn(|_| [0, 1, u64::MAX, rng.random()][rng.random_range(0..4)]));
            let [a, b] = [(); 2].map(|()| Long { low: word(), high: word() });
            let each = |f: &dyn Fn(u128, u128) -> u128| std::array::from_fn(|lane| f(a.lanes()[lane], b.lanes()[lane]));
            let wanted =
                [&u128::wrapping_add as &dyn Fn(_, _) -> _, &u128::wrapping_sub, &u128::wrapping_mul, &|a, _| {
                    a << bits
                }];
            for level in Level::available() {
                let found = level.run(
                    #[inline(always)]
                    || [a + b, a - b, a * b, a << bits],
                );
                assert_eq!(found.map(Long::lanes), wanted.map(each), "{level:?}");
            }
            let mut bytes = Vec::new();
            Long::pack(&[b, a, b], bits, &mut bytes);
            assert_eq!(bytes.len(), Long::packed_size(3, bits));
            assert_eq!(Long::unpack(&bytes, 3, bits)[1].lanes(), each(&|a, _| a & ((1 << bits) - 1)));
            assert_eq!(a.word_at(bits).0, each(&|a, _| a >> bits).map(|a| a as u64));
        }
    }
}
