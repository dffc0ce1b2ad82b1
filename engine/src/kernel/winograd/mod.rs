//! 3×3 convolution in the ring by Winograd's F(4×4, 3×3): 36 products for 16 outputs, in place of 144.
//!
//! The transforms leave a factor of 9 · 64. Nine has an inverse in the ring. The 64 is shifted out of the result, so a
//! layer must be able to spare its top six bits. Channels are the lanes throughout.

#[cfg(target_arch = "x86_64")]
mod limbs;
mod transform;

use std::ops::Range;

use transform::{LOST_BITS, POINTS, gather_patch, spread_kernel, spread_patch, store_patch};

use super::{
    LANES, Vector, Window,
    dispatch::Level,
    tile::{Offsets, tile},
};

const INVERSE_OF_NINE: u64 = 0x8e38_e38e_38e3_8e39;
/// Patches that share one pass over the weights, and that are multiplied at once.
const BAND: usize = 16;
const ROWS: usize = 4;
pub(super) const FILTERS_AT_ONCE: usize = 4 * LANES;
/// The transformed weights take four times the memory, so the largest layers do without.
const MOST_FILTER_PLANES: usize = 1 << 16;

pub(crate) struct Winograd {
    window: Window,
    image: [usize; 3],
    ring: u32,
    weights: Weights,
}

enum Weights {
    /// `[point][channel][filter]`, with the filters filled up to whole tiles.
    Ring(Vec<Vector>, Offsets),
    #[cfg(target_arch = "x86_64")]
    Small(limbs::SmallWeights),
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

    pub(super) fn new(level: Level, image: [usize; 3], window: Window, kernels: &[u64], ring: u32) -> Self {
        let channels = image[0];
        let filters = kernels.len() / 9 / image[0];
        let stride = filter_rows(filters) * LANES;
        let mut weights = vec![Vector::ZERO; POINTS * channels * stride / LANES];
        let flat: &mut [u64] = bytemuck::cast_slice_mut(&mut weights);
        for (plane, kernel) in kernels.as_chunks::<3>().0.as_chunks::<3>().0.iter().enumerate() {
            for point in 0..POINTS {
                flat[(point * channels + plane % channels) * stride + plane / channels] = spread_kernel(kernel, point);
            }
        }
        #[cfg(target_arch = "x86_64")]
        if let Some(small) = limbs::SmallWeights::new(level, &weights, channels, ring + LOST_BITS) {
            return Self { window, image, ring, weights: Weights::Small(small) };
        }
        let offsets = Offsets::new((0..channels).map(|channel| channel * stride).collect());
        Self { window, image, ring, weights: Weights::Ring(weights, offsets) }
    }

    #[cfg(all(test, target_arch = "x86_64"))]
    pub(super) fn uses_limbs(&self) -> bool {
        matches!(self.weights, Weights::Small(_))
    }

    /// Applies a filter for each `bias`, from `first_filter` on, which begins a tile.
    pub(super) fn apply(&self, level: Level, images: &[u64], bias: &[u64], first_filter: usize) -> Vec<u64> {
        let [channels, height, width] = self.image;
        let [down, across] = self.window;
        let rows = down.outputs(height);
        let columns = across.outputs(width);
        let patches_across = columns.div_ceil(4);
        let depth = channels.div_ceil(LANES);
        let breadth = filter_rows(bias.len());
        let patches = rows.div_ceil(4) * patches_across;
        let pitch = 4 * patches_across + 2;
        let corner = |patch: usize| (patch / patches_across * 4, patch % patches_across * 4);

        // `[group of eight channels][row][column]`
        let plane = (rows.next_multiple_of(4) + 2) * pitch;
        let mut padded = vec![Vector::ZERO; depth * plane];
        // `[point][patch][channel or filter]`. The extra row keeps the points out of each other's cache sets.
        let spread_size = BAND * depth + 1;
        let product_size = BAND * breadth + 1;
        let mut spread = vec![Vector::ZERO; POINTS * spread_size];
        let mut products = vec![Vector::ZERO; POINTS * product_size];
        let mut out = vec![0; images.len() / (channels * height * width) * bias.len() * rows * columns];

        for (image, out) in images.chunks(channels * height * width).zip(out.chunks_mut(bias.len() * rows * columns)) {
            for (channels, padded) in image.chunks(LANES * height * width).zip(padded.chunks_mut(plane)) {
                for (y, padded) in padded.chunks_mut(pitch).skip(down.pad_before).take(height).enumerate() {
                    for (lane, channel) in channels.chunks(height * width).enumerate().take(LANES) {
                        let targets = padded[across.pad_before..].iter_mut();
                        targets
                            .zip(&channel[y * width..][..width])
                            .for_each(|(target, &value)| target.0[lane] = value.wrapping_mul(INVERSE_OF_NINE));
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
                self.multiply(level, band, first_filter..first_filter + bias.len(), &spread, &mut products);
                for (group, (out, bias)) in out.chunks_mut(LANES * rows * columns).zip(bias.chunks(LANES)).enumerate() {
                    for patch in 0..band {
                        let points = &products[patch * breadth + group..];
                        let (y, x) = corner(first + patch);
                        let sums = level.run(
                            #[inline(always)]
                            || gather_patch(points, product_size, self.ring, Vector::load(bias, 0)),
                        );
                        store_patch(&sums, out, [rows, columns], [y, x]);
                    }
                }
            }
        }
        out
    }

    /// At each point, the patches × channels matrix times the channels × filters one.
    fn multiply(&self, level: Level, band: usize, filters: Range<usize>, spread: &[Vector], products: &mut [Vector]) {
        let rows = filters.start / LANES..filters.start / LANES + filter_rows(filters.len());
        match &self.weights {
            #[cfg(target_arch = "x86_64")]
            Weights::Small(small) => small.multiply(band, rows, spread, products),
            Weights::Ring(weights, offsets) => {
                let multiply = if level.is_wide() { multiply_in_ring::<4> } else { multiply_in_ring::<1> };
                let operands = spread.chunks(spread.len() / POINTS).zip(weights.chunks(weights.len() / POINTS));
                for ((spread, weights), products) in operands.zip(products.chunks_mut(products.len() / POINTS)) {
                    multiply(level, band, rows.clone(), [spread, weights], offsets, products);
                }
            }
        }
    }
}

/// One point's products, for these `rows` of eight filters.
fn multiply_in_ring<const RUNS: usize>(
    level: Level,
    band: usize,
    rows: Range<usize>,
    [spread, weights]: [&[Vector]; 2],
    offsets: &Offsets,
    products: &mut [Vector],
) {
    let depth = offsets.len().div_ceil(LANES);
    let breadth = rows.len();
    for first_row in (0..breadth).step_by(RUNS) {
        for first_patch in (0..band).step_by(ROWS) {
            tile::<u64, ROWS, RUNS>(
                level,
                std::array::from_fn(|patch| bytemuck::cast_slice(&spread[(first_patch + patch) * depth..])),
                bytemuck::cast_slice(weights),
                std::array::from_fn(|run| (rows.start + first_row + run) * LANES),
                offsets,
                #[inline(always)]
                |patch, run, sums| products[(first_patch + patch) * breadth + first_row + run] = Vector(sums),
            );
        }
    }
}
