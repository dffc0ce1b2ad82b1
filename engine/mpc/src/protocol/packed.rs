//! One block's material as a party keeps it: a span of its seed's stream and, at the holder, the corrections.
//!
//! A gate expands it by following its recipe, all at once or part by part, just before it needs the shares.

use std::sync::Arc;

use bytes::Bytes;
use strnn_kernel::{LANES, Long, Vector, pack, prefetch, tabulate};

use super::{
    BLOCK,
    recipe::{Role, Source, Tally},
    rows::{Block, Lazy, Operand, block_sizes},
};
use crate::share::{Prg, Span};

/// The bytes of a cache line.
const LINE: usize = 64;

/// The material of one block, or what is left of it. Only the gate that took it can read it.
pub(super) struct Packed {
    gates: usize,
    stored: Arc<Stored>,
    place: Place,
}

/// What all readers of one block have in common.
struct Stored {
    stream: Span,
    corrections: Option<Bytes>,
}

/// How far a block has been read.
#[derive(Clone, Copy, Default)]
struct Place {
    row: usize,
    byte: usize,
}

/// Reads a block's shares for a [`Source`].
pub(super) struct Reader<'a> {
    stored: &'a Stored,
    place: &'a mut Place,
}

impl Packed {
    /// Takes a block whose size is `tally` from a party's stream, and from the front of the holder's `corrections`.
    pub(super) fn new(gates: usize, tally: Tally, prg: &mut Prg, corrections: Option<&mut Bytes>) -> Self {
        let stream = prg.span(tally.rows_drawn(corrections.is_some()));
        let corrections = corrections.map(|bytes| bytes.split_to(tally.sent));
        Self { gates, stored: Arc::new(Stored { stream, corrections }), place: Place::default() }
    }

    /// Expands the next `part` of the recipe, and moves past it.
    pub(super) fn expand<T>(&mut self, part: impl FnOnce(&mut Source) -> T) -> T {
        self.stored.read(self.gates, &mut self.place, part)
    }

    /// Expands the next `part` of the recipe, and stays before it.
    pub(super) fn peek<T>(&self, part: impl FnOnce(&mut Source) -> T) -> T {
        self.stored.read(self.gates, &mut { self.place }, part)
    }

    /// A second reader of the same material, for the check of what the first has opened.
    pub(super) fn for_check(&self) -> Self {
        Self { stored: self.stored.clone(), ..*self }
    }

    /// Moves past the next `part` of the recipe without expanding it, and returns it for later.
    pub(super) fn split_off<T>(&mut self, part: impl FnOnce(&mut Source) -> T) -> Self {
        let first = Self { stored: self.stored.clone(), ..*self };
        self.expand(|source| source.pass_over(part));
        first
    }

    /// Cuts up the material that [`Source::in_blocks`] dealt with `part`, for so many `values` of each gate.
    pub(super) fn into_blocks<T>(mut self, values: usize, part: impl Fn(&mut Source) -> T) -> Vec<Self> {
        let sizes = block_sizes(self.gates * values);
        let block = |gates| {
            self.gates = gates;
            self.split_off(&part)
        };
        sizes.map(block).collect()
    }
}

/// The next `part` of each of `blocks`, as an operand that expands one block at a time.
pub(super) fn expanded<B: Block>(
    blocks: &[Packed],
    part: impl Fn(&mut Source) -> B + Copy,
) -> impl Operand<Row = B::Row> {
    Lazy(move |index: usize| {
        let Packed { gates, stored, place: start } = &blocks[index];
        let mut place = *start;
        let block = stored.read(*gates, &mut place, part);
        // The next block's corrections follow these in memory, and the same part of them is read next.
        let corrections = stored.corrections.as_deref().unwrap_or_default();
        let lines_per_row = (place.byte - start.byte).div_ceil(LINE * BLOCK / LANES);
        Prefetching { block, corrections, ahead: corrections.len() + start.byte, lines_per_row }
    })
}

/// A block that brings corrections into the cache while it is read. Asking for them all at once would only wait.
struct Prefetching<'a, B> {
    block: B,
    corrections: &'a [u8],
    ahead: usize,
    lines_per_row: usize,
}

impl<B: Block> Block for Prefetching<'_, B> {
    type Row = B::Row;

    #[inline(always)]
    fn row(&self, row: usize) -> B::Row {
        for line in 0..self.lines_per_row {
            prefetch(self.corrections, self.ahead + (row * self.lines_per_row + line) * LINE);
        }
        self.block.row(row)
    }
}

impl Stored {
    fn read<T>(&self, gates: usize, place: &mut Place, part: impl FnOnce(&mut Source) -> T) -> T {
        part(&mut Source::new(gates, &mut Role::Party(Reader { stored: self, place })))
    }
}

impl Reader<'_> {
    /// The shares of so many uniform `rows`.
    pub(super) fn random(&mut self, rows: usize) -> Vec<Vector> {
        self.place.row += rows;
        self.stored.stream.rows(self.place.row - rows, rows)
    }

    /// The shares of derived rows, of which the low `bits` count. Each of the `runs` of rows is packed by itself.
    pub(super) fn derived(&mut self, runs: &[usize], bits: u32) -> Vec<Vector> {
        let rows = runs.iter().sum();
        let Some(corrections) = self.stored.corrections.as_deref() else { return self.random(rows) };
        let start = self.place.byte;
        match runs {
            // Whole words, such as the planes of a full block, have no padding between runs and need no unpacking.
            _ if bits == 64 => {
                self.place.byte += pack::size(rows, bits);
                let words: &[[u8; size_of::<Vector>()]] = corrections[start..].as_chunks().0;
                tabulate(
                    rows,
                    #[inline(always)]
                    |row| {
                        prefetch(corrections, corrections.len() + start + row * LINE);
                        bytemuck::cast(words[row])
                    },
                )
            }
            [_] => {
                self.place.byte += pack::size(rows, bits);
                let packed = pack::Rows::take(&mut &corrections[start..], rows, bits);
                tabulate(
                    rows,
                    #[inline(always)]
                    move |row| packed.get(row),
                )
            }
            _ => runs.iter().flat_map(|&run| self.derived(&[run], bits)).collect(),
        }
    }

    /// The shares of derived `rows` in Z_2^128. The holder's have only their low `bits`.
    pub(super) fn derived_long(&mut self, rows: usize, bits: u32) -> Vec<Long> {
        let Some(corrections) = self.stored.corrections.as_deref() else {
            return bytemuck::cast_vec(self.random(2 * rows));
        };
        let start = self.place.byte;
        self.place.byte += Long::packed_size(rows, bits);
        Long::unpack(&corrections[start..], rows, bits)
    }

    pub(super) fn key_row(&self) -> Vector {
        self.stored.stream.key_row()
    }

    /// Moves past material of this size.
    pub(super) fn pass_over(&mut self, tally: Tally) {
        let is_holder = self.stored.corrections.is_some();
        self.place.row += tally.rows_drawn(is_holder);
        self.place.byte += if is_holder { tally.sent } else { 0 };
    }
}
