//! Reads an ONNX file, after a look at its outline that refuses any other file before it fills the memory.

use std::{
    io::{BufReader, Read},
    path::Path,
};

use prost::encoding::{WireType, decode_varint};
use strnn_model::{files, protobuf::MAX_PARTS};
use strnn_mpc::{Error, Result};

use super::proto;

/// The most that protobuf allows.
const MAX_BYTES: usize = (1 << 31) - 1;
/// A smaller file is simply read, and the decoder says what is wrong with it.
const SMALL_BYTES: u64 = 1 << 20;
/// Later versions of ONNX may add a few fields to a model. Text that happens to read as fields has many more.
const MOST_UNKNOWN_FIELDS: usize = 1024;
const GRAPH_FIELD: u64 = 7;

pub(super) fn read(path: &Path) -> Result<Vec<u8>> {
    let file = files::open(path).map_err(Error::file("read", path))?;
    let size = file.metadata().map_err(Error::file("read", path))?.len();
    if (SMALL_BYTES..=MAX_BYTES as u64).contains(&size) && has_graph(BufReader::new(file), size) != Some(true) {
        return Err(Error::InvalidModel(proto::BROKEN.into()));
    }
    files::read(path, MAX_BYTES)
}

/// Skips from field to field of the outermost message. It gives `None` if the `size` bytes are no `ModelProto`.
fn has_graph(mut file: BufReader<std::fs::File>, size: u64) -> Option<bool> {
    let mut left = size;
    let mut unknown = 0;
    let mut has_graph = false;
    for _ in 0..MAX_PARTS {
        if left == 0 {
            return Some(has_graph);
        }
        let key = varint(&mut file, &mut left)?;
        let field = key >> 3;
        let wire_type = WireType::try_from(key & 7).ok()?;
        let fits = match field {
            0 => false,
            1 | 5 => wire_type == WireType::Varint,
            2..=8 | 14 | 20 | 25 => wire_type == WireType::LengthDelimited,
            _ => {
                unknown += 1;
                unknown <= MOST_UNKNOWN_FIELDS
            }
        };
        let length = match fits.then_some(wire_type)? {
            WireType::Varint => varint(&mut file, &mut left).map(|_| 0)?,
            WireType::LengthDelimited => varint(&mut file, &mut left)?,
            WireType::ThirtyTwoBit => 4,
            WireType::SixtyFourBit => 8,
            WireType::StartGroup | WireType::EndGroup => return None,
        };
        left = left.checked_sub(length)?;
        file.seek_relative(length as i64).ok()?;
        has_graph |= field == GRAPH_FIELD;
    }
    None
}

/// Reads one number, and takes its bytes off those that are `left`.
fn varint(file: &mut impl Read, left: &mut u64) -> Option<u64> {
    let mut bytes = [0; 10];
    for length in 1..=bytes.len() {
        file.read_exact(&mut bytes[length - 1..length]).ok()?;
        *left = left.checked_sub(1)?;
        if bytes[length - 1] < 0x80 {
            return decode_varint(&mut &bytes[..length]).ok();
        }
    }
    None
}
