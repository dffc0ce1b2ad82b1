//! The loops that apply a gate's algebra to a tensor.
//!
//! A tensor is cut into blocks of [`BLOCK`] gates, and a block into rows of eight. A gate names its operands and says
//! what becomes of one row of each. These loops do the rest: they choose the instruction set and unpack each
//! block in its turn. Only inlined code gains from the instruction set, so mark the closure and what it calls `#[inline(always)]`.

use strnn_kernel::{LANES, Vector, append_rows, prefetch, tabulate};

use super::{
    BLOCK,
    alarm::Watch,
    value::{Public, Raw, Share},
};
use crate::share::Shares;

/// The number of gates in each block of a tensor.
pub(super) fn block_sizes(gates: usize) -> impl Iterator<Item = usize> + Clone {
    (0..gates).step_by(BLOCK).map(move |start| BLOCK.min(gates - start))
}

/// The blocks of a tensor that has each of the `gates` values in `blocks` so many `times` in a row.
pub(super) fn repeated<'a, T: Raw>(
    blocks: impl Iterator<Item = &'a Vec<T>>,
    gates: usize,
    times: usize,
) -> Vec<Vec<T>> {
    let values = blocks.flat_map(|rows| bytemuck::cast_slice::<T, u64>(rows)).take(gates);
    let mut words = Vec::with_capacity(gates * times);
    values.for_each(|&value| words.extend(std::iter::repeat_n(value, times)));
    let block = |words: &[u64]| tabulate(words.len().div_ceil(LANES), |row| T::from_raw(Vector::load(words, row)));
    words.chunks(BLOCK).map(block).collect()
}

/// A tensor in the form in which it is opened: the rows, or the bit planes, of each block.
pub(super) struct Blocks<T> {
    pub(super) gates: usize,
    pub(super) blocks: Vec<Vec<T>>,
}

impl Blocks<Public> {
    /// The ring elements, block by block. Their bits above the opened ones are arbitrary.
    pub(super) fn values(&self) -> impl Iterator<Item = &[u64]> {
        let blocks = self.blocks.iter().zip(block_sizes(self.gates));
        blocks.map(|(rows, gates)| Vector::values(bytemuck::cast_slice(rows), gates))
    }
}

/// Applies `algebra` to each row of `operands`, and leaves the results ready to be opened.
#[inline(always)]
pub(super) fn to_open<O: Operand>(gates: usize, operands: O, algebra: impl Fn(O::Row) -> Share) -> Blocks<Share> {
    Blocks { gates, blocks: (0..gates.div_ceil(BLOCK)).map(by_block(gates, operands, algebra)).collect() }
}

/// A function that applies `algebra` to each row of one block of `operands`.
#[inline(always)]
pub(super) fn by_block<O: Operand>(
    gates: usize,
    operands: O,
    algebra: impl Fn(O::Row) -> Share,
) -> impl Fn(usize) -> Vec<Share> {
    move |index| {
        let operands = operands.block(index);
        tabulate(
            BLOCK.min(gates - index * BLOCK).div_ceil(LANES),
            #[inline(always)]
            |row| algebra(operands(row)),
        )
    }
}

/// Applies `algebra` to each row of `operands`.
#[inline(always)]
pub(super) fn map<O: Operand>(gates: usize, operands: O, algebra: impl Fn(O::Row) -> Share) -> Shares {
    let mut results = Vec::with_capacity(gates.next_multiple_of(LANES));
    for (index, size) in block_sizes(gates).enumerate() {
        let operands = operands.block(index);
        append_rows(
            &mut results,
            size,
            #[inline(always)]
            |row| algebra(operands(row)).raw(),
        );
    }
    Shares(results)
}

/// A row of a gate's results, and of the excess of its input, which the [alarm](super::alarm) adds up.
pub(super) struct Watched {
    pub(super) result: Share,
    pub(super) excess: Share,
}

/// As [`map`], and hands each row's excess to `watch`.
#[inline(always)]
pub(super) fn map_watched<O: Operand>(
    mut watch: Watch,
    operands: O,
    algebra: impl Fn(O::Row) -> Watched + Copy,
) -> Shares {
    let mut results = Vec::with_capacity(watch.gates().next_multiple_of(LANES));
    let mut excesses = [Share::ZERO; BLOCK / LANES];
    for (index, size) in block_sizes(watch.gates()).enumerate() {
        let operands = operands.block(index);
        let slots = &mut excesses;
        // What the loop owns cannot change under its stores, so it can stay in registers.
        append_rows(
            &mut results,
            size,
            #[inline(always)]
            move |row| {
                let Watched { result, excess } = algebra(operands(row));
                slots[row] = excess;
                result.raw()
            },
        );
        watch.add(Share::words(&excesses, size));
    }
    Shares(results)
}

