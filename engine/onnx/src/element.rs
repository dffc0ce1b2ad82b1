//! ONNX's numeric types, and how each rounds or wraps a number.

use std::cmp::Ordering;

use half::{bf16, f16};
use strnn_mpc::error::require;

/// One value of a constant, exactly. A boolean is the integer 0 or 1.
#[derive(Clone, Copy)]
pub(super) enum Number {
    Float(f64),
    Integer(i128),
}

impl Number {
    pub(super) fn float(self) -> f64 {
        match self {
            Self::Float(value) => value,
            Self::Integer(value) => value as f64,
        }
    }

    pub(super) fn is_true(self) -> bool {
        self != Self::Integer(0)
    }

    /// Applies `integers` to two integers, and `floats` to any other pair.
    pub(super) fn combine(self, other: Self, integers: fn(i128, i128) -> i128, floats: fn(f64, f64) -> f64) -> Self {
        match (self, other) {
            (Self::Integer(a), Self::Integer(b)) => Self::Integer(integers(a, b)),
            _ => Self::Float(floats(self.float(), other.float())),
        }
    }

    pub(super) fn plus(self, other: Self) -> Self {
        self.combine(other, i128::wrapping_add, |a, b| a + b)
    }

    pub(super) fn minus(self, other: Self) -> Self {
        self.combine(other, i128::wrapping_sub, |a, b| a - b)
    }

    pub(super) fn times(self, other: Self) -> Self {
        self.combine(other, i128::wrapping_mul, |a, b| a * b)
    }

    /// The quotient, which for integers is rounded towards zero.
    pub(super) fn over(self, other: Self) -> Result<Self, String> {
        require!(!matches!((self, other), (Self::Integer(_), Self::Integer(0))), "it divides by zero");
        Ok(self.combine(other, i128::wrapping_div, |a, b| a / b))
    }

    /// The greater of the two, or NaN if either is.
    pub(super) fn greater(self, other: Self) -> Self {
        if other > self || other.float().is_nan() { other } else { self }
    }

    /// The lesser of the two, or NaN if either is.
    pub(super) fn lesser(self, other: Self) -> Self {
        if other < self || other.float().is_nan() { other } else { self }
    }
}

impl From<bool> for Number {
    fn from(truth: bool) -> Self {
        Self::Integer(truth.into())
    }
}

impl PartialEq for Number {
    fn eq(&self, other: &Self) -> bool {
        self.partial_cmp(other) == Some(Ordering::Equal)
    }
}

impl PartialOrd for Number {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Integer(a), Self::Integer(b)) => a.partial_cmp(b),
            _ => self.float().partial_cmp(&other.float()),
        }
    }
}

/// Integers carry their size in bytes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum DataType {
    Float,
    Double,
    Float16,
    Bfloat16,
    Bool,
    Signed(usize),
    Unsigned(usize),
}

impl DataType {
    pub(super) const INT64: Self = Self::Signed(8);

    pub(super) fn new(code: i32) -> Result<Self, String> {
        Ok(match code {
            1 => Self::Float,
            2 => Self::Unsigned(1),
            3 => Self::Signed(1),
            4 => Self::Unsigned(2),
            5 => Self::Signed(2),
            6 => Self::Signed(4),
            7 => Self::Signed(8),
            9 => Self::Bool,
            10 => Self::Float16,
            11 => Self::Double,
            12 => Self::Unsigned(4),
            13 => Self::Unsigned(8),
            16 => Self::Bfloat16,
            _ => return Err(format!("ONNX data type {code} is not supported; export the model in float")),
        })
    }

    pub(super) fn is_float(self) -> bool {
        matches!(self, Self::Float | Self::Double | Self::Float16 | Self::Bfloat16)
    }

    /// Whether this integer type has every value of the integer type `other`.
    pub(super) fn holds_all(self, other: Self) -> bool {
        match (self, other) {
            (_, Self::Bool) => true,
            (Self::Signed(own), Self::Signed(other)) | (Self::Unsigned(own), Self::Unsigned(other)) => own >= other,
            (Self::Signed(own), Self::Unsigned(other)) => own > other,
            _ => false,
        }
    }

    /// As ONNX writes it.
    pub(super) fn name(self) -> String {
        match self {
            Self::Float => "float".into(),
            Self::Double => "double".into(),
            Self::Float16 => "float16".into(),
            Self::Bfloat16 => "bfloat16".into(),
            Self::Bool => "bool".into(),
            Self::Signed(bytes) => format!("int{}", 8 * bytes),
            Self::Unsigned(bytes) => format!("uint{}", 8 * bytes),
        }
    }

    pub(super) fn bytes(self) -> usize {
        match self {
            Self::Float => 4,
            Self::Double => 8,
            Self::Float16 | Self::Bfloat16 => 2,
            Self::Bool => 1,
            Self::Signed(bytes) | Self::Unsigned(bytes) => bytes,
        }
    }

    /// What Cast makes of `number`, as a word: the bits of an f64, or an integer modulo 2^64.
    #[inline]
    pub(super) fn word(self, number: Number) -> Result<u64, String> {
        let rounded = match (self, number) {
            (Self::Bool, _) => return Ok(number.is_true().into()),
            (Self::Signed(_) | Self::Unsigned(_), Number::Integer(value)) => return Ok(self.widen(value as u64)),
            (Self::Signed(_) | Self::Unsigned(_), Number::Float(value)) => {
                // ONNX leaves the result open, and processors differ in it.
                let word = self.widen(value as i128 as u64);
                let fits = matches!(self.number(word), Number::Integer(kept) if kept == value as i128);
                require!(fits && value.is_finite(), "the constant {value:e} does not fit the type {}", self.name());
                return Ok(word);
            }
            // By way of f64, a large integer would be rounded twice.
            (Self::Float, Number::Integer(value)) => f64::from(value as f32),
            (Self::Float, Number::Float(value)) => f64::from(value as f32),
            (Self::Double, _) => number.float(),
            (Self::Float16, _) => f16::from_f64(number.float()).into(),
            (Self::Bfloat16, _) => bf16::from_f64(number.float()).into(),
        };
        Ok(rounded.to_bits())
    }

    /// The number that a [`word`](Self::word) stands for.
    pub(super) fn number(self, word: u64) -> Number {
        match self {
            Self::Float | Self::Double | Self::Float16 | Self::Bfloat16 => Number::Float(f64::from_bits(word)),
            Self::Signed(_) => Number::Integer((word as i64).into()),
            Self::Bool | Self::Unsigned(_) => Number::Integer(word.into()),
        }
    }

    /// The [`word`](Self::word) of the value that a file stores in the low bits of `stored`.
    pub(super) fn widen(self, stored: u64) -> u64 {
        let unused = 64 - 8 * self.bytes();
        match self {
            Self::Float => f64::from(f32::from_bits(stored as u32)).to_bits(),
            Self::Double => stored,
            Self::Float16 => f16::from_bits(stored as u16).to_f64().to_bits(),
            Self::Bfloat16 => bf16::from_bits(stored as u16).to_f64().to_bits(),
            Self::Bool => (stored as u8 != 0).into(),
            Self::Signed(_) => ((stored << unused) as i64 >> unused) as u64,
            Self::Unsigned(_) => stored << unused >> unused,
        }
    }
}
