//! The product of row vectors with a fixed matrix.

use std::marker::PhantomData;

use super::{
    Element, LANES, Vector,
    dispatch::Level,
    panels::{Format, PANEL, Panels},
    planes::even_part,
    pool::Tasks,
    tile::{Multiplier, Offsets, ROWS, Tile},
};

/// The number of input values that share one pass over the weights. They stay in the second-level cache.
const BLOCK_VALUES: usize = if cfg!(test) { 1 << 8 } else { 1 << 15 };
/// With fewer rows in a block, fetching the weights again for each would cost more than missing the cache.
const LEAST_ROWS: usize = if cfg!(test) { 8 } else { 24 };

/// A fully connected layer with its weights arranged for the register tile.
pub struct Dense<T> {
    multiplier: Multiplier,
    panels: Panels,
    offsets: Offsets,
    element: PhantomData<T>,
}

impl<T: Element> Dense<T> {
    /// `weights` is `[output][input]`.
    pub fn new(outputs: usize, weights: &[T]) -> Self {
        Self::in_ring(outputs, weights, 64)
    }

    /// Likewise, where `ring` means what it does for [`super::Conv::new`].
    pub fn in_ring(outputs: usize, weights: &[T], ring: u32) -> Self {
        Self::new_at(Level::best(), outputs, weights, ring)
    }

    pub fn new_at(level: Level, outputs: usize, weights: &[T], ring: u32) -> Self {
        let inputs = weights.len() / outputs;
        let format = Format::of(weights, 1, ring);
        Self {
            multiplier: Multiplier::new(level, format, ring),
            panels: Panels::new(level, format, bytemuck::cast_slice(weights), outputs, inputs),
            offsets: Offsets::new((0..inputs).collect()),
            element: PhantomData,
        }
    }

    /// As [`super::Conv::exact_bits`].
    pub fn exact_bits(&self) -> u32 {
        self.multiplier.bits
    }

    /// Multiplies each of the `rows` and adds one `bias` value per output.
    pub fn apply(&self, rows: &[T], bias: &[T]) -> Vec<T> {
        self.apply_on(1, rows, bias)
    }

    /// Likewise, on up to `threads` threads.
    pub fn apply_on(&self, threads: usize, rows: &[T], bias: &[T]) -> Vec<T> {
        let [rows, bias] = [rows, bias].map(bytemuck::cast_slice);
        bytemuck::cast_vec(multiply(self.multiplier, &self.panels, &self.offsets, rows, bias, threads))
    }
}

fn multiply(
    multiplier: Multiplier,
    weights: &Panels,
    offsets: &Offsets,
    rows: &[u64],
    bias: &[u64],
    threads: usize,
) -> Vec<u64> {
    let inputs = offsets.len();
    let outputs = bias.len();
    let count = rows.len() / inputs;
    let block_rows = even_part(count.max(1), (BLOCK_VALUES / inputs).max(LEAST_ROWS)).next_multiple_of(ROWS);
    // An odd number of cache lines keeps the rows of a tile out of each other's cache sets.
    let pitch = (inputs.div_ceil(LANES) | 1) * LANES;
    let starts: [usize; ROWS] = std::array::from_fn(|row| row * pitch);
    let tasks = Tasks {
        blocks: count.div_ceil(block_rows),
        panels: outputs.div_ceil(PANEL),
        multiply_adds: rows.len().saturating_mul(outputs),
        outputs: count * outputs,
    };
    // SAFETY: the blocks cover the rows once, and a task writes its rows' outputs for its panels.
    unsafe {
        tasks.run(threads, &|block, panels, scratch, output| {
            let block = block * block_rows..count.min((block + 1) * block_rows);
            let [copy] = scratch.split([block.len() * pitch / LANES]);
            let copy: &mut [u64] = bytemuck::cast_slice_mut(copy);
            for (copy, row) in copy.chunks_mut(pitch).zip(rows[block.start * inputs..].chunks(inputs)) {
                copy[..inputs].copy_from_slice(row);
                multiplier.prepare(&mut copy[..inputs]);
            }
            let mut sums = [[Vector::ZERO; 2]; ROWS];
            for index in panels {
                let panel = weights.get(index);
                let bias = &bias[index * PANEL..outputs.min((index + 1) * PANEL)];
                let mut upcoming = weights.pieces_after(index, block.len().div_ceil(ROWS));
                for (first, values) in block.clone().step_by(ROWS).zip(copy.chunks(ROWS * pitch)) {
                    let starts = &starts[..values.len() / pitch];
                    let upcoming = upcoming.next().unwrap_or(panel);
                    let start = first * outputs + index * PANEL;
                    output.prefetch(start + LANES - 1, outputs, starts.len());
                    output.prefetch(start + PANEL - 1, outputs, starts.len());
                    multiplier.multiply(&Tile { panel, values, starts, offsets, bias, upcoming }, &mut sums);
                    for (row, sums) in sums[..starts.len()].iter().enumerate() {
                        output.write(start + row * outputs, Vector::values(sums, bias.len()));
                    }
                }
            }
        })
    }
}
