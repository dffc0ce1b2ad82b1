//! Finds the data set at a path and streams its records.

use std::path::{Path, PathBuf};
use std::{fmt, fs};

use crate::cifar::{self, Cifar};
use crate::error::{Error, Result};
use crate::idx::{self, Idx};

/// Where the archives, and torchvision, leave the files.
const SUB_FOLDERS: [&str; 4] = ["", "raw", "MNIST/raw", "cifar-10-batches-bin"];

/// The images of an IDX file or a CIFAR-10 binary batch, read one at a time. An error ends the iteration.
pub struct Dataset {
    path: PathBuf,
    reader: Reader,
    total: usize,
    next: usize,
}

enum Reader {
    Idx(Idx),
    Cifar(Cifar),
}

/// One image of a data set.
#[derive(Clone, PartialEq, Eq)]
pub struct Record {
    /// Rows of pixels.
    pub height: usize,
    /// Pixels in a row.
    pub width: usize,
    /// 1 for grey, 3 for red, green and blue.
    pub channels: usize,
    /// Row by row, with the channels of a pixel next to each other.
    pub pixels: Vec<u8>,
    /// The true class; `None` for IDX images with no labels file beside them.
    pub class: Option<usize>,
}

impl Dataset {
    /// Opens an IDX images file (plain or gzipped), a CIFAR-10 binary batch, or the test split in a folder.
    ///
    /// Files are known by content. `None` means that the path is something else.
    pub fn open(path: &Path) -> Result<Option<Self>> {
        let metadata = fs::metadata(path).map_err(|cause| Error::reading(path, cause))?;
        if metadata.is_dir() {
            let Some(file) = test_split(path)? else { return Ok(None) };
            let unknown = || Error::damaged(&file, "it is neither IDX images nor whole CIFAR-10 records");
            return Self::open(&file)?.ok_or_else(unknown).map(Some);
        }
        // Opening a pipe could block for ever.
        if !metadata.is_file() {
            return Ok(None);
        }
        // CIFAR has no magic number and its first pixels can spell IDX's, so the length decides between them.
        let (total, reader) = match (Idx::open(path, metadata.len()), Cifar::open(path, metadata.len())?) {
            (Ok(Some(idx)), _) => (idx.total, Reader::Idx(idx)),
            (Err(error @ Error::LabelCount { .. }), _) | (Err(error), None) => return Err(error),
            (_, Some(cifar)) => (cifar.total, Reader::Cifar(cifar)),
            (Ok(None), None) => return Ok(None),
        };
        Ok(Some(Self { path: path.into(), reader, total, next: 0 }))
    }

    /// The file that the images come from.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// How many records the file holds.
    pub fn total(&self) -> usize {
        self.total
    }
}

impl Iterator for Dataset {
    type Item = Result<Record>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.next == self.total {
            return None;
        }
        let record = match &mut self.reader {
            Reader::Idx(idx) => idx.read(self.next),
            Reader::Cifar(cifar) => cifar.read(&self.path, self.next),
        };
        self.next = if record.is_ok() { self.next + 1 } else { self.total };
        Some(record)
    }
}

fn test_split(folder: &Path) -> Result<Option<PathBuf>> {
    let find = |names: &[&str]| {
        let mut paths = SUB_FOLDERS.iter().flat_map(|sub| names.iter().map(move |name| folder.join(sub).join(name)));
        paths.find(|path| path.is_file())
    };
    match (find(&idx::TEST_IMAGES), find(&[cifar::TEST_BATCH])) {
        (Some(first), Some(second)) => Err(Error::Ambiguous { first, second }),
        (first, second) => Ok(first.or(second)),
    }
}

impl fmt::Debug for Dataset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Dataset").field("path", &self.path).field("total", &self.total).finish_non_exhaustive()
    }
}

/// Leaves the pixels out: they are the private input.
impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Record({}x{}x{})", self.height, self.width, self.channels)
    }
}
