//! The ring Z_2^256, for the elementary functions and matrices.

use std::ops::{Add, Mul, Neg, Shl, Shr, Sub};

use bytemuck::{Pod, Zeroable};
use ethnum::{AsI256, U256};

use super::fixed::power;

/// An element of Z_2^256. All arithmetic wraps. There is no `Debug`, as most of these are shares.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(transparent)]
pub struct Wide([u128; 2]);

impl Wide {
    pub const BYTES: usize = size_of::<Self>();
    pub const ZERO: Self = Self([0; 2]);

    pub const fn new(value: u128) -> Self {
        Self([value, 0])
    }

    /// The nearest element to `value` at `scale`.
    pub fn encode(value: f64, scale: u32) -> Self {
        Self((value * power(scale as i32)).round().as_i256().as_u256().0)
    }

    /// The signed number that this stands for at `scale`.
    pub fn decode(self, scale: u32) -> f64 {
        let magnitude = self.number().as_i256().unsigned_abs().as_f64() * power(-(scale as i32));
        if self.bit(255) { -magnitude } else { magnitude }
    }

    /// The low `bits` bits, as an unsigned number.
    pub fn low(self, bits: u32) -> Self {
        self << (256 - bits) >> (256 - bits)
    }

    /// The low `bits` bits, as a signed number.
    pub(crate) fn signed(self, bits: u32) -> Self {
        Self(((self << (256 - bits)).number().as_i256() >> (256 - bits)).as_u256().0)
    }

    pub(crate) fn bit(self, index: u32) -> bool {
        (self >> index).word() & 1 == 1
    }

    pub fn word(self) -> u64 {
        self.0[0] as u64
    }

    /// A share brought from one scale to another. Dropping bits leaves it meaningful in as many fewer.
    pub fn rescaled(self, from: u32, to: u32) -> Self {
        if to >= from { self << (to - from) } else { (self + (Self::new(1) << (from - to - 1))) >> (from - to) }
    }

    fn number(self) -> U256 {
        U256(self.0)
    }
}

macro_rules! wrapping {
    ($($operator:ident $method:ident $wrapping:ident;)*) => {$(
        impl $operator for Wide {
            type Output = Self;
            fn $method(self, other: Self) -> Self {
                Self(self.number().$wrapping(other.number()).0)
            }
        }
    )*};
}

wrapping! {
    Add add wrapping_add;
    Sub sub wrapping_sub;
    Mul mul wrapping_mul;
}

impl Neg for Wide {
    type Output = Self;
    fn neg(self) -> Self {
        Self::ZERO - self
    }
}

impl Shl<u32> for Wide {
    type Output = Self;
    fn shl(self, bits: u32) -> Self {
        Self((self.number() << bits).0)
    }
}

impl Shr<u32> for Wide {
    type Output = Self;
    fn shr(self, bits: u32) -> Self {
        Self((self.number() >> bits).0)
    }
}
