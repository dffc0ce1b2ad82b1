//! Reads a text file as editors save it: in UTF-8 or UTF-16, with any line ending.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};

use super::file;

const MAX_FILE_MIB: u64 = 4;

/// Passes the text of a file to `parse`, with Unix line endings. Messages say that it holds `what`.
pub(crate) fn read<T>(path: &Path, what: &str, parse: impl FnOnce(&str) -> Result<T>) -> Result<T> {
    let bytes = file::read(path, MAX_FILE_MIB, &format!("give a text file with the {what}"))?;
    let parsed = decode(&bytes)
        .and_then(|text| parse(&unix_lines(text.trim_start_matches('\u{feff}').trim_end_matches(is_padding))));
    parsed.with_context(|| format!("cannot read {what} from {}", path.display()))
}

/// Joined files keep their byte-order marks, and DOS tools end a file with Ctrl-Z.
pub(crate) fn is_padding(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}')
}

/// CR CR LF is what CR LF becomes when it is written in text mode on Windows.
fn unix_lines(text: &str) -> String {
    text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
}

fn decode(bytes: &[u8]) -> Result<String> {
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => bail!("it is UTF-32 or not text; save it as UTF-8"),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        _ if bytes.contains(&0) => unmarked_utf16(bytes),
        _ => String::from_utf8(bytes.into()).map_err(|error| {
            let valid = String::from_utf8_lossy(&bytes[..error.utf8_error().valid_up_to()]);
            let line = unix_lines(&valid).matches('\n').count() + 1;
            anyhow!("line {line} is not UTF-8, and the file does not say which encoding it has; save it as UTF-8")
        }),
    }
}

/// Line ends show the byte order in any script; a single line shows it only if it is all ASCII.
fn unmarked_utf16(bytes: &[u8]) -> Result<String> {
    let readings = [u16::from_le_bytes, u16::from_be_bytes].map(|unit| utf16(bytes, unit).ok());
    match readings.map(|text| text.filter(|text| text.contains(['\n', '\r']) || text.is_ascii())) {
        [Some(text), None] | [None, Some(text)] => Ok(text),
        _ => bail!("it has zero bytes, but is not clearly UTF-16 of either byte order; save it as UTF-8"),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String> {
    let (pairs, odd) = bytes.as_chunks();
    let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>();
    text.ok().filter(|_| odd.is_empty()).context("its UTF-16 is cut short or damaged; save it again as UTF-8")
}
