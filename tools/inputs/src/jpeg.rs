//! Detects a JPEG file that was cut short, whose missing part the decoder would silently make up.

const END_OF_IMAGE: u8 = 0xd9;

/// Whether the end-of-image marker is reached. Phones append data after it, so the last bytes cannot tell.
pub(crate) fn is_complete(mut bytes: &[u8]) -> bool {
    loop {
        bytes = match bytes {
            [] => return false,
            [0xff, END_OF_IMAGE, ..] => return true,
            // A segment with a length is skipped whole: it may hold a thumbnail with an end marker of its own.
            [0xff, 0xc0..=0xcf | 0xda..=0xfe, high, low, ..] => {
                bytes.get(2 + usize::from(u16::from_be_bytes([*high, *low]))..).unwrap_or_default()
            }
            [_, rest @ ..] => rest,
        };
    }
}
