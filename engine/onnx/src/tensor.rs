//! Constant tensors of any numeric type, stored in the model or beside it.

use std::{
    borrow::Cow,
    io::{Read, Seek, SeekFrom},
    path::{Component, Path, PathBuf},
    sync::Arc,
};

use strnn_model::{
    files,
    graph::{MAX_RANK, MAX_WEIGHTS},
};
use strnn_mpc::error::require;

use super::{
    element::{DataType, Number},
    proto,
};

#[derive(Clone)]
pub(super) struct Tensor {
    pub(super) shape: Vec<usize>,
    pub(super) element: DataType,
    /// Each value as [`DataType::word`] gives it. In every type the word 0 is zero.
    pub(super) words: Arc<Vec<u64>>,
}

impl Tensor {
    pub(super) fn new(shape: &[usize], element: DataType, words: Vec<u64>) -> Self {
        Self { shape: shape.to_vec(), element, words: Arc::new(words) }
    }

    /// The `numbers`, each cast to the type `element`.
    pub(super) fn cast_from(
        shape: &[usize],
        element: DataType,
        numbers: impl IntoIterator<Item = Number>,
    ) -> Result<Self, String> {
        let words = numbers.into_iter().map(|number| element.word(number)).collect::<Result<_, _>>()?;
        Ok(Self::new(shape, element, words))
    }

    /// Constants that the importer derives for a layer, which lose nothing by staying in f64.
    pub(super) fn doubles(shape: &[usize], values: Vec<f64>) -> Self {
        Self::new(shape, DataType::Double, bytemuck::cast_vec(values))
    }

    pub(super) fn scalar(value: f64) -> Self {
        Self::doubles(&[], vec![value])
    }

    pub(super) fn int64(shape: &[usize], values: Vec<i64>) -> Self {
        Self::new(shape, DataType::INT64, bytemuck::cast_vec(values))
    }

    pub(super) fn len(&self) -> usize {
        self.words.len()
    }

    pub(super) fn number(&self, index: usize) -> Number {
        self.element.number(self.words[index])
    }

    pub(super) fn numbers(&self) -> impl Iterator<Item = Number> {
        self.words.iter().map(|&word| self.element.number(word))
    }

    pub(super) fn floats(&self) -> Cow<'_, [f64]> {
        if self.element.is_float() {
            Cow::Borrowed(bytemuck::cast_slice(&self.words))
        } else {
            self.numbers().map(Number::float).collect()
        }
    }

    /// The values as lengths or indices. One beyond the range of i64 becomes its nearest end.
    pub(super) fn integers(&self) -> Vec<i64> {
        let integer = |number| match number {
            Number::Float(value) => value as i64,
            Number::Integer(value) => i64::try_from(value).unwrap_or(i64::MAX),
        };
        self.numbers().map(integer).collect()
    }

    /// `model` is the file that `stored` came from, if any. At most `most` values are read.
    pub(super) fn read(stored: &proto::Tensor, model: Option<&Path>, most: usize) -> Result<Self, String> {
        let element = DataType::new(stored.data_type)?;
        require!(stored.dims.len() <= MAX_RANK, "it has {} axes, and the limit is {MAX_RANK}", stored.dims.len());
        let shape: Vec<usize> =
            stored.dims.iter().map(|&length| usize::try_from(length).unwrap_or(usize::MAX)).collect();
        let extent = shape.iter().try_fold(1usize, |count, &length| count.checked_mul(length.max(1)));
        require!(extent.is_some_and(|extent| extent <= most), "the weights exceed the limit of {MAX_WEIGHTS} values");
        let count: usize = shape.iter().product();
        let from_bytes = |bytes: &[u8]| -> Vec<u64> {
            let stored = |bytes: &[u8]| bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
            bytes.chunks_exact(element.bytes()).map(|bytes| element.widen(stored(bytes))).collect()
        };
        let words = match element {
            _ if stored.data_location == 1 => from_bytes(&external(stored, model, count * element.bytes())?),
            _ if !stored.raw_data.is_empty() => from_bytes(&stored.raw_data),
            DataType::Float => stored.float_data.iter().map(|&value| f64::from(value).to_bits()).collect(),
            DataType::Double => stored.double_data.iter().map(|value| value.to_bits()).collect(),
            DataType::Signed(8) => stored.int64_data.iter().map(|&value| value as u64).collect(),
            DataType::Unsigned(4..) => stored.uint64_data.iter().map(|&value| element.widen(value)).collect(),
            _ => stored.int32_data.iter().map(|&bits| element.widen(bits as u64)).collect(),
        };
        require!(words.len() == count, "it has {} values for the shape {shape:?}", words.len());
        Ok(Self::new(&shape, element, words))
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
    require!(homes(model, &folder).iter().any(|home| path.starts_with(home)), "{outside}");

    let mut bytes = Vec::new();
    let mut file = files::open(&path).map_err(unreadable)?;
    file.seek(SeekFrom::Start(offset))
        .and_then(|_| file.take(size as u64).read_to_end(&mut bytes))
        .map_err(unreadable)?;
    require!(bytes.len() == size, "its external data {location:?} is truncated; copy it again");
    Ok(bytes)
}

/// The folders to which a link from the `folder` of `model` may lead.
fn homes(model: &Path, folder: &Path) -> Vec<PathBuf> {
    let Ok(folder) = folder.canonicalize() else { return Vec::new() };
    // Caches link both a model and its data to one other folder.
    let mut homes: Vec<PathBuf> = model.canonicalize().iter().map(|model| model.with_file_name("")).collect();
    // Hugging Face's cache keeps some files of a snapshot in its repository's blobs, and others in blobs that all share.
    let snapshots = folder.ancestors().find(|above| above.ends_with("snapshots"));
    if let Some(repository) = snapshots.and_then(Path::parent) {
        homes.push(repository.join("blobs"));
        let shared = repository.with_file_name("blobs").canonicalize().ok();
        homes.extend(shared.filter(|shared| shared.join(".huggingface-shared-blobs").is_file()));
    }
    homes.push(folder);
    homes
}
