//! Constant tensors of any numeric type, stored in the model or beside it.

use std::{
    io::{Read, Seek, SeekFrom},
    path::{Component, Path},
    sync::Arc,
};

use half::{bf16, f16};

use super::proto;
use crate::{
    error::require,
    files,
    graph::{MAX_RANK, MAX_WEIGHTS},
};

/// Every type is held as f64, which is exact for weights and for any length of an axis.
#[derive(Clone)]
pub(super) struct Tensor {
    pub(super) shape: Vec<usize>,
    pub(super) values: Arc<Vec<f64>>,
    pub(super) integer: bool,
}

impl Tensor {
    pub(super) fn new(shape: &[usize], values: Vec<f64>, integer: bool) -> Self {
        Self { shape: shape.to_vec(), values: Arc::new(values), integer }
    }

    pub(super) fn scalar(value: f64) -> Self {
        Self::new(&[], vec![value], false)
    }

    pub(super) fn integers(&self) -> Vec<i64> {
        self.values.iter().map(|&value| value as i64).collect()
    }

    /// `model` is the file that `stored` came from, if any. At most `most` values are read.
    pub(super) fn read(stored: &proto::Tensor, model: Option<&Path>, most: usize) -> Result<Self, String> {
        let kind = DataType::new(stored.data_type)?;
        require!(stored.dims.len() <= MAX_RANK, "it has {} axes, and the limit is {MAX_RANK}", stored.dims.len());
        let shape: Vec<usize> =
            stored.dims.iter().map(|&length| usize::try_from(length).unwrap_or(usize::MAX)).collect();
        let extent = shape.iter().try_fold(1usize, |count, &length| count.checked_mul(length.max(1)));
        require!(extent.is_some_and(|extent| extent <= most), "the weights exceed the limit of {MAX_WEIGHTS} values");
        let count: usize = shape.iter().product();
        let from_bytes = |bytes: &[u8]| -> Vec<f64> {
            let word = |bytes: &[u8]| bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
            bytes.chunks_exact(kind.bytes()).map(|bytes| kind.value(word(bytes))).collect()
        };
        let values = match kind {
            _ if stored.data_location == 1 => from_bytes(&external(stored, model, count * kind.bytes())?),
            _ if !stored.raw_data.is_empty() => from_bytes(&stored.raw_data),
            DataType::Float => stored.float_data.iter().map(|&value| value.into()).collect(),
            DataType::Double => stored.double_data.clone(),
            DataType::Signed(8) => stored.int64_data.iter().map(|&value| value as f64).collect(),
            DataType::Unsigned(4..) => stored.uint64_data.iter().map(|&value| value as f64).collect(),
            _ => stored.int32_data.iter().map(|&bits| kind.value(bits as u64)).collect(),
        };
        require!(values.len() == count, "it has {} values for the shape {shape:?}", values.len());
        Ok(Self::new(&shape, values, !kind.is_float()))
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

    /// What Cast makes of `value`.
    pub(super) fn cast(self, value: f64) -> f64 {
        match self {
            Self::Float => f64::from(value as f32),
            Self::Double => value,
            Self::Float16 => f16::from_f64(value).into(),
            Self::Bfloat16 => bf16::from_f64(value).into(),
            Self::Bool => f64::from(value != 0.0),
            Self::Signed(_) | Self::Unsigned(_) => self.value(value as i64 as u64),
        }
    }

    fn bytes(self) -> usize {
        match self {
            Self::Float => 4,
            Self::Double => 8,
            Self::Float16 | Self::Bfloat16 => 2,
            Self::Bool => 1,
            Self::Signed(bytes) | Self::Unsigned(bytes) => bytes,
        }
    }

    /// The number in the low bits of `word`.
    fn value(self, word: u64) -> f64 {
        let unused = 64 - 8 * self.bytes();
        match self {
            Self::Float => f32::from_bits(word as u32).into(),
            Self::Double => f64::from_bits(word),
            Self::Float16 => f16::from_bits(word as u16).into(),
            Self::Bfloat16 => bf16::from_bits(word as u16).into(),
            Self::Signed(_) => ((word << unused) as i64 >> unused) as f64,
            Self::Bool | Self::Unsigned(_) => (word << unused >> unused) as f64,
        }
    }
}

/// Reads `size` bytes from a file in the model's folder, and from nowhere else.
fn external(stored: &proto::Tensor, model: Option<&Path>, size: usize) -> Result<Vec<u8>, String> {
    let entry = |key: &str| stored.external_data.iter().find(|entry| entry.key == key).map(|entry| &entry.value[..]);
    let number =
        |key, default| entry(key).map_or(Ok(default), str::parse::<u64>).map_err(|_| format!("its {key} is no number"));
    let location = entry("location").ok_or("its external data has no location")?;
    let model = model.ok_or("its data is in another file; load the model from its path")?;
    require!(
        number("length", size as u64)? == size as u64,
        "its external data does not have the {size} bytes of its shape"
    );
    let offset = number("offset", 0)?;

    let outside = format!("its external data {location:?} lies outside the model's folder; move it beside the model");
    let descends =
        Path::new(location).components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir));
    require!(descends, "{outside}");
    let unreadable = |cause| format!("cannot read its external data {location:?}: {cause}; keep it beside the model");
    let folder = std::path::absolute(model).map_err(unreadable)?.with_file_name("");
    let path = folder.join(location).canonicalize().map_err(unreadable)?;
    // Caches link both a model and its data to one other folder.
    let homes = [folder.canonicalize(), model.canonicalize().map(|model| model.with_file_name(""))];
    require!(homes.iter().flatten().any(|home| path.starts_with(home)), "{outside}");

    let mut bytes = Vec::new();
    let mut file = files::open(&path).map_err(unreadable)?;
    file.seek(SeekFrom::Start(offset))
        .and_then(|_| file.take(size as u64).read_to_end(&mut bytes))
        .map_err(unreadable)?;
    require!(bytes.len() == size, "its external data {location:?} is truncated; copy it again");
    Ok(bytes)
}
