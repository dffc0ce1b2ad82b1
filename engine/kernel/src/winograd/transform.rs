//! The transforms of the input and the output in F(4×4, 3×3), scaled so that they stay in the integers.
//!
//! The rows of 24·G have the common factors 6, 4, 4, 1, 1 and 24. The output's transform applies those, so that small
//! weights stay small. The result comes out 576 = 9 · 64 times too large.

use crate::{Vector, dispatch::keep_lanes};

pub(super) const POINTS: usize = 36;
/// Dividing by 64 leaves this many top bits unknown.
pub(super) const LOST_BITS: u32 = 6;
const INVERSE_OF_NINE: u64 = 0x8e38_e38e_38e3_8e39;

/// Bᵀ·d·B of the 6×6 patch at the start of `image`, one point to each `step` of `out`.
#[inline(always)]
pub(super) fn spread_patch(image: &[Vector], pitch: usize, out: &mut [Vector], step: usize) {
    #[inline(always)]
    fn line(d: &[Vector], from: usize, out: &mut [Vector], step: usize) {
        keep_lanes();
        let d = [d[0], d[from], d[2 * from], d[3 * from], d[4 * from], d[5 * from]];
        let even = d[4] - (d[2] << 2);
        let odd = d[3] - (d[1] << 2);
        let near = d[4] - d[2];
        let far = d[3] - d[1];
        out[5 * step] = d[5] - d[3] - (far << 2);
        out[4 * step] = near - (far << 1);
        out[3 * step] = near + (far << 1);
        out[2 * step] = even - odd;
        out[step] = even + odd;
        out[0] = near + ((d[0] - d[2]) << 2);
    }
    let mut half = [Vector::ZERO; POINTS];
    for row in 0..6 {
        line(&image[row * pitch..], 1, &mut half[6 * row..], 1);
    }
    for column in 0..6 {
        line(&half[column..], 6, &mut out[column * step..], 6 * step);
    }
}

/// Aᵀ·m·A of the points at each `step` of `products`, over 576 and plus `bias`, as signed numbers of 58 bits.
/// They go to the 4×4 patch at the start of `out`.
#[inline(always)]
pub(super) fn gather_patch(products: &[Vector], step: usize, bias: Vector, out: &mut [Vector], pitch: usize) {
    #[inline(always)]
    fn line(m: &[Vector], from: usize, out: &mut [Vector], step: usize, finish: impl Fn(Vector) -> Vector) {
        keep_lanes();
        let m = [m[0], m[from], m[2 * from], m[3 * from], m[4 * from], m[5 * from]];
        let sum = (m[1] + m[2]) << 2;
        let difference = (m[1] - m[2]) << 2;
        let far_sum = m[3] + m[4];
        let far_difference = m[3] - m[4];
        out[3 * step] = finish(difference + ((far_difference + m[5] + m[5] + m[5]) << 3));
        out[2 * step] = finish(sum + (far_sum << 2));
        out[step] = finish(difference + (far_difference << 1));
        out[0] = finish(((m[0] + m[0] + m[0]) << 1) + sum + far_sum);
    }
    let mut half = [Vector::ZERO; 24];
    for row in 0..6 {
        line(
            &products[6 * row * step..],
            step,
            &mut half[4 * row..],
            1,
            #[inline(always)]
            |sum| sum,
        );
    }
    let sign = Vector::splat(1 << 63);
    let offset = (bias << LOST_BITS) + sign;
    for column in 0..4 {
        line(
            &half[column..],
            4,
            &mut out[column..],
            pitch,
            #[inline(always)]
            |sum| ((sum * Vector::splat(INVERSE_OF_NINE) + offset) >> LOST_BITS) - (sign >> LOST_BITS),
        );
    }
}