/// A tensor that the loops can read, or a tuple of them.
pub(super) trait Operand: Copy {
    type Row;

    /// A function from a row's number to that row of block `index`.
    fn block(self, index: usize) -> impl Fn(usize) -> Self::Row;
}

impl Operand for &Shares {
    type Row = Share;

    #[inline(always)]
    fn block(self, index: usize) -> impl Fn(usize) -> Share {
        let words = &self.0[index * BLOCK..];
        #[inline(always)]
        move |row| {
            prefetch(words, BLOCK + row * LANES);
            Share::load(words, row)
        }
    }
}

impl<B: Block> Operand for &[B] {
    type Row = B::Row;

    #[inline(always)]
    fn block(self, index: usize) -> impl Fn(usize) -> B::Row {
        let block = &self[index];
        #[inline(always)]
        move |row| block.row(row)
    }
}

/// Blocks that a function makes from their number when the loop reaches them, so that they never leave the cache.
#[derive(Clone, Copy)]
pub(super) struct Lazy<F>(pub(super) F);

impl<B: Block, F: Fn(usize) -> B + Copy> Operand for Lazy<F> {
    type Row = B::Row;

    #[inline(always)]
    fn block(self, index: usize) -> impl Fn(usize) -> B::Row {
        let block = self.0(index);
        #[inline(always)]
        move |row| block.row(row)
    }
}

impl<B: Block> Operand for &Vec<B> {
    type Row = B::Row;

    #[inline(always)]
    fn block(self, index: usize) -> impl Fn(usize) -> B::Row {
        self.as_slice().block(index)
    }
}

impl<T: Raw> Operand for &Blocks<T> {
    type Row = T;

    #[inline(always)]
    fn block(self, index: usize) -> impl Fn(usize) -> T {
        self.blocks.as_slice().block(index)
    }
}

macro_rules! tuples {
    ($(($($operand:ident $place:tt),*))*) => {$(
        impl<$($operand: Operand),*> Operand for ($($operand,)*) {
            type Row = ($($operand::Row,)*);

            #[inline(always)]
            fn block(self, index: usize) -> impl Fn(usize) -> Self::Row {
                let blocks = ($(self.$place.block(index),)*);
                #[inline(always)]
                move |row| ($(blocks.$place(row),)*)
            }
        }
    )*};
}

tuples!((A 0, B 1) (A 0, B 1, C 2) (A 0, B 1, C 2, D 3) (A 0, B 1, C 2, D 3, E 4));

/// One block of an operand.
pub(super) trait Block {
    type Row;

    fn row(&self, row: usize) -> Self::Row;
}

/// One dealt value for each gate of a block.
pub(super) type Column = Vec<Share>;

impl<T: Raw> Block for Vec<T> {
    type Row = T;

    #[inline(always)]
    fn row(&self, row: usize) -> T {
        self[row]
    }
}

impl<T: Raw> Block for &[T] {
    type Row = T;

    #[inline(always)]
    fn row(&self, row: usize) -> T {
        self[row]
    }
}

impl<A: Block, B: Block> Block for (A, B) {
    type Row = (A::Row, B::Row);

    #[inline(always)]
    fn row(&self, row: usize) -> Self::Row {
        (self.0.row(row), self.1.row(row))
    }
}

/// An opened bit plane, whose rows hold each gate's bit as 0 or 1.
pub(super) struct Plane(pub(super) Public);

impl Block for Plane {
    type Row = Public;

    #[inline(always)]
    fn row(&self, row: usize) -> Public {
        self.0.bit(row as u32)
    }
}

/// Makes `Name<Vec<S>>` a [`Block`] whose row is a `Name<S>`, given a struct's name and those of its fields.
macro_rules! columns {
    ($dealt:ident { $($field:ident),* }) => {
        impl<S: Copy> $crate::protocol::rows::Block for $dealt<Vec<S>> {
            type Row = $dealt<S>;

            #[inline(always)]
            fn row(&self, row: usize) -> Self::Row {
                $dealt { $($field: self.$field[row]),* }
            }
        }
    };
}
pub(super) use columns;
