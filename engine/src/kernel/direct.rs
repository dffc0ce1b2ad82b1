//! Direct convolution, as a cache-blocked matrix product.
//!
//! The input under one block of outputs is copied to where it stays in the second-level cache, with its padding. All
//! filters are then applied to it, and the tile finds each tap by its offset, so no value is copied once a tap.

use std::ops::Range;

use super::{
    Axis, Geometry, LANES, Vector,
    panels::{PANEL, Panels},
    planes::{Block, even_part},
    pool::{Output, Tasks},
    prefetch,
    tile::{Multiplier, Offsets, ROWS, Tile},
    transpose::Matrix,
};

/// The number of input values that a block aims at: a quarter of a megabyte.
const BLOCK_VALUES: usize = if cfg!(test) { 1 << 7 } else { 1 << 15 };
/// With fewer outputs in a block, fetching the weights again for each would cost more than missing the cache.
const LEAST_OUTPUTS: usize = if cfg!(test) { 8 } else { 64 };

/// How far the prefetching of the input runs ahead of its copying.
const PREFETCHED_VALUES: usize = 512;

pub(super) struct Direct {
    geometry: Geometry,
    multiplier: Multiplier,
    panels: Panels,
    /// Each is whole rows or a part of one row, so its outputs follow each other in their plane.
    blocks: Vec<Block>,
    /// The distances between rows and between channels in the copy of the input.
    row_pitch: usize,
    channel_pitch: usize,
    /// Where the window of each output of a block begins in that copy.
    starts: Vec<usize>,
    offsets: Offsets,
}

/// The distance between the values that are copied. A window of one tap never reads those in between.
fn copy_step(axis: Axis) -> usize {
    if axis.size == 1 { axis.stride } else { 1 }
}

/// The number of values that are copied for so many `outputs`.
fn extent(axis: Axis, outputs: usize) -> usize {
    (outputs - 1) * axis.stride / copy_step(axis) + axis.span()
}

impl Direct {
    pub(super) fn new(mut geometry: Geometry, multiplier: Multiplier, weights: &[u64]) -> Self {
        if geometry.window == [Axis::plain(1); 2] {
            geometry.plane = [1, geometry.input_area()];
        }
        let [down, across] = geometry.window;
        let [rows, columns] = geometry.output_plane();
        let channels = geometry.channels / geometry.groups;
        let [row_step, column_step] = geometry.window.map(|axis| axis.stride / copy_step(axis));
        let outputs = (BLOCK_VALUES / (channels * row_step * column_step)).max(LEAST_OUTPUTS);
        let height = even_part(rows, outputs / columns);
        let width = even_part(columns, outputs).next_multiple_of(ROWS).min(columns);

        let row_pitch = extent(across, width);
        // An odd number of cache lines spreads the channels over all sets of the cache.
        let channel_pitch = ((extent(down, height) * row_pitch).div_ceil(LANES) | 1) * LANES;
        let starts = (0..height * width).map(|at| at / width * row_step * row_pitch + at % width * column_step);
        let mut offsets = Vec::with_capacity(geometry.terms());
        for channel in 0..channels {
            for y in 0..down.size {
                let row = channel * channel_pitch + y * down.dilation * row_pitch;
                offsets.extend((0..across.size).map(|x| row + x * across.dilation));
            }
        }
        Self {
            geometry,
            multiplier,
            panels: Panels::new(
                multiplier.level,
                multiplier.format,
                weights,
                geometry.filters / geometry.groups,
                offsets.len(),
            ),
            blocks: geometry.blocks([height, width]),
            row_pitch,
            channel_pitch,
            starts: starts.collect(),
            offsets: Offsets::new(offsets),
        }
    }

