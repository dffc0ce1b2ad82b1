//! 3×3 convolution in the ring by Winograd's F(4×4, 3×3): 36 products for 16 outputs, in place of 144.
//!
//! The weights' transform divides by 576 = 9 · 64. Nine has an inverse in the ring. The 64 is left in and shifted out
//! of the result, which is then exact in all but its top six bits. Channels are the lanes throughout.

use std::ops::Range;

use super::{
    LANES, Vector, Window,
    dispatch::{Level, keep_lanes},
    tile::{Offsets, tile},
};

const LOST_BITS: u32 = 6;
const INVERSE_OF_NINE: u64 = 0x8e38_e38e_38e3_8e39;
/// 24 times the usual matrix G.
const WEIGHT_TRANSFORM: [[i64; 3]; 6] = [[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]];
const POINTS: usize = 36;
/// Patches that share one pass over the weights, and that are multiplied at once.
const BAND: usize = 16;
const ROWS: usize = 4;
pub(super) const FILTERS_AT_ONCE: usize = 4 * LANES;
/// The transformed weights take four times the memory, so the largest layers do without.
const MOST_FILTER_PLANES: usize = 1 << 16;

pub(crate) struct Winograd {
    window: Window,
    image: [usize; 3],
    /// `[point][channel][filter]`, with the filters filled up to whole tiles.
    weights: Vec<Vector>,
    offsets: Offsets,
}

/// The vectors that hold one value of each of `filters`, in whole register tiles.
fn filter_rows(filters: usize) -> usize {
    filters.next_multiple_of(FILTERS_AT_ONCE) / LANES
}

impl Winograd {
    pub(super) fn suits([channels, height, width]: [usize; 3], window: Window, filters: usize, ring: u32) -> bool {
        let is_plain = window.iter().all(|axis| (axis.size, axis.stride, axis.dilation) == (3, 1, 1));
        let is_worth_it =
            channels >= LANES && filters >= 3 * LANES && window[0].outputs(height).min(window[1].outputs(width)) >= 6;
        is_plain && is_worth_it && channels * filters <= MOST_FILTER_PLANES && ring + LOST_BITS <= 64
    }

    pub(super) fn new(image: [usize; 3], window: Window, kernels: &[u64]) -> Self {
        let (channels, filters) = (image[0], kernels.len() / 9 / image[0]);
        let stride = filter_rows(filters) * LANES;
        let mut weights = vec![Vector::ZERO; POINTS * channels * stride / LANES];
        let flat: &mut [u64] = bytemuck::cast_slice_mut(&mut weights);
        let mix = |row: [i64; 3], values: [u64; 3]| {
            (0..3).fold(0u64, |sum, at| sum.wrapping_add(values[at].wrapping_mul(row[at] as u64)))
        };
        for (plane, kernel) in kernels.as_chunks::<3>().0.as_chunks::<3>().0.iter().enumerate() {
            for point in 0..POINTS {
                let weight = mix(WEIGHT_TRANSFORM[point / 6], kernel.map(|row| mix(WEIGHT_TRANSFORM[point % 6], row)));
                flat[(point * channels + plane % channels) * stride + plane / channels] =
                    weight.wrapping_mul(INVERSE_OF_NINE);
            }
        }
        Self { window, image, weights, offsets: Offsets::new((0..channels).map(|channel| channel * stride).collect()) }
    }

    /// Applies a filter for each `bias`, from `first_filter` on, which begins a tile.
    pub(super) fn apply(&self, level: Level, images: &[u64], bias: &[u64], first_filter: usize) -> Vec<u64> {
        let ([channels, height, width], [down, across]) = (self.image, self.window);
        let (rows, columns) = (down.outputs(height), across.outputs(width));
        let (patches_across, depth, breadth) = (columns.div_ceil(4), channels.div_ceil(LANES), filter_rows(bias.len()));
        let (patches, pitch) = (rows.div_ceil(4) * patches_across, 4 * patches_across + 2);
        let corner = |patch: usize| (patch / patches_across * 4, patch % patches_across * 4);

        // `[group of eight channels][row][column]`
        let plane = (rows.next_multiple_of(4) + 2) * pitch;
        let mut padded = vec![Vector::ZERO; depth * plane];
        // `[point][patch][channel or filter]`. The extra row keeps the points out of each other's cache sets.
        let (spread_size, product_size) = (BAND * depth + 1, BAND * breadth + 1);
        let (mut spread, mut products) =
            (vec![Vector::ZERO; POINTS * spread_size], vec![Vector::ZERO; POINTS * product_size]);
        let mut out = vec![0; images.len() / (channels * height * width) * bias.len() * rows * columns];

        for (image, out) in images.chunks(channels * height * width).zip(out.chunks_mut(bias.len() * rows * columns)) {
            for (channels, padded) in image.chunks(LANES * height * width).zip(padded.chunks_mut(plane)) {
                for (y, padded) in padded.chunks_mut(pitch).skip(down.pad_before).take(height).enumerate() {
                    for (lane, channel) in channels.chunks(height * width).enumerate().take(LANES) {
                        let targets = padded[across.pad_before..].iter_mut();
                        targets.zip(&channel[y * width..][..width]).for_each(|(target, &value)| target.0[lane] = value);
                    }
                }
            }
            for first in (0..patches).step_by(BAND) {
                let band = BAND.min(patches - first);
                level.run(
                    #[inline(always)]
                    || {
                        for item in 0..band * depth {
                            let (y, x) = corner(first + item / depth);
                            spread_patch(
                                &padded[item % depth * plane + y * pitch + x..],
                                pitch,
                                &mut spread[item..],
                                spread_size,
                            );
                        }
                    },
                );
                match level.is_wide() {
                    true => {
                        self.multiply::<4>(level, band, first_filter..first_filter + bias.len(), &spread, &mut products)
                    }
                    false => {
                        self.multiply::<1>(level, band, first_filter..first_filter + bias.len(), &spread, &mut products)
                    }
                }
                for (group, (out, bias)) in out.chunks_mut(LANES * rows * columns).zip(bias.chunks(LANES)).enumerate() {
                    for patch in 0..band {
                        let (points, (y, x)) = (&products[patch * breadth + group..], corner(first + patch));
                        let sums = level.run(
                            #[inline(always)]
                            || gather_patch(points, product_size, Vector::load(bias, 0)),
                        );
                        store_patch(&sums, out, [rows, columns], [y, x]);
                    }
                }
            }
        }
        out
    }

