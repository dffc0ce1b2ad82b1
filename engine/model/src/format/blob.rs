//! Weights as raw little-endian numbers, in the narrowest type that holds them exactly.
//!
//! A model keeps its weights so in memory too, as parts of its file, and widens a layer's only while it uses them.

use bytes::Bytes;
use half::{bf16, f16};

use crate::graph::Weights;

/// The type of a blob's numbers. Files hold these codes, which are ONNX's.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Number {
    Single = 1,
    Half = 10,
    Double = 11,
    Brain = 16,
}

impl Number {
    const NARROWEST_FIRST: [Self; 4] = [Self::Half, Self::Brain, Self::Single, Self::Double];

    fn holds(self, values: &[f64]) -> bool {
        match self {
            Self::Half => values.iter().all(|&value| f64::from(f16::from_f64(value)) == value),
            Self::Brain => values.iter().all(|&value| f64::from(bf16::from_f64(value)) == value),
            Self::Single => values.iter().all(|&value| f64::from(value as f32) == value),
            Self::Double => true,
        }
    }

    fn bytes(self) -> usize {
        match self {
            Self::Half | Self::Brain => 2,
            Self::Single => 4,
            Self::Double => 8,
        }
    }
}

/// A list of finite numbers.
#[derive(Clone)]
pub(crate) struct Blob {
    pub(super) number: Number,
    pub(super) bytes: Bytes,
}

impl Blob {
    pub(super) fn new(values: &[f64]) -> Self {
        fn pack<const N: usize>(values: &[f64], bytes: impl Fn(f64) -> [u8; N]) -> Bytes {
            values.iter().map(|&value| bytes(value)).collect::<Vec<_>>().into_flattened().into()
        }
        let number = Number::NARROWEST_FIRST.into_iter().find(|number| number.holds(values)).unwrap_or(Number::Double);
        let bytes = match number {
            Number::Half => pack(values, |value| f16::from_f64(value).to_le_bytes()),
            Number::Brain => pack(values, |value| bf16::from_f64(value).to_le_bytes()),
            Number::Single => pack(values, |value| (value as f32).to_le_bytes()),
            Number::Double => pack(values, f64::to_le_bytes),
        };
        Self { number, bytes }
    }

    /// Takes `count` numbers of the type with this `code` from the start of `bytes`.
    pub(super) fn take(code: u32, count: usize, bytes: &mut Bytes) -> Result<Self, &'static str> {
        const MISFIT: &str = "its weights do not fit its layers";
        if count == 0 {
            return Ok(Self::new(&[]));
        }
        let number = Number::NARROWEST_FIRST.into_iter().find(|number| *number as u32 == code).ok_or(MISFIT)?;
        let length = count.checked_mul(number.bytes()).filter(|&length| length <= bytes.len()).ok_or(MISFIT)?;
        let blob = Self { number, bytes: bytes.split_to(length) };
        if blob.is_finite() { Ok(blob) } else { Err("one of its weights is NaN or infinite") }
    }

    fn is_finite(&self) -> bool {
        // A fold has no early exit, so it is vectorised.
        fn all<const N: usize>(bytes: &[u8], is_finite: impl Fn([u8; N]) -> bool) -> bool {
            bytes.as_chunks().0.iter().fold(true, |all, &bytes| all & is_finite(bytes))
        }
        match self.number {
            Number::Half => all(&self.bytes, |bytes| f16::from_le_bytes(bytes).is_finite()),
            Number::Brain => all(&self.bytes, |bytes| bf16::from_le_bytes(bytes).is_finite()),
            Number::Single => all(&self.bytes, |bytes| f32::from_le_bytes(bytes).is_finite()),
            Number::Double => all(&self.bytes, |bytes| f64::from_le_bytes(bytes).is_finite()),
        }
    }

    pub(super) fn values(&self) -> Vec<f64> {
        fn unpack<const N: usize>(bytes: &[u8], value: impl Fn([u8; N]) -> f64) -> Vec<f64> {
            bytes.as_chunks().0.iter().map(|&bytes| value(bytes)).collect()
        }
        match self.number {
            Number::Half => unpack(&self.bytes, |bytes| f16::from_le_bytes(bytes).into()),
            Number::Brain => unpack(&self.bytes, |bytes| bf16::from_le_bytes(bytes).into()),
            Number::Single => unpack(&self.bytes, |bytes| f32::from_le_bytes(bytes).into()),
            Number::Double => unpack(&self.bytes, f64::from_le_bytes),
        }
    }
}

/// The weights of one layer.
#[derive(Clone)]
pub struct Packed {
    pub(super) factors: Blob,
    pub(super) addends: Blob,
}

impl Packed {
    pub fn new(weights: &Weights) -> Self {
        Self { factors: Blob::new(&weights.factors), addends: Blob::new(&weights.addends) }
    }

    /// The bytes that they take.
    pub fn size(&self) -> usize {
        self.factors.bytes.len() + self.addends.bytes.len()
    }

    /// The weights in parts that fit the cache: runs of the factors, and last the addends.
    pub(crate) fn unpack_in_parts(&self) -> impl Iterator<Item = Weights> {
        const RUN: usize = 4096;
        let Blob { number, bytes } = &self.factors;
        let runs = bytes.chunks(RUN * number.bytes()).map(|run| Blob { number: *number, bytes: bytes.slice_ref(run) });
        let factors = runs.map(|run| Weights { factors: run.values(), addends: Vec::new() });
        factors.chain([Weights { factors: Vec::new(), addends: self.addends.values() }])
    }

    pub(crate) fn unpack(&self) -> Weights {
        Weights { factors: self.factors.values(), addends: self.addends.values() }
    }
}
