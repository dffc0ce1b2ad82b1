//! SecCmp: two rounds. SecMul multiplies v by the dealer's positive t, and the product is opened.
//!
//! Every party learns the sign of v, and its size to within the range of t. The dealer adds noise below t, because
//! an exact product could be factored.

use std::any::Any;

use crate::{
    kernel::Vector,
    protocol::{
        Context, Truncation,
        arithmetic::{Lift, LiftBlock},
        material::{Recipe, Source},
        opening::{Form, block_sizes},
    },
    share::Shares,
};

/// The widest reading that leaves t some room.
pub(in crate::protocol) const WIDEST: u32 = 48;
const LEAST_FACTOR_BITS: u32 = 8;

pub(in crate::protocol) struct Compare(Lift);

struct CompareBlock {
    lift: LiftBlock,
    factor: Vec<Vector>,
    /// t·r less the noise.
    factor_mask: Vec<Vector>,
    factor_top: Vec<Vector>,
}

impl Recipe for Compare {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let (width, rows) = (self.0.input.width, source.rows());
        let lift = self.0.block(source);
        let coins: Vec<Vector> = source.dealer_only(|prg| prg.words(2 * rows));
        let factor = source.derived(64, |row| coins[row].map(|coin| log_uniform(coin, 62 - width)));
        let noise = |row: usize| {
            coins[rows + row].zip(factor[row], |coin, t| ((u128::from(coin) * u128::from(t)) >> 64) as u64)
        };
        let factor_mask = source.derived(64, |row| factor[row] * lift.mask(row) - noise(row));
        let factor_top = source.derived(64 - width, |row| factor[row] * lift.top(row));
        Box::new(CompareBlock { lift, factor, factor_mask, factor_top })
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![vec![self.0.form()], vec![Form::Ring(64)]]
    }
}

/// A number below 2^bits whose length is uniform, and which is uniform among those of its length.
#[inline(always)]
fn log_uniform(coin: u64, bits: u32) -> u64 {
    let length = LEAST_FACTOR_BITS + 1 + (((coin & 0x3ff) as u32 * (bits - LEAST_FACTOR_BITS)) >> 10);
    (coin | 1 << 63) >> (64 - length)
}

impl Compare {
    pub(in crate::protocol) fn new(input: Truncation) -> Self {
        // The lift needs a spare bit, which comes out of the guard only where the ring has no other.
        let width = input.width + 1;
        Self(Lift::new(Truncation { width, guard: input.guard.min(64 - input.shift - width), ..input }, 64))
    }

    /// Shares of the readings of `x`, and in the clear whether each is at least zero.
    pub(super) async fn run(&self, context: &mut Context<'_>, x: &Shares) -> (Shares, Vec<bool>) {
        let blocks: Vec<CompareBlock> = context.material.take(x.len());
        let lifts = || blocks.iter().map(|block| &block.lift).collect();
        let opened = self.0.open(&context.party, lifts(), x).await;
        let multiply = |(block, c): (&CompareBlock, &Vec<Vector>)| {
            Vector::tabulate(
                c.len(),
                #[inline(always)]
                |row| {
                    let v = block.lift.lifted(row, c[row]);
                    v.public * block.factor[row] + v.wrap * block.factor_top[row] - block.factor_mask[row]
                },
            )
        };
        let products = blocks.iter().zip(&opened).map(multiply).collect();
        let products = context.party.open(Form::Ring(64), x.len(), products).await;
        let mut signs = Vec::with_capacity(x.len());
        for (rows, gates) in products.iter().zip(block_sizes(x.len())) {
            signs.extend(Vector::values(rows, gates).iter().map(|&product| product as i64 >= 0));
        }
        (self.0.finish(context, lifts(), x, &opened), signs)
    }
}

pub(in crate::protocol) async fn relu(context: &mut Context<'_>, input: Truncation, x: &Shares) -> Shares {
    let (mut readings, signs) = Compare::new(input).run(context, x).await;
    readings.0.iter_mut().zip(signs).for_each(|(v, positive)| *v *= u64::from(positive));
    readings
}
