//! Recognises a `.npy` file and reads its header.

use std::io::Read;
use std::path::Path;

use anyhow::{Result, anyhow, bail, ensure};
use npyz::NpyHeader;

use super::file;

const MAGIC: &[u8] = b"\x93NUMPY";
const MAX_HEADER_BYTES: usize = 4096;
/// A plain array needs two: the dictionary and the shape.
const MAX_BRACKETS: usize = 4;

pub(crate) fn is_npy(path: &Path) -> Result<bool> {
    Ok(file::head(path, MAGIC.len() as u64)? == MAGIC)
}

pub(crate) fn shape(header: &NpyHeader) -> Vec<usize> {
    header.shape().iter().map(|&size| size as usize).collect()
}

/// Reads the header and leaves `reader` at the data.
///
/// `npyz` trusts the header's length, nesting and sizes, so they are bounded before it sees them.
pub(crate) fn read(name: &str, reader: &mut impl Read) -> Result<NpyHeader> {
    let damaged = |problem: &str| anyhow!("{name} is damaged (its header {problem}); save it again with numpy.save");
    let mut bytes = vec![0; 12];
    reader.read_exact(&mut bytes).map_err(|_| damaged("ends early"))?;
    ensure!(bytes.starts_with(MAGIC), damaged("is missing"));
    let (start, length) = match bytes[MAGIC.len()..] {
        [1, _, a, b, ..] => (10, usize::from(u16::from_le_bytes([a, b]))),
        [2 | 3, _, a, b, c, d] => (12, u32::from_le_bytes([a, b, c, d]) as usize),
        _ => return Err(damaged("has an unknown version")),
    };
    if !(2..=MAX_HEADER_BYTES).contains(&length) {
        return Err(damaged(&format!("claims {length} bytes, and 2 to {MAX_HEADER_BYTES} are allowed")));
    }
    bytes.resize(start + length, 0);
    reader.read_exact(&mut bytes[12..]).map_err(|_| damaged("ends early"))?;

    let text = String::from_utf8_lossy(&bytes[start..]);
    if text.matches(['(', '[', '{']).count() > MAX_BRACKETS {
        bail!("{name} holds records with fields; save a plain array of floats or integers");
    }
    let text = modernise(&text);
    ensure!(sizes_multiply(&text), damaged("gives an impossible shape"));
    let header = [MAGIC, &[3, 0], &(text.len() as u32).to_le_bytes(), text.as_bytes()].concat();
    NpyHeader::from_reader(&header[..]).map_err(|_| damaged("does not describe an array"))
}

/// Spells a header as today's NumPy does. Python 2 wrote sizes as `2L` and strings as `u'…'`, and other writers leave
/// the byte order to the reading machine, with `=`, `|` or nothing.
fn modernise(text: &str) -> String {
    let is_type = |word: &str| word.strip_prefix(['f', 'i', 'u', 'b']).is_some_and(|size| size.parse::<u8>().is_ok());
    let piece = |piece: &str| {
        let (word, mark) = piece.split_at(piece.trim_end_matches(|c: char| !c.is_alphanumeric()).len());
        let size = word.strip_suffix(['L', 'l']).filter(|digits| digits.parse::<u64>().is_ok());
        let native = word.trim_start_matches(['=', '|']);
        match size {
            Some(digits) => format!("{digits}{mark}"),
            None if word == "u" => mark.to_owned(),
            None if is_type(native) => format!("<{native}{mark}"),
            None => piece.to_owned(),
        }
    };
    text.split_inclusive(|c: char| !c.is_alphanumeric() && !"<>=|_".contains(c)).map(piece).collect()
}

/// Whether all the numbers in the header are decimal and their product fits a `usize`.
fn sizes_multiply(text: &str) -> bool {
    text.split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|word| word.starts_with(|c: char| c.is_ascii_digit()))
        .try_fold(1usize, |product, word| product.checked_mul(word.parse::<usize>().ok()?.max(2)))
        .is_some()
}