    pub(super) fn apply(&self, images: &[u64], bias: &[u64], threads: usize) -> Vec<u64> {
        let Geometry { channels, filters, groups, .. } = self.geometry;
        let group_size = channels / groups * self.geometry.input_area();
        let count = images.len() / (groups * group_size);
        let tasks = Tasks {
            blocks: count * groups * self.blocks.len(),
            panels: (filters / groups).div_ceil(PANEL),
            multiply_adds: count.saturating_mul(self.geometry.multiply_adds()),
            outputs: count * filters * self.geometry.output_area(),
        };
        // SAFETY: the blocks cover each plane once, and a task writes its block of the planes of its panels.
        unsafe {
            tasks.run(threads, &|index, panels, scratch, output| {
                let group = index / self.blocks.len();
                let block = &self.blocks[index % self.blocks.len()];
                let [copy] = scratch.split([channels / groups * self.channel_pitch / LANES]);
                let copy = bytemuck::cast_slice_mut(copy);
                self.copy(&images[group * group_size..][..group_size], block, copy);
                self.multiply(copy, group, block, panels, bias, output);
            })
        }
    }

    /// Copies what `block` reads of `planes`.
    fn copy(&self, planes: &[u64], block: &Block, copy: &mut [u64]) {
        let [down, across] = self.geometry.window;
        let [height, width] = self.geometry.plane;
        let rows = extent(down, block.rows.len());
        let step = copy_step(across);
        let left = block.columns.start * across.stride;
        let start = across.pad_before.saturating_sub(left).div_ceil(step).min(self.row_pitch);
        let end = (across.pad_before + width).saturating_sub(left).div_ceil(step).min(self.row_pitch);
        let ahead = height * width * (PREFETCHED_VALUES / (rows * self.row_pitch)).max(1);
        for (plane, copy) in planes.chunks(height * width).zip(copy.chunks_mut(self.channel_pitch)) {
            let copy = &mut copy[..rows * self.row_pitch];
            for (row, line) in copy.chunks_mut(self.row_pitch).enumerate() {
                let y = (block.rows.start * down.stride + row * copy_step(down)).wrapping_sub(down.pad_before);
                if y >= height || start == end {
                    line.fill(0);
                    continue;
                }
                line[..start].fill(0);
                line[end..].fill(0);
                let values = &plane[y * width + left + start * step - across.pad_before..];
                // The rows of a block are too short for the processor to find out what follows them.
                (0..(end - start) * step).step_by(LANES).for_each(|x| prefetch(values, ahead + x));
                if step == 1 {
                    line[start..end].copy_from_slice(&values[..end - start]);
                } else {
                    line[start..end].iter_mut().zip(values.chunks(step)).for_each(|(copy, values)| *copy = values[0]);
                }
            }
            self.multiplier.prepare(copy);
        }
    }

    /// Applies these `panels` of a `group`, which is counted through all images, to the `values` under `block`.
    fn multiply(&self, values: &[u64], group: usize, block: &Block, panels: Range<usize>, bias: &[u64], out: &Output) {
        let filters = self.geometry.filters / self.geometry.groups;
        let area = self.geometry.output_area();
        let corner = block.rows.start * self.geometry.output_plane()[1] + block.columns.start;
        let starts = &self.starts[..block.rows.len() * block.columns.len()];
        let own_group = group % self.geometry.groups;
        let mut sums = [[Vector::ZERO; 2]; ROWS];
        for panel in panels {
            let first = panel * PANEL;
            let bias = &bias[own_group * filters..][first..filters.min(first + PANEL)];
            let index = own_group * filters.div_ceil(PANEL) + panel;
            let mut upcoming = self.panels.pieces_after(index, starts.len().div_ceil(ROWS));
            for (done, starts) in (0..).step_by(ROWS).zip(starts.chunks(ROWS)) {
                let panel = self.panels.get(index);
                let upcoming = upcoming.next().unwrap_or(panel);
                let tile = Tile { panel, values, starts, offsets: &self.offsets, bias, upcoming };
                let start = (group * filters + first) * area + corner + done;
                out.prefetch(start + ROWS - 1, area, bias.len());
                self.multiplier.multiply(&tile, &mut sums);
                let values = bytemuck::cast_slice(&sums);
                let sums = Matrix { values, pitch: PANEL, rows: starts.len(), columns: bias.len() };
                out.write_transposed(self.multiplier.level, start, area, sums);
            }
        }
    }
}
