//! Rescale, compare and select: three rounds for readings of up to 21 bits, four for wider ones.
//!
//! Let v be the reading, of w bits, and L = w − 1. `_top` is bit L of a value and `_low` its L low bits.
//!
//! 1. Open c = v + r modulo 2^w.
//! 2. Compute shares of the borrow (r_low > c_low). Then s = (v ≥ 0) = 1 ⊕ c_top ⊕ r_top ⊕ borrow.
//! 3. Open the borrow under a pad. That tells δ = s ⊕ ρ, for the dealt bit ρ = pad ⊕ r_top.
//!
//! With k = c_top ⊕ r_top and u = c_low − r_low + 2^L·k, ReLU(v) = s·u and v = u − 2^w·(1 − s)·k. Both are linear
//! in the dealt ring shares of r_low, r_top, ρ, ρ·r_low and ρ·r_top.

use std::any::Any;

use super::borrow::{Borrow, BorrowBlock};
use crate::{
    kernel::{LANES, Vector, bit_planes},
    protocol::{
        BLOCK, Context, Truncation,
        material::{Recipe, Source},
        opening::Form,
    },
    share::Shares,
};

pub(in crate::protocol) struct Relu {
    input: Truncation,
    ring: u32,
    borrow: Borrow,
}

struct SelectBlock {
    /// Its low w bits are r.
    random: Vec<Vector>,
    /// Cancels the bits of `random` above r_low.
    high: Vec<Vector>,
    top: Vec<Vector>,
    pad: Vec<Vector>,
    rho: Vec<Vector>,
    rho_low: Vec<Vector>,
    rho_top: Vec<Vector>,
}

impl Recipe for Relu {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let low = self.input.width - 1;
        let (random, pad) = (source.random(), source.random_bits(1));
        let planes = source.dealer_only(|_| bit_planes(&random, low));
        let borrow = self.borrow.deal(source, &planes);
        let high = source.derived(self.ring - low, |row| -(random[row] >> low));
        let top = source.derived(self.ring - low, |row| random[row].bit(low));
        let rho = source.derived(self.ring, |row| pad[0].bit(row as u32) ^ top[row]);
        let rho_low = source.derived(self.ring, |row| -rho[row] & random[row].low(low));
        let rho_top = source.derived(self.ring - low, |row| rho[row] & top[row]);
        Box::new((SelectBlock { random, high, top, pad, rho, rho_low, rho_top }, borrow))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        let forms = [Form::Ring(self.input.width)].into_iter().chain(self.borrow.rounds()).chain([Form::Bits(1)]);
        forms.map(|form| vec![form]).collect()
    }
}

impl Relu {
    pub(in crate::protocol) fn new(input: Truncation, ring: u32) -> Self {
        Self { input, ring: ring.max(input.width + input.guard), borrow: Borrow::new(input.width - 1) }
    }

    pub(in crate::protocol) async fn run(&self, context: &mut Context<'_>, x: &Shares) -> Shares {
        let (party, gates, width) = (&context.party, x.len(), self.input.width);
        let (blocks, borrows): (Vec<SelectBlock>, Vec<BorrowBlock>) = context.material.take(gates).into_iter().unzip();
        let next = |index: usize| &blocks[(index + 1) % blocks.len()];
        let mask = |(index, x): (usize, &[u64])| {
            let (random, next) = (&blocks[index].random, &next(index).random);
            Vector::tabulate(
                x.len().div_ceil(LANES),
                #[inline(always)]
                |row| {
                    Vector::prefetch(next, row);
                    self.input.round(Vector::load(x, row)) + random[row]
                },
            )
        };
        let opened = party.open(Form::Ring(width), gates, x.0.chunks(BLOCK).enumerate().map(mask).collect()).await;

        let planes: Vec<_> = opened.iter().map(|c| bit_planes(c, width - 1)).collect();
        let borrows = self.borrow.run(party, gates, &borrows, &planes).await;
        let padded = borrows.iter().zip(&blocks).map(|(&borrow, block)| vec![borrow ^ block.pad[0]]);
        let padded = party.open(Form::Bits(1), gates, padded.collect()).await;

        let (mut relu, mut watch) = (Vec::with_capacity(gates), context.alarm.watch(gates, self.input));
        let mut over = [Vector::ZERO; BLOCK / LANES];
        for (((x, index), c), padded) in x.0.chunks(BLOCK).zip(0..).zip(&opened).zip(padded) {
            let (block, next, next_c) = (&blocks[index], next(index), &opened[(index + 1) % opened.len()]);
            let (ones, padded) = (party.ones(), padded[0]);
            let rows = Vector::tabulate(
                c.len(),
                #[inline(always)]
                |row| {
                    next.prefetch(row);
                    Vector::prefetch(next_c, row);
                    let (relu, v) = block.select(row, c[row].low(width), padded.bit(row as u32), width, ones);
                    over[row] = self.input.round(Vector::load(x, row)) - v;
                    relu
                },
            );
            relu.extend_from_slice(Vector::values(&rows, x.len()));
            watch.add(Vector::values(&over, x.len()));
        }

        Shares(relu)
    }
}

impl SelectBlock {
    /// A block is six short runs, too short for the processor to see them coming.
    #[inline(always)]
    fn prefetch(&self, row: usize) {
        for rows in [&self.random, &self.high, &self.top, &self.rho, &self.rho_low, &self.rho_top] {
            Vector::prefetch(rows, row);
        }
    }

    /// Shares of ReLU(v) and of v.
    #[inline(always)]
    fn select(&self, row: usize, c: Vector, padded_borrow: Vector, width: u32, ones: Vector) -> (Vector, Vector) {
        let low = width - 1;
        let (c_top, rho) = (-(c >> low), self.rho[row]);
        let not_delta = c_top ^ -padded_borrow;
        let k = c_top.select(ones.low(1) - self.top[row], self.top[row]);
        let rho_k = c_top.select(rho - self.rho_top[row], self.rho_top[row]);
        let u = (c.low(low) & ones) - self.random[row] + ((k - self.high[row]) << low);
        let rho_u = c.low(low) * rho - self.rho_low[row] + (rho_k << low);
        (not_delta.select(rho_u, u - rho_u), u - (not_delta.select(k - rho_k, rho_k) << width))
    }
}
