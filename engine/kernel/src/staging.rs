//! Copies the input under one block of outputs, with its padding, to where it stays in the second-level cache.
//!
//! A kernel then finds each tap by its offset in the copy, so no value is copied once for each tap.

use super::{
    Axis, Geometry, LANES,
    planes::{Block, even_part},
    pool::{Scratch, Tasks},
    prefetch,
    tile::ROWS,
};

/// The number of input values that a block aims at: a quarter of a megabyte.
const BLOCK_VALUES: usize = if cfg!(test) { 1 << 7 } else { 1 << 15 };
/// With fewer outputs in a block, fetching the weights again for each would cost more than missing the cache.
const LEAST_OUTPUTS: usize = if cfg!(test) { 8 } else { 64 };
/// How far the prefetching of the input runs ahead of its copying.
const PREFETCHED_VALUES: usize = 512;

/// How a convolution's input is cut into blocks and laid out in their copies.
pub(super) struct Staging {
    /// Under a 1×1 window, its plane is one long row.
    pub(super) geometry: Geometry,
    /// Each is whole rows or a part of one row, so its outputs follow each other in their plane.
    blocks: Vec<Block>,
    /// The distances between rows and between channels in a copy.
    row_pitch: usize,
    channel_pitch: usize,
    /// Where the window of each output of a block begins in its copy.
    starts: Vec<usize>,
}

/// One block of one group, ready to be convolved.
pub(super) struct Staged<'a> {
    /// The copy. A vector that begins at any of its taps lies within it.
    pub(super) values: &'a [u64],
    /// Where the window of each output begins in the copy.
    pub(super) starts: &'a [usize],
    /// The number of outputs in each of the block's rows.
    pub(super) width: usize,
    pub(super) group: usize,
    /// Where the block begins in the output of the group's first filter.
    pub(super) corner: usize,
}

/// The distance between the values that are copied. A window of one tap never reads those in between.
fn copy_step(axis: Axis) -> usize {
    if axis.size == 1 { axis.stride } else { 1 }
}

/// The number of values that are copied for so many `outputs`.
fn extent(axis: Axis, outputs: usize) -> usize {
    (outputs - 1) * axis.stride / copy_step(axis) + axis.span()
}

impl Staging {
    pub(super) fn new(mut geometry: Geometry) -> Self {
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
        Self { geometry, blocks: geometry.blocks([height, width]), row_pitch, channel_pitch, starts: starts.collect() }
    }

    /// Where each term of a sum lies in a copy, counted from the start of its window.
    pub(super) fn offsets(&self) -> Vec<usize> {
        let [down, across] = self.geometry.window;
        let mut offsets = Vec::with_capacity(self.geometry.terms());
        for channel in 0..self.geometry.channels / self.geometry.groups {
            for y in 0..down.size {
                let row = channel * self.channel_pitch + y * down.dilation * self.row_pitch;
                offsets.extend((0..across.size).map(|x| row + x * across.dilation));
            }
        }
        offsets
    }

    /// The work on `images`, whose blocks cover each plane once. Each group's filters come as so many `panels`.
    pub(super) fn tasks(&self, images: &[u64], panels: usize) -> Tasks {
        let geometry = &self.geometry;
        let count = images.len() / (geometry.channels * geometry.input_area());
        Tasks {
            blocks: count * geometry.groups * self.blocks.len(),
            panels,
            multiply_adds: count.saturating_mul(geometry.multiply_adds()),
            outputs: count * geometry.filters * geometry.output_area(),
        }
    }

    /// Copies the block at `index` among those of [`Self::tasks`] into `scratch`.
    pub(super) fn stage<'a>(
        &'a self,
        images: &[u64],
        index: usize,
        scratch: &'a mut Scratch,
        prepare: impl Fn(&mut [u64]),
    ) -> Staged<'a> {
        let Geometry { channels, filters, groups, .. } = self.geometry;
        let group_size = channels / groups * self.geometry.input_area();
        // This one is counted through all images.
        let group = index / self.blocks.len();
        let block = &self.blocks[index % self.blocks.len()];
        let [copy] = scratch.split([channels / groups * self.channel_pitch / LANES + 1]);
        let copy = bytemuck::cast_slice_mut(copy);
        self.copy(&images[group * group_size..][..group_size], block, copy, prepare);
        let plane = group * (filters / groups) * self.geometry.output_area();
        Staged {
            values: copy,
            starts: &self.starts[..block.rows.len() * block.columns.len()],
            width: block.columns.len(),
            group: group % groups,
            corner: plane + block.rows.start * self.geometry.output_plane()[1] + block.columns.start,
        }
    }

    /// Copies what `block` reads of `planes`, and lets `prepare` change each channel while it is at hand.
    fn copy(&self, planes: &[u64], block: &Block, copy: &mut [u64], prepare: impl Fn(&mut [u64])) {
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
            prepare(copy);
        }
    }
}
