use anyhow::Result;
use tempfile::tempdir;

use super::{assert_fails, put};
use crate::input::read_labels;

fn labels(bytes: &[u8]) -> Result<Vec<String>> {
    read_labels(&put(tempdir().unwrap().path(), "labels.txt", bytes))
}

#[test]
fn encodings_and_line_ends_read_alike() {
    // U+4E00 has a zero low byte, so counting zeros would get the byte order of the second list wrong.
    for wanted in [["cat", "crème brûlée", "🐕"], ["一", "一一", "一一一"]] {
        for (mark, newline, end) in [("", "\n", ""), ("\u{feff}", "\r\n", "\r\n \r\n"), ("", " \r", "\r")] {
            let text = format!("{mark}{}{end}", wanted.join(newline));
            let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
            for bytes in [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
                assert_eq!(labels(&bytes).unwrap(), wanted);
            }
        }
    }
}

#[test]
fn what_would_need_a_guess_is_refused() {
    for (bytes, message) in [
        (&b"cat\r\ncr\xe8me\r\n"[..], "line 2 is not UTF-8"),
        (b"cat\n\ndog\n", "line 2 is blank"),
        (b"cat\n\x1b[2J\n", "line 2 has a control character"),
        (b"\xff\xfe\0\0c\0\0\0", "UTF-32"),
        (b"\xff\xfec\0a", "cut short"),
        (b"\0\x4e\x8c\x4e", "either byte order"),
        (b"\xef\xbb\xbf\n", "empty"),
    ] {
        assert_fails(labels(bytes), message);
    }
}
