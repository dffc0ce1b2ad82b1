//! The shape of a convolution, and the blocks into which its planes are cut so that each stays in the cache.

use std::ops::Range;

use super::{LANES, Vector, Window, dispatch::Level, pool::Output, transpose::Matrix};

/// The sizes of a convolution of one image.
#[derive(Clone, Copy, Debug)]
pub struct Geometry {
    pub channels: usize,
    /// The height and width of an input plane.
    pub plane: [usize; 2],
    pub window: Window,
    pub filters: usize,
    pub groups: usize,
}

/// A rectangle of an output plane.
pub(super) struct Block {
    pub(super) rows: Range<usize>,
    pub(super) columns: Range<usize>,
}

/// Up to eight planes of a tensor, which begin at each `step` from `start` on.
#[derive(Clone, Copy)]
pub(super) struct Planes {
    pub(super) start: usize,
    pub(super) step: usize,
    pub(super) count: usize,
}

impl Geometry {
    /// The height and width of an output plane.
    pub(super) fn output_plane(&self) -> [usize; 2] {
        [self.window[0].outputs(self.plane[0]), self.window[1].outputs(self.plane[1])]
    }

    pub(super) fn input_area(&self) -> usize {
        self.plane[0] * self.plane[1]
    }

    pub(super) fn output_area(&self) -> usize {
        self.output_plane().iter().product()
    }

    /// The number of products in one output.
    pub fn terms(&self) -> usize {
        self.channels / self.groups * self.window[0].size * self.window[1].size
    }

    pub fn multiply_adds(&self) -> usize {
        self.terms() * self.filters * self.output_area()
    }

    /// Covers the output plane with blocks of at most this size.
    pub(super) fn blocks(&self, [height, width]: [usize; 2]) -> Vec<Block> {
        let cut = |length: usize, step| (0..length).step_by(step).map(move |start| start..length.min(start + step));
        let [rows, columns] = self.output_plane();
        cut(rows, height)
            .flat_map(|rows| cut(columns, width).map(move |columns| Block { rows: rows.clone(), columns }))
            .collect()
    }

    /// Fills `region`, whose rows have `pitch` vectors, with the padded input from the corner of `block` on.
    /// Each lane comes from one of the `planes` of `values`.
    pub(super) fn load_lanes(
        &self,
        level: Level,
        values: &[u64],
        planes: Planes,
        block: &Block,
        region: &mut [Vector],
        pitch: usize,
    ) {
        let [down, across] = self.window;
        let [height, width] = self.plane;
        let left = block.columns.start * across.stride;
        let start = across.pad_before.saturating_sub(left).min(pitch);
        let end = (across.pad_before + width).saturating_sub(left).min(pitch);
        for (row, line) in (block.rows.start * down.stride..).zip(region.chunks_mut(pitch)) {
            let y = row.wrapping_sub(down.pad_before);
            if y >= height || start == end {
                line.fill(Vector::ZERO);
                continue;
            }
            line[..start].fill(Vector::ZERO);
            line[end..].fill(Vector::ZERO);
            let values = &values[planes.start + y * width + left + start - across.pad_before..];
            let matrix = Matrix { values, pitch: planes.step, rows: planes.count, columns: end - start };
            matrix.transpose(level, bytemuck::cast_slice_mut(&mut line[start..]), LANES);
        }
    }

    /// Writes `block` from `region`, whose rows have `pitch` vectors. Each lane goes to one of the `planes` of `output`.
    pub(super) fn store_lanes(
        &self,
        level: Level,
        output: &Output,
        planes: Planes,
        block: &Block,
        region: &[Vector],
        pitch: usize,
    ) {
        let [_, width] = self.output_plane();
        // Whole rows that follow each other on both sides move as one.
        let joined = if block.columns.len() == width && pitch == width { block.rows.len() } else { 1 };
        for y in block.rows.clone().step_by(joined) {
            let values = bytemuck::cast_slice(&region[(y - block.rows.start) * pitch..]);
            let matrix = Matrix { values, pitch: LANES, rows: joined * block.columns.len(), columns: planes.count };
            output.write_transposed(level, planes.start + y * width + block.columns.start, planes.step, matrix);
        }
    }
}

/// The size of the parts when `length` is cut evenly into as few as will each be at most about `most`.
pub(super) fn even_part(length: usize, most: usize) -> usize {
    length.div_ceil(length.div_ceil(most.max(1)))
}
