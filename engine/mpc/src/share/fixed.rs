//! Fixed point: the ring element x at scale f stands for x / 2^f. A scale may be negative.

pub(crate) use strnn_kernel::low_mask;

/// The nearest ring element to `value` at `scale`.
pub fn encode(value: f64, scale: i32) -> u64 {
    // Through i128, so that a constant beyond the ring wraps as the sum it enters does.
    (value * power(scale)).round() as i128 as u64
}

/// The number that the low `bits` bits of `element` stand for at `scale`.
pub fn decode(element: u64, bits: u32, scale: i32) -> f64 {
    signed(element, bits) as f64 * power(-scale)
}

/// The low `bits` bits as a two's complement number.
pub(crate) fn signed(element: u64, bits: u32) -> i64 {
    ((element << (64 - bits)) as i64) >> (64 - bits)
}

/// 2^exponent.
pub fn power(exponent: i32) -> f64 {
    f64::from_bits(((exponent.clamp(-1022, 1023) + 1023) as u64) << 52)
}

/// The least e with |value| < 2^e.
pub fn magnitude(value: f64) -> i32 {
    ((value.to_bits() >> 52) & 0x7ff) as i32 - 1022
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_survive_at_any_scale_and_ignore_high_bits() {
        assert_eq!(decode(encode(-1.25, 4) ^ (0xabc << 20), 20, 4), -1.25);
        assert_eq!(decode(encode(3e9, -8), 64, -8), 3e9);
        assert_eq!([0.75, 1.0, -4.0, 255.0].map(magnitude), [0, 1, 3, 8]);
    }
}
