//! A limit on what decoding a protocol buffer may allocate.

use bytes::Buf;
use prost::encoding::{DecodeContext, WireType, decode_key, decode_varint, skip_field};

/// Each string or message costs far more decoded than stored, so their number is limited before decoding.
pub const MAX_PARTS: usize = 1 << 20;

/// The fields of a message that hold further messages, by their numbers.
pub struct Nesting(pub &'static [(u32, Nesting)]);

/// A message that holds no other.
pub const LEAF: Nesting = Nesting(&[]);

/// The number of strings, lists and messages in `bytes`, unless they are no message.
pub fn count_parts(mut bytes: &[u8], nesting: &Nesting) -> Option<usize> {
    let mut parts = 0;
    while bytes.has_remaining() {
        match decode_key(&mut bytes).ok()? {
            (tag, WireType::LengthDelimited) => {
                let length = decode_varint(&mut bytes).ok()?;
                let field = bytes.split_off(..usize::try_from(length).ok()?)?;
                let inner = nesting.0.iter().find(|(nested, _)| *nested == tag);
                parts += 1 + inner.map_or(Some(0), |(_, inner)| count_parts(field, inner))?;
            }
            (tag, other) => skip_field(other, tag, &mut bytes, DecodeContext::default()).ok()?,
        }
    }
    Some(parts)
}
