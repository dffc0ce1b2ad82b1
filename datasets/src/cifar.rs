//! CIFAR-10 binary batches: each record is a class byte, then a red, a green and a blue plane of 32 x 32 bytes.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use crate::Record;
use crate::error::{Error, Result};

pub(crate) const TEST_BATCH: &str = "test_batch.bin";

const SIDE: usize = 32;
const PLANE: usize = SIDE * SIDE;
const RECORD: usize = 1 + 3 * PLANE;
const CLASSES: u8 = 10;
/// How many class bytes are looked at to recognise a batch.
const PROBED_RECORDS: usize = 16;

pub(crate) struct Cifar {
    file: BufReader<File>,
    pub(crate) total: usize,
}

impl Cifar {
    /// `None` unless the file is whole records and the first ones have a valid class.
    pub(crate) fn open(path: &Path, bytes: u64) -> Result<Option<Self>> {
        let total = match usize::try_from(bytes) {
            Ok(bytes) if bytes > 0 && bytes.is_multiple_of(RECORD) => bytes / RECORD,
            _ => return Ok(None),
        };
        let unreadable = |cause| Error::reading(path, cause);
        let mut file = BufReader::with_capacity(PROBED_RECORDS * RECORD, File::open(path).map_err(unreadable)?);
        let is_batch = file.fill_buf().map_err(unreadable)?.iter().step_by(RECORD).all(|&class| class < CLASSES);
        Ok(is_batch.then_some(Self { file, total }))
    }

    pub(crate) fn read(&mut self, path: &Path, index: usize) -> Result<Record> {
        let mut record = [0; RECORD];
        self.file.read_exact(&mut record).map_err(|cause| Error::reading(path, cause))?;
        let [class, planes @ ..] = &record;
        if *class >= CLASSES {
            return Err(Error::damaged(path, format!("record {index} has class {class}, and CIFAR-10 has 0 to 9")));
        }
        let pixels = (0..PLANE).flat_map(|at| [planes[at], planes[PLANE + at], planes[2 * PLANE + at]]).collect();
        Ok(Record { height: SIDE, width: SIDE, channels: 3, pixels, class: Some(usize::from(*class)) })
    }
}
