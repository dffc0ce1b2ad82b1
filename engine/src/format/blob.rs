//! Weights as raw little-endian numbers, in the narrowest type that holds them exactly.

use half::{bf16, f16};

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

    pub(super) fn from_code(code: u32) -> Option<Self> {
        Self::NARROWEST_FIRST.into_iter().find(|number| *number as u32 == code)
    }

    pub(super) fn narrowest(values: &[f64]) -> Self {
        let holds = |number: &Self| match number {
            Self::Half => values.iter().all(|&value| f64::from(f16::from_f64(value)) == value),
            Self::Brain => values.iter().all(|&value| f64::from(bf16::from_f64(value)) == value),
            Self::Single => values.iter().all(|&value| f64::from(value as f32) == value),
            Self::Double => true,
        };
        Self::NARROWEST_FIRST.into_iter().find(holds).unwrap_or(Self::Double)
    }

    pub(super) fn bytes(self) -> usize {
        match self {
            Self::Half | Self::Brain => 2,
            Self::Single => 4,
            Self::Double => 8,
        }
    }

    pub(super) fn write(self, values: &[f64], file: &mut Vec<u8>) {
        match self {
            Self::Half => file.extend(values.iter().flat_map(|&value| f16::from_f64(value).to_le_bytes())),
            Self::Brain => file.extend(values.iter().flat_map(|&value| bf16::from_f64(value).to_le_bytes())),
            Self::Single => file.extend(values.iter().flat_map(|&value| (value as f32).to_le_bytes())),
            Self::Double => file.extend(values.iter().flat_map(|value| value.to_le_bytes())),
        }
    }

    /// Takes `count` numbers from the start of `bytes`, if they are there.
    pub(super) fn read(self, count: usize, bytes: &mut &[u8]) -> Option<Vec<f64>> {
        let blob = bytes.split_off(..count.checked_mul(self.bytes())?)?;
        Some(match self {
            Self::Half => blob.as_chunks().0.iter().map(|&bytes| f16::from_le_bytes(bytes).into()).collect(),
            Self::Brain => blob.as_chunks().0.iter().map(|&bytes| bf16::from_le_bytes(bytes).into()).collect(),
            Self::Single => blob.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes).into()).collect(),
            Self::Double => blob.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes)).collect(),
        })
    }
}