    /// At each point, the patches × channels matrix times the channels × filters one.
    fn multiply<const RUNS: usize>(
        &self,
        level: Level,
        band: usize,
        filters: Range<usize>,
        spread: &[Vector],
        products: &mut [Vector],
    ) {
        let (depth, breadth) = (self.image[0].div_ceil(LANES), filter_rows(filters.len()));
        let operands = spread.chunks(spread.len() / POINTS).zip(self.weights.chunks(self.weights.len() / POINTS));
        for ((spread, weights), products) in operands.zip(products.chunks_mut(products.len() / POINTS)) {
            for first_row in (0..breadth).step_by(RUNS) {
                for first_patch in (0..band).step_by(ROWS) {
                    let scalars =
                        std::array::from_fn(|row| bytemuck::cast_slice(&spread[(first_patch + row) * depth..]));
                    let starts = std::array::from_fn(|run| filters.start + (first_row + run) * LANES);
                    tile::<u64, ROWS, RUNS>(
                        level,
                        scalars,
                        bytemuck::cast_slice(weights),
                        starts,
                        &self.offsets,
                        #[inline(always)]
                        |row, run, sums| {
                            products[(first_patch + row) * breadth + first_row + run] = Vector(sums);
                        },
                    );
                }
            }
        }
    }
}

/// Bᵀ·d·B of the 6×6 patch at the start of `image`, one point to each `step` of `out`.
#[inline(always)]
fn spread_patch(image: &[Vector], pitch: usize, out: &mut [Vector], step: usize) {
    #[inline(always)]
    fn line(d: &[Vector], from: usize, out: &mut [Vector], step: usize) {
        keep_lanes();
        let d = [d[0], d[from], d[2 * from], d[3 * from], d[4 * from], d[5 * from]];
        let (even, odd, near, far) = (d[4] - (d[2] << 2), d[3] - (d[1] << 2), d[4] - d[2], d[3] - d[1]);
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

/// Aᵀ·m·A of the points at each `step` of `products`, over 64, plus `bias`.
#[inline(always)]
fn gather_patch(products: &[Vector], step: usize, bias: Vector) -> [Vector; 16] {
    #[inline(always)]
    fn line(m: &[Vector], from: usize, out: &mut [Vector], step: usize, finish: impl Fn(Vector) -> Vector) {
        keep_lanes();
        let m = [m[0], m[from], m[2 * from], m[3 * from], m[4 * from], m[5 * from]];
        let (sum, difference, far_sum, far_difference) = (m[1] + m[2], m[1] - m[2], m[3] + m[4], m[3] - m[4]);
        out[3 * step] = finish(difference + (far_difference << 3) + m[5]);
        out[2 * step] = finish(sum + (far_sum << 2));
        out[step] = finish(difference + (far_difference << 1));
        out[0] = finish(m[0] + sum + far_sum);
    }
    let (mut half, mut out) = ([Vector::ZERO; 24], [Vector::ZERO; 16]);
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
    for column in 0..4 {
        line(
            &half[column..],
            4,
            &mut out[column..],
            4,
            #[inline(always)]
            |sum| sum.map(|lane| (lane as i64 >> LOST_BITS) as u64) + bias,
        );
    }
    out
}

/// Puts each lane of a 4×4 patch into its own plane, as far as that reaches.
#[inline(always)]
fn store_patch(sums: &[Vector; 16], planes: &mut [u64], [rows, columns]: [usize; 2], [y, x]: [usize; 2]) {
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
