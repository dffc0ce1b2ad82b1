//! Streams the input tensors that are stacked in a `.npy` file.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use npyz::half::f16;
use npyz::{DType, Deserialize, NpyHeader, Order, TypeRead};

use super::target::{Input, Target};
use super::{file, npy_header};

/// In Fortran order every tensor is spread over the whole file, so the file is held in memory.
const MAX_FORTRAN_MIB: u64 = 256;

type Convert = Box<dyn Fn(&[u8]) -> io::Result<f64> + Send>;

/// Yields each evaluation's tensor in C order. An error ends the iteration.
pub(crate) struct Stack<R> {
    /// What messages call the array.
    name: String,
    reader: R,
    header: NpyHeader,
    convert: Convert,
    item_bytes: usize,
    /// The number of values in one tensor.
    values: usize,
    /// The bytes of the current tensor, or in Fortran order of all of them.
    bytes: Vec<u8>,
    total: usize,
    next: usize,
}

impl Stack<File> {
    pub(crate) fn open(path: &Path, target: &Target) -> Result<Self> {
        let input = target.only_input().with_context(|| format!("cannot use {}", path.display()))?;
        let (file, length) = file::open(path)?;
        Self::new(path.display().to_string(), file, length, input)
    }
}

impl<R: Read> Stack<R> {
    /// Checks the type and the shape of the array in the `length` bytes of `reader`, and reads no data yet.
    pub(crate) fn new(name: String, reader: R, length: u64, input: &Input) -> Result<Self> {
        let mut rest = reader.take(length);
        let header = npy_header::read(&name, &mut rest)?;
        let dtype = header.dtype();
        ensure!(
            !dtype.descr().contains("|O"),
            "{name} holds Python objects (type '|O'), as a ragged list or a dict gives; save a plain array of numbers"
        );
        let (convert, item_bytes) = converter(&dtype).zip(dtype.num_bytes()).with_context(|| {
            format!("{name} holds type {}, not floats or integers of up to 64 bits; save it as float32", dtype.descr())
        })?;
        let values = input.values()?;
        let found = npy_header::shape(&header);
        let total = stacked(&found, &input.shape).with_context(|| {
            format!(
                "{name} has shape {found:?} and the model wants {:?}; save that shape, or several joined along the first axis",
                input.shape
            )
        })?;
        ensure!(
            total == 1 || !input.is_whole_batch,
            "{name} has shape {found:?}, and the model may mix values along its first axis, so it takes only {:?}; \
             save that shape, or convert the ONNX file with the shape of the whole batch as --input-shape",
            input.shape
        );

        let held = rest.limit();
        let promised = u128::from(header.len()) * item_bytes as u128;
        ensure!(
            u128::from(held) == promised,
            "{name} is damaged (it has {held} bytes of data and its header promises {promised}); save it again"
        );
        ensure!(
            header.order() == Order::C || held <= MAX_FORTRAN_MIB << 20,
            "{name} is over the limit of {MAX_FORTRAN_MIB} MiB for Fortran order; save numpy.ascontiguousarray of it"
        );
        let reader = rest.into_inner();
        Ok(Self { name, reader, header, convert, item_bytes, values, bytes: Vec::new(), total, next: 0 })
    }

    pub(crate) fn total(&self) -> usize {
        self.total
    }
}

impl<R: Read + Seek> Stack<R> {
    /// Reads the tensor at `next`. The reader stands `skipped` tensors before it.
    fn read(&mut self, skipped: usize) -> io::Result<Vec<f64>> {
        if self.header.order() == Order::C {
            if skipped > 0 {
                self.reader.seek_relative((skipped * self.values * self.item_bytes) as i64)?;
            }
            self.load(self.values)?;
            return self.bytes.chunks(self.item_bytes).map(&self.convert).collect();
        }
        if self.bytes.is_empty() {
            self.load(self.total * self.values)?;
        }
        let first = self.next * self.values;
        let value = |index| (self.convert)(&self.bytes[self.stored_at(index) * self.item_bytes..]);
        (first..first + self.values).map(value).collect()
    }

    fn load(&mut self, values: usize) -> io::Result<()> {
        self.bytes.resize(values * self.item_bytes, 0);
        self.reader.read_exact(&mut self.bytes)
    }

    /// Where the file keeps the value that is at `index` in C order.
    fn stored_at(&self, mut index: usize) -> usize {
        let mut position = 0;
        for (&size, &stride) in self.header.shape().iter().zip(self.header.strides()).rev() {
            position += index % size as usize * stride as usize;
            index /= size as usize;
        }
        position
    }
}

impl<R: Read + Seek> Iterator for Stack<R> {
    type Item = Result<Vec<f64>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.nth(0)
    }

    /// It seeks, so the tensors that are skipped cost nothing.
    fn nth(&mut self, skipped: usize) -> Option<Self::Item> {
        self.next = self.next.saturating_add(skipped).min(self.total);
        if self.next == self.total {
            return None;
        }
        let tensor = self.read(skipped).map_err(file::unreadable(Path::new(&self.name)));
        self.next = if tensor.is_ok() { self.next + 1 } else { self.total };
        Some(tensor)
    }
}

/// How many tensors of shape `wanted` make an array of shape `found`.
fn stacked(found: &[usize], wanted: &[usize]) -> Option<usize> {
    match (found, wanted) {
        _ if found == wanted => Some(1),
        ([scalars @ (1..)], []) => Some(*scalars),
        (_, [1, unbatched @ ..]) if found == unbatched => Some(1),
        ([rows @ (1..), rest @ ..], [batch, wanted_rest @ ..])
            if rest == wanted_rest && rows.is_multiple_of(*batch) =>
        {
            Some(rows / batch)
        }
        _ => None,
    }
}

fn converter(dtype: &DType) -> Option<Convert> {
    fn via<T: Deserialize<TypeReader: Send> + 'static>(dtype: &DType, widen: fn(T) -> f64) -> Option<Convert> {
        let reader = T::reader(dtype).ok()?;
        Some(Box::new(move |bytes| reader.read_one(bytes).map(widen)))
    }
    via::<f32>(dtype, f64::from)
        .or_else(|| via::<f64>(dtype, |value| value))
        .or_else(|| via::<f16>(dtype, f64::from))
        .or_else(|| via::<u8>(dtype, f64::from))
        .or_else(|| via::<i8>(dtype, f64::from))
        .or_else(|| via::<u16>(dtype, f64::from))
        .or_else(|| via::<i16>(dtype, f64::from))
        .or_else(|| via::<u32>(dtype, f64::from))
        .or_else(|| via::<i32>(dtype, f64::from))
        .or_else(|| via::<u64>(dtype, |value| value as f64))
        .or_else(|| via::<i64>(dtype, |value| value as f64))
        .or_else(|| via::<bool>(dtype, f64::from))
        // `npyz` also reads dates and durations as integers.
        .filter(|_| !dtype.descr().contains(['m', 'M']))
}
