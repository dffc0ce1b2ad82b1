//! The transform of the weights in F(4×4, 3×3). It runs just before their use, so a layer holds only the plain ones.

use std::{
    num::Wrapping,
    ops::{Add, Sub},
};

use bytemuck::Pod;

use crate::{
    LANES, Vector,
    dispatch::keep_lanes,
    panels::{Format, PANEL},
};

/// A transformed weight is at most this many times the largest of its kernel.
pub(super) const GROWTH: u64 = 49;

/// One `row` of G·g·Gᵀ for all kernels of a `panel`: six panels with a term for each channel, one to each `step` of
/// `out`.
#[inline(always)]
pub(super) fn spread_kernels(format: Format, panel: &[Vector], row: usize, out: &mut [Vector], step: usize) {
    match format {
        Format::Narrow => spread::<Wrapping<u32>, PANEL, 1>(panel, row, out, step),
        _ => spread::<Wrapping<u64>, LANES, 2>(panel, row, out, step),
    }
}

trait Weight: Pod + Add<Output = Self> + Sub<Output = Self> {}
impl Weight for Wrapping<u32> {}
impl Weight for Wrapping<u64> {}

/// A term of the panel is `PARTS` vectors, each of `COUNT` weights.
#[inline(always)]
fn spread<W: Weight, const COUNT: usize, const PARTS: usize>(
    panel: &[Vector],
    row: usize,
    out: &mut [Vector],
    step: usize,
) {
    let kernels: &[[[[W; COUNT]; PARTS]; 9]] = bytemuck::cast_slice(panel);
    let out: &mut [[W; COUNT]] = bytemuck::cast_slice_mut(out);
    for (channel, kernel) in kernels.iter().enumerate() {
        for part in 0..PARTS {
            keep_lanes();
            let a = times_g(row, &kernel[0][part], &kernel[3][part], &kernel[6][part]);
            let b = times_g(row, &kernel[1][part], &kernel[4][part], &kernel[7][part]);
            let c = times_g(row, &kernel[2][part], &kernel[5][part], &kernel[8][part]);
            let out = &mut out[channel * PARTS + part..];
            out[5 * step] = times_g(5, &a, &b, &c);
            out[4 * step] = times_g(4, &a, &b, &c);
            out[3 * step] = times_g(3, &a, &b, &c);
            out[2 * step] = times_g(2, &a, &b, &c);
            out[step] = times_g(1, &a, &b, &c);
            out[0] = times_g(0, &a, &b, &c);
        }
    }
}

/// One `row` of G, without its common factor, times the column (a, b, c).
#[inline(always)]
fn times_g<W: Weight, const COUNT: usize>(row: usize, a: &[W; COUNT], b: &[W; COUNT], c: &[W; COUNT]) -> [W; COUNT] {
    let twice = |x: W| x + x;
    let lanes = [a, b, c];
    match row {
        0 => *a,
        1 => lanewise(lanes, |a, b, c| W::zeroed() - (a + c) - b),
        2 => lanewise(lanes, |a, b, c| b - (a + c)),
        3 => lanewise(lanes, |a, b, c| a + twice(twice(c)) + twice(b)),
        4 => lanewise(lanes, |a, b, c| a + twice(twice(c)) - twice(b)),
        _ => *c,
    }
}

#[inline(always)]
fn lanewise<W: Copy, const COUNT: usize>([a, b, c]: [&[W; COUNT]; 3], mix: impl Fn(W, W, W) -> W) -> [W; COUNT] {
    let mut out = *a;
    for lane in 0..COUNT {
        out[lane] = mix(a[lane], b[lane], c[lane]);
    }
    out
}
