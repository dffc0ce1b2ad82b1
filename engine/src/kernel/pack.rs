//! The wire form of shares: only the bits that matter.
//!
//! Each lane is its own stream of bits, least significant first. Whenever the lanes hold 64 bits each, they are
//! written as eight little-endian words. What is left at the end is written lane by lane in whole bytes.

use super::{LANES, Vector};

const ROW_BYTES: usize = size_of::<Vector>();

/// The bytes that `rows` rows of `bits` bits take.
pub(crate) fn size(rows: usize, bits: u32) -> usize {
    (rows * bits as usize).div_ceil(8) * LANES
}

/// Appends the low `bits` bits of `rows`.
pub(crate) fn pack(rows: &[Vector], bits: u32, out: &mut Vec<u8>) {
    if bits == 0 {
        return;
    }
    let start = out.len();
    out.resize(start + size(rows.len(), bits), 0);
    let (words, tail) = out[start..].as_chunks_mut::<ROW_BYTES>();
    let mut pending = Vector::ZERO;
    let mut filled = 0;
    let mut written = 0;
    Vector::for_each(
        rows.len(),
        #[inline(always)]
        |index| {
            let row = rows[index].low(bits);
            pending = pending | (row << filled);
            filled += bits;
            if filled >= 64 {
                words[written] = bytemuck::cast(pending);
                written += 1;
                filled -= 64;
                pending = (row >> 1) >> (bits - filled - 1);
            }
        },
    );
    if let Some(word) = words.get_mut(written) {
        *word = bytemuck::cast(pending);
    }
    let width = tail.len() / LANES;
    for (lane, value) in pending.0.iter().enumerate() {
        tail[lane * width..][..width].copy_from_slice(&value.to_le_bytes()[..width]);
    }
}

/// Takes `rows.len()` packed rows off the front of `bytes` and stores `merge(old row, unpacked row)`.
/// The unpacked rows have arbitrary bits above `bits`.
#[inline(always)]
pub(crate) fn unpack(bytes: &mut &[u8], bits: u32, rows: &mut [Vector], merge: impl Fn(Vector, Vector) -> Vector) {
    let (mine, rest) = bytes.split_at(size(rows.len(), bits));
    *bytes = rest;
    let (words, tail) = mine.as_chunks::<ROW_BYTES>();
    let mut last = [[0; 8]; LANES];
    let width = tail.len() / LANES;
    for (lane, value) in last.iter_mut().enumerate() {
        value[..width].copy_from_slice(&tail[lane * width..][..width]);
    }
    let last: [u8; ROW_BYTES] = bytemuck::cast(last);
    Vector::for_each(
        rows.len(),
        #[inline(always)]
        |index| {
            let position = index * bits as usize;
            let word = position / 64;
            let offset = (position % 64) as u32;
            let low: Vector = bytemuck::cast(*words.get(word).unwrap_or(&last));
            let high: Vector = bytemuck::cast(*words.get(word + 1).unwrap_or(&last));
            rows[index] = merge(rows[index], (low >> offset) | ((high << 1) << (63 - offset)));
        },
    );
}
