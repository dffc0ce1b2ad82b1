//! 3×3 convolution in the ring by Winograd's F(4×4, 3×3): 36 products for 16 outputs, in place of 144.
//!
//! The transforms leave a factor of 9 · 64. Nine has an inverse in the ring. The 64 is shifted out of the result, so a
//! layer must be able to spare its top six bits. Channels or filters are the lanes throughout.

mod kernels;
mod transform;

use kernels::{GROWTH, spread_kernels};
use transform::{LOST_BITS, POINTS, gather_patch, spread_patch};

use super::{
    Geometry, LANES, Vector,
    dispatch::Level,
    panels::{Format, PANEL, Panels},
    planes::{Block, Planes, even_part},
    pool::{Output, Tasks},
    tile::{Multiplier, Offsets, Tile},
};

/// The most patches in a block, which share the transform of the weights.
const PATCHES: usize = if cfg!(test) { 10 } else { 32 };

pub(super) struct Winograd {
    geometry: Geometry,
    pub(super) multiplier: Multiplier,
    panels: Panels,
    blocks: Vec<Block>,
    /// Where each patch's channels begin among the values of one point.
    starts: Vec<usize>,
    offsets: Offsets,
}

/// The number of patches down and across a block.
fn patches(block: &Block) -> [usize; 2] {
    [block.rows.len().div_ceil(4), block.columns.len().div_ceil(4)]
}

impl Winograd {
    pub(super) fn suits(geometry: &Geometry, ring: u32) -> bool {
        let is_plain = geometry.window.iter().all(|axis| (axis.size, axis.stride, axis.dilation) == (3, 1, 1));
        let is_large = geometry.output_plane().iter().all(|&length| length >= 4);
        let is_deep = geometry.groups == 1 && geometry.channels >= LANES && geometry.filters >= LANES;
        is_plain && is_large && is_deep && ring + LOST_BITS <= 64
    }

    pub(super) fn exact_bits(&self) -> u32 {
        self.multiplier.bits - LOST_BITS
    }

    pub(super) fn new(geometry: Geometry, level: Level, weights: &[u64], ring: u32) -> Self {
        let format = Format::of(weights, GROWTH, ring);
        let [rows, columns] = geometry.output_plane().map(|length| length.div_ceil(4));
        let across = even_part(columns, PATCHES / 2);
        let down = even_part(rows, PATCHES / across);
        // An odd number of cache lines keeps the patches of a tile out of each other's cache sets.
        let pitch = (geometry.channels.div_ceil(LANES) | 1) * LANES;
        Self {
            geometry,
            multiplier: Multiplier::new(level, format, ring + LOST_BITS),
            panels: Panels::new(level, format, weights, geometry.filters, geometry.terms()),
            blocks: geometry.blocks([4 * down, 4 * across]),
            starts: (0..=down * across).map(|patch| patch * pitch).collect(),
            offsets: Offsets::new((0..geometry.channels).collect()),
        }
    }

    pub(super) fn apply(&self, images: &[u64], bias: &[u64], threads: usize) -> Vec<u64> {
        let Geometry { channels, filters, .. } = self.geometry;
        let image_size = channels * self.geometry.input_area();
        let output_area = self.geometry.output_area();
        let count = images.len() / image_size;
        let tasks = Tasks {
            blocks: count * self.blocks.len(),
            panels: filters.div_ceil(PANEL),
            multiply_adds: count.saturating_mul(self.geometry.multiply_adds()) / 4,
            outputs: count * filters * output_area,
        };
        // SAFETY: the blocks cover each plane once, and a task writes its block of the planes of its panels.
        unsafe {
            tasks.run(threads, &|index, panels, scratch, output| {
                let image = index / self.blocks.len();
                let block = &self.blocks[index % self.blocks.len()];
                let [down, across] = patches(block);
                // The odd lengths keep the points out of each other's cache sets.
                let [region, spread, kernels, products] = scratch.split([
                    (4 * down + 2) * (4 * across + 2),
                    POINTS * ((self.starts[down * across] / LANES) | 1),
                    6 * (channels * self.multiplier.format.vectors() + 1),
                    POINTS * (2 * down * across + 1),
                ]);
                self.spread(&images[image * image_size..][..image_size], block, region, spread);
                for panel in panels {
                    let first = panel * PANEL;
                    let bias = &bias[first..filters.min(first + PANEL)];
                    self.multiply(panel, bias.len(), down * across, spread, kernels, products);
                    self.gather(products, bias, block, region, output, (image * filters + first) * output_area);
                }
            })
        }
    }

