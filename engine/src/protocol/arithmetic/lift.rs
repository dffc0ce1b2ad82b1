//! Rescaling in one round: read a value in a narrow ring and lift it back into the wide one.
//!
//! Let v be the reading, with −2^(w−2) ≤ v < 2^(w−2). Parties open c = v + 2^(w−2) + r modulo 2^w, which is uniform.
//! As the offset value has a clear top bit, the sum wrapped exactly when r's top bit is set and c's is not:
//!
//! v = (c − 2^(w−2)) − r + 2^w · r_top · (1 − c_top), which is linear in the dealt shares of r and r_top.

use std::any::Any;

use crate::{
    kernel::{LANES, Vector},
    protocol::{
        BLOCK, Context, Party, Truncation,
        material::{Recipe, Source},
        opening::Form,
    },
    share::Shares,
};

#[derive(Clone, Copy)]
pub(in crate::protocol) struct Lift {
    pub(in crate::protocol) input: Truncation,
    pub(in crate::protocol) ring: u32,
}

pub(in crate::protocol) struct LiftBlock {
    width: u32,
    /// Its low `width` bits are r.
    random: Vec<Vector>,
    /// Cancels the bits of `random` above r.
    high: Vec<Vector>,
    top: Vec<Vector>,
}

impl LiftBlock {
    /// The mask r: the dealer's secret, or a party's share of it.
    #[inline(always)]
    pub(in crate::protocol) fn mask(&self, row: usize) -> Vector {
        self.random[row] + (self.high[row] << self.width)
    }

    /// The mask's top bit, likewise.
    #[inline(always)]
    pub(in crate::protocol) fn top(&self, row: usize) -> Vector {
        self.top[row]
    }

    /// The terms of v in a row whose opened value is `c`.
    #[inline(always)]
    pub(in crate::protocol) fn lifted(&self, row: usize, c: Vector) -> Lifted {
        let wrap = (!c).bit(self.width - 1) << self.width;
        let public = c.low(self.width) - Vector::splat(1 << (self.width - 2));
        Lifted { public, wrap, private: wrap * self.top[row] - self.mask(row) }
    }
}

/// v = `public` + Σ `private`, where Σ `private` = `wrap` · r_top − r.
pub(in crate::protocol) struct Lifted {
    pub(in crate::protocol) public: Vector,
    pub(in crate::protocol) wrap: Vector,
    pub(in crate::protocol) private: Vector,
}

impl Lift {
    pub(in crate::protocol) fn new(input: Truncation, ring: u32) -> Self {
        Self { input, ring: ring.max(input.width + input.guard) }
    }

    pub(in crate::protocol) fn block(&self, source: &mut Source) -> LiftBlock {
        let width = self.input.width;
        let random = source.random();
        let high = source.derived(self.ring - width, |row| -(random[row] >> width));
        let top = source.derived(self.ring - width, |row| random[row].bit(width - 1));
        LiftBlock { width, random, high, top }
    }

    pub(in crate::protocol) fn form(&self) -> Form {
        Form::Ring(self.input.width)
    }

    /// Opens c for each of `x`.
    pub(in crate::protocol) async fn open(
        &self,
        party: &Party,
        blocks: Vec<&LiftBlock>,
        x: &Shares,
    ) -> Vec<Vec<Vector>> {
        let offset = party.ones() & Vector::splat(1 << (self.input.width - 2));
        let mask = |(x, block): (&[u64], &LiftBlock)| {
            Vector::tabulate(
                x.len().div_ceil(LANES),
                #[inline(always)]
                |row| self.input.round(Vector::load(x, row)) + offset + block.random[row],
            )
        };
        party.open(self.form(), x.len(), x.0.chunks(BLOCK).zip(blocks).map(mask).collect()).await
    }

    /// Shares of the readings of `x`, whose excess goes to the alarm.
    pub(in crate::protocol) fn finish(
        &self,
        context: &mut Context,
        blocks: Vec<&LiftBlock>,
        x: &Shares,
        opened: &[Vec<Vector>],
    ) -> Shares {
        let ones = context.party.ones();
        let (mut readings, mut watch) = (Vec::with_capacity(x.len()), context.alarm.watch(x.len(), self.input));
        for ((x, block), c) in x.0.chunks(BLOCK).zip(blocks).zip(opened) {
            let v = Vector::tabulate(
                c.len(),
                #[inline(always)]
                |row| {
                    let Lifted { public, private, .. } = block.lifted(row, c[row]);
                    (public & ones) + private
                },
            );
            let over = Vector::tabulate(
                c.len(),
                #[inline(always)]
                |row| self.input.round(Vector::load(x, row)) - v[row],
            );
            readings.extend_from_slice(Vector::values(&v, x.len()));
            watch.add(Vector::values(&over, x.len()));
        }

        Shares(readings)
    }

    pub(in crate::protocol) async fn run(&self, context: &mut Context<'_>, x: &Shares) -> Shares {
        let blocks: Vec<LiftBlock> = context.material.take(x.len());
        let opened = self.open(&context.party, blocks.iter().collect(), x).await;
        self.finish(context, blocks.iter().collect(), x, &opened)
    }
}

impl Recipe for Lift {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        Box::new(self.block(source))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![vec![self.form()]]
    }
}
