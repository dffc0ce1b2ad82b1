//! SecMul (Algorithm 1) with the rescale folded in: one round, which opens each factor under a uniform mask.
//!
//! [`Lift`] leaves a factor as v = C + P, with C public and P = W·t − r, where W is public and t is r's top bit.
//! Then v·v' = C·C' + C·P' + C'·P + P·P', and P·P' is linear in the dealt products of r, t, r' and t'.

use std::any::Any;

use futures::future::join;

use super::{Lift, LiftBlock};
use crate::{
    kernel::Vector,
    protocol::{
        Context, Truncation,
        material::{Recipe, Source},
        opening::{Form, block_sizes},
    },
    share::Shares,
};

pub(in crate::protocol) struct Square(Lift);

struct SquareBlock {
    lift: LiftBlock,
    mask_squared: Vec<Vector>,
    /// t·(2^w − 2r), the coefficient of W in P².
    cross: Vec<Vector>,
}

impl Recipe for Square {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let Lift { input: Truncation { width, .. }, ring } = self.0;
        let lift = self.0.block(source);
        let mask_squared = source.derived(ring, |row| lift.mask(row) * lift.mask(row));
        let cross =
            source.derived(ring - width, |row| lift.top(row) * (Vector::splat(1 << width) - (lift.mask(row) << 1)));
        Box::new(SquareBlock { lift, mask_squared, cross })
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        self.0.rounds()
    }
}

impl Square {
    pub(in crate::protocol) fn new(input: Truncation, ring: u32) -> Self {
        Self(Lift::new(input, ring))
    }

    pub(in crate::protocol) async fn run(&self, context: &mut Context<'_>, x: &Shares) -> Shares {
        let blocks: Vec<SquareBlock> = context.material.take(x.len());
        let lifts = || blocks.iter().map(|block| &block.lift).collect();
        let opened = self.0.open(&context.party, lifts(), x).await;
        self.0.finish(context, lifts(), x, &opened);
        let (ones, mut squares) = (context.party.ones(), Vec::with_capacity(x.len()));
        for ((block, c), gates) in blocks.iter().zip(&opened).zip(block_sizes(x.len())) {
            let rows = Vector::tabulate(
                c.len(),
                #[inline(always)]
                |row| {
                    let v = block.lift.lifted(row, c[row]);
                    v.public * ((v.public & ones) + (v.private << 1))
                        + block.mask_squared[row]
                        + v.wrap * block.cross[row]
                },
            );
            squares.extend_from_slice(Vector::values(&rows, gates));
        }
        Shares(squares)
    }
}

pub(in crate::protocol) struct Product {
    left: Lift,
    right: Lift,
}

struct ProductBlock {
    left: LiftBlock,
    right: LiftBlock,
    masks: Vec<Vector>,
    left_top_right_mask: Vec<Vector>,
    left_mask_right_top: Vec<Vector>,
    tops: Vec<Vector>,
}

impl Recipe for Product {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let ring = self.left.ring.min(self.right.ring);
        let above = |bits: u32| ring.saturating_sub(bits);
        let (left_width, right_width) = (self.left.input.width, self.right.input.width);
        let (left, right) = (self.left.block(source), self.right.block(source));
        Box::new(ProductBlock {
            masks: source.derived(ring, |row| left.mask(row) * right.mask(row)),
            left_top_right_mask: source.derived(above(left_width), |row| left.top(row) * right.mask(row)),
            left_mask_right_top: source.derived(above(right_width), |row| left.mask(row) * right.top(row)),
            tops: source.derived(above(left_width + right_width), |row| left.top(row) * right.top(row)),
            left,
            right,
        })
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![vec![self.left.form(), self.right.form()]]
    }
}

impl Product {
    pub(in crate::protocol) fn new(left: Truncation, right: Truncation, ring: u32) -> Self {
        Self { left: Lift::new(left, ring), right: Lift::new(right, ring) }
    }

    pub(in crate::protocol) async fn run(&self, context: &mut Context<'_>, x: &Shares, y: &Shares) -> Shares {
        let blocks: Vec<ProductBlock> = context.material.take(x.len());
        let lefts = || blocks.iter().map(|block| &block.left).collect();
        let rights = || blocks.iter().map(|block| &block.right).collect();
        let party = &context.party;
        let (e, f) = join(self.left.open(party, lefts(), x), self.right.open(party, rights(), y)).await;
        self.left.finish(context, lefts(), x, &e);
        self.right.finish(context, rights(), y, &f);
        let (ones, mut products) = (context.party.ones(), Vec::with_capacity(x.len()));
        for ((block, (e, f)), gates) in blocks.iter().zip(e.iter().zip(&f)).zip(block_sizes(x.len())) {
            let rows = Vector::tabulate(
                e.len(),
                #[inline(always)]
                |row| {
                    let (a, b) = (block.left.lifted(row, e[row]), block.right.lifted(row, f[row]));
                    let private = block.masks[row] + a.wrap * b.wrap * block.tops[row]
                        - a.wrap * block.left_top_right_mask[row]
                        - b.wrap * block.left_mask_right_top[row];
                    a.public * ((b.public & ones) + b.private) + b.public * a.private + private
                },
            );
            products.extend_from_slice(Vector::values(&rows, gates));
        }
        Shares(products)
    }
}
