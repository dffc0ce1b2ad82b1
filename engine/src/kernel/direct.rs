//! Direct 2-D convolution on channel-first images.
//!
//! The image is copied once with its padding, each row sorted by column modulo the stride. Eight neighbouring
//! outputs then read eight neighbouring values for every tap, whatever the stride and dilation.

use super::{
    Axis, Element, LANES, Window,
    dispatch::Level,
    tile::{Offsets, rows_of, tile},
};

pub(crate) struct Direct<T> {
    window: Window,
    height: usize,
    width: usize,
    channels: usize,
    groups: usize,
    weights: Vec<T>,
    offsets: Offsets,
    runs: Vec<Run>,
}

/// Up to eight neighbouring outputs.
#[derive(Clone, Copy)]
struct Run {
    source: usize,
    target: usize,
    length: usize,
}

impl<T: Element> Direct<T> {
    /// `weights` is `[filter][channel of its group][row][column]`.
    pub(super) fn new(image: [usize; 3], window: Window, groups: usize, weights: &[T]) -> Self {
        let [channels, mut height, mut width] = image;
        if window == [Axis::plain(1); 2] {
            (height, width) = (1, height * width);
        }
        let [down, across] = window;
        let phase = across.padded(width).div_ceil(across.stride);
        let row = phase * across.stride;
        let mut offsets = Vec::new();
        for channel in 0..channels / groups {
            for y in (0..down.size).map(|tap| tap * down.dilation) {
                for x in (0..across.size).map(|tap| tap * across.dilation) {
                    let column = x % across.stride * phase + x / across.stride;
                    offsets.push((channel * down.padded(height) + y) * row + column);
                }
            }
        }
        let columns = across.outputs(width);
        let run = |y: usize, x: usize| Run {
            source: y * down.stride * row + x,
            target: y * columns + x,
            length: LANES.min(columns - x),
        };
        let runs = (0..down.outputs(height)).flat_map(|y| (0..columns).step_by(LANES).map(move |x| run(y, x)));
        Self {
            weights: weights.to_vec(),
            offsets: Offsets::new(offsets),
            runs: runs.collect(),
            window,
            height,
            width,
            channels,
            groups,
        }
    }

    /// Applies a filter for each `bias`, from the `first` on. With groups, it must be all of them.
    pub(super) fn apply(&self, level: Level, images: &[T], bias: &[T], first: usize) -> Vec<T> {
        let [down, across] = self.window;
        let group_in = self.channels / self.groups * self.height * self.width;
        let filters = bias.len() / self.groups;
        let group_out = filters * down.outputs(self.height) * across.outputs(self.width);
        let row = across.padded(self.width).next_multiple_of(across.stride);
        let mut padded = vec![T::default(); self.channels / self.groups * down.padded(self.height) * row + LANES];
        let mut out = vec![T::default(); images.len() / group_in * group_out];
        let groups = self.weights[first * self.offsets.len()..]
            .chunks(filters * self.offsets.len())
            .zip(bias.chunks(filters))
            .cycle();
        for ((image, out), (weights, bias)) in images.chunks(group_in).zip(out.chunks_mut(group_out)).zip(groups) {
            self.pad(image, row, &mut padded);
            match (filters, level.is_wide()) {
                (..3, _) => self.convolve::<1, 4>(level, &padded, weights, bias, out),
                (_, true) => self.convolve::<4, 4>(level, &padded, weights, bias, out),
                (_, false) => self.convolve::<4, 1>(level, &padded, weights, bias, out),
            }
        }
        out
    }

    fn pad(&self, image: &[T], row: usize, padded: &mut [T]) {
        let [down, across] = self.window;
        let phase = row / across.stride;
        let planes = padded.chunks_mut(down.padded(self.height) * row);
        for (plane, target) in image.chunks(self.height * self.width).zip(planes) {
            for (values, target) in plane.chunks(self.width).zip(target.chunks_mut(row).skip(down.pad_before)) {
                if across.stride == 1 {
                    target[across.pad_before..][..self.width].copy_from_slice(values);
                    continue;
                }
                for first in 0..across.stride.min(self.width) {
                    let x = across.pad_before + first;
                    let target = &mut target[x % across.stride * phase + x / across.stride..];
                    target.iter_mut().zip(values[first..].iter().step_by(across.stride)).for_each(|(t, v)| *t = *v);
                }
            }
        }
    }

    fn convolve<const ROWS: usize, const RUNS: usize>(
        &self,
        level: Level,
        padded: &[T],
        weights: &[T],
        bias: &[T],
        out: &mut [T],
    ) {
        let plane = out.len() / bias.len();
        for runs in self.runs.chunks(RUNS) {
            let starts = std::array::from_fn(|run| runs.get(run).map_or(0, |run| run.source));
            let tiles = weights.chunks(self.offsets.len() * ROWS).zip(bias.chunks(ROWS));
            for ((weights, bias), out) in tiles.zip(out.chunks_mut(plane * ROWS)) {
                tile::<T, ROWS, RUNS>(
                    level,
                    rows_of(weights, self.offsets.len()),
                    padded,
                    starts,
                    &self.offsets,
                    #[inline(always)]
                    |filter, run, mut sums| {
                        let (Some(&bias), Some(run)) = (bias.get(filter), runs.get(run)) else { return };
                        for sum in &mut sums {
                            *sum = sum.plus(bias);
                        }
                        let out = &mut out[filter * plane + run.target..][..run.length];
                        match out.first_chunk_mut() {
                            Some(whole) => *whole = sums,
                            None => out.copy_from_slice(&sums[..run.length]),
                        }
                    },
                );
            }
        }
    }
}
