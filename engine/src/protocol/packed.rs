//! One block's material as a party keeps it: a span of its seed's stream and, at the holder, the corrections.
//!
//! A gate expands it by following its recipe, all at once or part by part, just before it needs the shares.

use std::sync::Arc;

use bytes::Bytes;

use super::{
    recipe::{Role, Source, Tally},
    rows::{Block, Lazy, Operand},
};
use crate::{
    kernel::{Vector, pack, prefetch, tabulate},
    share::{Prg, Span},
};

/// The material of one block, or what is left of it. Only the gate that took it can read it.
pub(super) struct Packed {
    dealt: Arc<Dealt>,
    place: Place,
}

struct Dealt {
    gates: usize,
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
    dealt: &'a Dealt,
    place: &'a mut Place,
}

impl Packed {
    /// Takes a block whose size is `tally` from a party's stream, and from the front of the holder's `corrections`.
    pub(super) fn new(gates: usize, tally: Tally, prg: &mut Prg, corrections: Option<&mut Bytes>) -> Self {
        let stream = prg.span(tally.rows_drawn(corrections.is_some()));
        let corrections = corrections.map(|bytes| bytes.split_to(tally.sent));
        Self { dealt: Arc::new(Dealt { gates, stream, corrections }), place: Place::default() }
    }

    /// Expands the next `part` of the recipe, and moves past it.
    pub(super) fn expand<T>(&mut self, part: impl FnOnce(&mut Source) -> T) -> T {
        self.dealt.read(&mut self.place, part)
    }

    /// Expands the next `part` of the recipe, and stays before it.
    pub(super) fn peek<T>(&self, part: impl FnOnce(&mut Source) -> T) -> T {
        self.dealt.read(&mut { self.place }, part)
    }

    /// Moves past the next `part` of the recipe without expanding it, and returns it for later.
    pub(super) fn split_off<T>(&mut self, part: impl FnOnce(&mut Source) -> T) -> Self {
        let first = Self { dealt: self.dealt.clone(), place: self.place };
        let tally = Tally::of(self.dealt.gates, part);
        self.place.row += tally.rows_drawn(self.dealt.corrections.is_some());
        self.place.byte += tally.sent;
        first
    }
}

/// The next `part` of each of `blocks`, as an operand that expands one block at a time.
pub(super) fn expanded<B: Block>(
    blocks: &[Packed],
    part: impl Fn(&mut Source) -> B + Copy,
) -> impl Operand<Row = B::Row> {
    Lazy(move |index: usize| blocks[index].peek(part))
}

impl Dealt {
    fn read<T>(&self, place: &mut Place, part: impl FnOnce(&mut Source) -> T) -> T {
        part(&mut Source::new(self.gates, &mut Role::Party(Reader { dealt: self, place })))
    }
}

impl Reader<'_> {
    /// The shares of so many uniform `rows`.
    pub(super) fn random(&mut self, rows: usize) -> Vec<Vector> {
        self.place.row += rows;
        self.dealt.stream.rows(self.place.row - rows, rows)
    }

    /// The shares of so many derived `rows`, of which the low `bits` count.
    pub(super) fn derived(&mut self, rows: usize, bits: u32) -> Vec<Vector> {
        let Some(corrections) = &self.dealt.corrections else { return self.random(rows) };
        let packed = pack::Rows::take(&mut &corrections[self.place.byte..], rows, bits);
        // The next block's corrections follow these in memory, and the same part of them is read next.
        let ahead = self.place.byte + corrections.len();
        self.place.byte += pack::size(rows, bits);
        let corrections = &corrections[..];
        tabulate(
            rows,
            #[inline(always)]
            |row| {
                prefetch(corrections, ahead + row * bits as usize);
                packed.get(row)
            },
        )
    }
}
