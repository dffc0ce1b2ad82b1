//! The three transforms of F(4×4, 3×3), scaled so that they stay in the integers.
//!
//! The rows of 24·G have the common factors 6, 4, 4, 1, 1 and 24. The output's transform applies those, so that small
//! weights stay small. The result comes out 576 = 9 · 64 times too large.

use crate::kernel::{LANES, Vector, dispatch::keep_lanes};

pub(super) const POINTS: usize = 36;
/// Dividing by 64 leaves this many top bits unknown.
pub(super) const LOST_BITS: u32 = 6;

/// G·g·Gᵀ of a 3×3 `kernel`, at one `point`.
pub(super) fn spread_kernel(kernel: &[[u64; 3]; 3], point: usize) -> u64 {
    const G: [[i64; 3]; 6] = [[1, 0, 0], [-1, -1, -1], [-1, 1, -1], [1, 2, 4], [1, -2, 4], [0, 0, 1]];
    let mix = |row: [i64; 3], values: [u64; 3]| {
        (0..3).fold(0u64, |sum, at| sum.wrapping_add(values[at].wrapping_mul(row[at] as u64)))
    };
    mix(G[point / 6], kernel.map(|row| mix(G[point % 6], row)))
}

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

/// Aᵀ·m·A of the points at each `step` of `products`, over 64, as a signed number of `ring` bits, plus `bias`.
#[inline(always)]
pub(super) fn gather_patch(products: &[Vector], step: usize, ring: u32, bias: Vector) -> [Vector; 16] {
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
    let mut out = [Vector::ZERO; 16];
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
    let sign = Vector::splat(1 << (ring - 1));
    for column in 0..4 {
        line(
            &half[column..],
            4,
            &mut out[column..],
            4,
            #[inline(always)]
            |sum| ((sum >> LOST_BITS).low(ring) ^ sign) + (bias - sign),
        );
    }
    out
}

/// Puts each lane of a 4×4 patch into its own plane, as far as that reaches.
#[inline(always)]
pub(super) fn store_patch(sums: &[Vector; 16], planes: &mut [u64], [rows, columns]: [usize; 2], [y, x]: [usize; 2]) {
    for (lane, plane) in planes.chunks_mut(rows * columns).enumerate().take(LANES) {
        for (sums, row) in sums.as_chunks::<4>().0.iter().zip(y..rows) {
            let values = [sums[0].0[lane], sums[1].0[lane], sums[2].0[lane], sums[3].0[lane]];
            match plane[row * columns..][x..columns].first_chunk_mut() {
                Some(whole) => *whole = values,
                None => plane[row * columns..][x..columns].copy_from_slice(&values[..columns - x]),
            }
        }
    }
}
