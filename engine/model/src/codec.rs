//! The one encoding of control messages and stored files.

use bincode::config::standard;
use serde::{Serialize, de::DeserializeOwned};

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    bincode::serde::encode_to_vec(value, standard()).expect("plain data always encodes")
}

/// Appends the encoding of `value`. Where `out` has the room, no other buffer ever holds a part of it.
pub fn encode_into(value: &impl Serialize, out: &mut Vec<u8>) {
    bincode::serde::encode_into_std_write(value, out, standard()).expect("plain data always encodes");
}

/// Decodes all of `bytes`. A length inside them cannot make this allocate more than a small multiple of theirs.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    // The limit counts a one-byte integer as eight, and must be a constant.
    match bytes.len() {
        0..0x1_0000 => decode_within::<T, { 1 << 20 }>(bytes),
        0x1_0000..0x40_0000 => decode_within::<T, { 1 << 26 }>(bytes),
        _ => decode_within::<T, { 1 << 31 }>(bytes),
    }
}

fn decode_within<T: DeserializeOwned, const LIMIT: usize>(bytes: &[u8]) -> Result<T, String> {
    match bincode::serde::decode_from_slice(bytes, standard().with_limit::<LIMIT>()) {
        Ok((value, used)) if used == bytes.len() => Ok(value),
        Ok(_) => Err("it has trailing bytes".into()),
        // The decoder's own message may quote the bytes, which can be a share.
        Err(_) => Err("its contents do not decode".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn refuses_trailing_bytes_and_lengths_beyond_the_input() {
        let mut bytes = encode(&"abc");
        assert_eq!(decode::<String>(&bytes).unwrap(), "abc");
        bytes.push(0);
        assert!(decode::<String>(&bytes).unwrap_err().contains("trailing"));
        assert!(decode::<String>(&encode(&(1u64 << 40))).is_err());
        assert!(decode::<Vec<f64>>(&encode(&(1u64 << 40))).is_err());
    }
}