    /// Transforms the input under `block` into `spread`, which is `[point][patch][channel]`.
    fn spread(&self, image: &[u64], block: &Block, region: &mut [Vector], spread: &mut [Vector]) {
        let level = self.multiplier.level;
        let [down, across] = patches(block);
        let pitch = 4 * across + 2;
        let area = self.geometry.input_area();
        let step = spread.len() / POINTS;
        for first in (0..self.geometry.channels).step_by(LANES) {
            let planes = Planes { start: first * area, step: area, count: LANES.min(self.geometry.channels - first) };
            self.geometry.load_lanes(level, image, planes, block, region, pitch);
            level.run(
                #[inline(always)]
                || {
                    for (patch, start) in self.starts[..down * across].iter().enumerate() {
                        let corner = 4 * (patch / across * pitch + patch % across);
                        spread_patch(&region[corner..], pitch, &mut spread[(start + first) / LANES..], step);
                    }
                },
            );
        }
        self.multiplier.prepare(bytemuck::cast_slice_mut(spread));
    }

    /// At each point, multiplies the patches × channels matrix by the channels × filters one of the panel at `index`.
    /// The `products` are `[point][patch][filter]`.
    fn multiply(
        &self,
        index: usize,
        filters: usize,
        patches: usize,
        spread: &[Vector],
        kernels: &mut [Vector],
        products: &mut [Vector],
    ) {
        let step = kernels.len() / 6;
        let mut upcoming = self.panels.pieces_after(index, POINTS);
        let points = spread.chunks(spread.len() / POINTS).zip(products.chunks_mut(2 * patches + 1));
        for (point, (values, products)) in points.enumerate() {
            if point % 6 == 0 {
                self.multiplier.level.run(
                    #[inline(always)]
                    || spread_kernels(self.multiplier.format, self.panels.get(index), point / 6, kernels, step),
                );
            }
            let panel = &kernels[point % 6 * step..][..step - 1];
            let tile = Tile {
                panel,
                values: bytemuck::cast_slice(values),
                starts: &self.starts[..patches],
                offsets: &self.offsets,
                bias: &[0; PANEL][..filters],
                upcoming: upcoming.next().unwrap_or(panel),
            };
            self.multiplier.multiply(&tile, products.as_chunks_mut().0);
        }
    }

    /// Transforms one panel's `products` into `block` of the output planes from `start` on.
    fn gather(
        &self,
        products: &[Vector],
        bias: &[u64],
        block: &Block,
        region: &mut [Vector],
        output: &Output,
        start: usize,
    ) {
        let level = self.multiplier.level;
        let [down, across] = patches(block);
        let pitch = 4 * across;
        let area = self.geometry.output_area();
        let step = products.len() / POINTS;
        for (half, bias) in bias.chunks(LANES).enumerate() {
            level.run(
                #[inline(always)]
                || {
                    let bias = Vector::load(bias, 0);
                    for patch in 0..down * across {
                        let corner = 4 * (patch / across * pitch + patch % across);
                        gather_patch(&products[2 * patch + half..], step, bias, &mut region[corner..], pitch);
                    }
                },
            );
            let planes = Planes { start: start + half * LANES * area, step: area, count: bias.len() };
            self.geometry.store_lanes(level, output, planes, block, region, pitch);
        }
    }
}
