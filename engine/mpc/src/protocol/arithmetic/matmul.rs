//! The product X·Yᵀ of two secret matrices in two rounds: SecMatMul of the STR paper, with the truncation folded in.
//!
//! A [`Lift`] masks each factor with the low w bits of a uniform element. The whole elements are the A and B of a Beaver
//! triple, so after the lift only the bits of E = X + A and F = Y + B above w remain to be opened. They are uniform too.
//! Then X·Yᵀ = E·Yᵀ − A·Fᵀ + A·Bᵀ, of which the last term is dealt.

use std::any::Any;

use futures::future::try_join;
use strnn_kernel::{LANES, Vector, multiply_pairs};

use super::{Lift, Mask};
use crate::{
    protocol::{
        BLOCK, Context, GateError, Party, Truncation,
        opening::Form,
        recipe::{Recipe, Source},
        rows::{self, Blocks, Column},
        value::{Public, Share},
    },
    share::Shares,
};

/// What its orders count as gates are pairs of matrices.
#[derive(PartialEq)]
pub(in crate::protocol) struct MatMul {
    left: Lift,
    right: Lift,
    /// The rows of X, the columns of both factors, and the rows of Y.
    sizes: [usize; 3],
    ring: u32,
}

/// The masks of the values of X and of Y, and the shares of A·Bᵀ.
type MatMulBlock = (Vec<Mask<Column>>, Vec<Mask<Column>>, Column);

impl MatMul {
    pub(in crate::protocol) fn new(left: Truncation, right: Truncation, sizes: [usize; 3], ring: u32) -> Self {
        let ring = ring.max(left.width.max(right.width) + 1);
        Self { left: Lift::new(left, ring), right: Lift::new(right, ring), sizes, ring }
    }

    pub(in crate::protocol) async fn run(
        &self,
        context: &mut Context,
        x: &Shares,
        y: &Shares,
    ) -> Result<Shares, GateError> {
        let [rows, terms, columns] = self.sizes;
        let (a, b, dealt): (Vec<_>, Vec<_>, Vec<_>) =
            context.material.take::<MatMulBlock, _>(self, x.len() / (rows * terms))?.into_iter().collect();
        let [a, b] = [a, b].map(|masks| masks.into_iter().flatten().collect::<Vec<_>>());
        let (c, d) = try_join(self.left.open(&context.party, &a, x), self.right.open(&context.party, &b, y)).await?;
        // Only the alarm needs the shares of X.
        self.left.finish(context, &a, x, &c)?;
        let y = self.right.finish(context, &b, y, &d)?;
        let party = &context.party;
        let (e, f) =
            try_join(self.open_rest(party, &self.left, &a, &c), self.open_rest(party, &self.right, &b, &d)).await?;

        let mut product = Shares(self.multiply(&e, &y.0));
        product.subtract(&Shares(self.multiply(&Mask::elements(&a, x.len()), &f)));
        for (product, dealt) in product.0.chunks_mut(BLOCK * rows * columns).zip(&dealt) {
            let dealt = Share::words(dealt, product.len());
            product.iter_mut().zip(dealt).for_each(|(product, dealt)| *product = product.wrapping_add(*dealt));
        }
        Ok(product)
    }

    /// Opens a factor plus the whole of its mask, of which `lift` has opened the low bits as `c`.
    async fn open_rest(
        &self,
        party: &Party,
        lift: &Lift,
        masks: &[Mask<Column>],
        c: &Blocks<Public>,
    ) -> Result<Vec<u64>, GateError> {
        let width = lift.input.width;
        let high = rows::to_open(
            c.gates,
            (masks, c),
            #[inline(always)]
            |(mask, c)| lift.high_part(mask, c),
        );
        let high = party.open(self.ring - width, high).await?;
        let mut masked = Vec::with_capacity(c.gates);
        let offset = 1u64 << (width - 2);
        for (low, high) in c.values().zip(high.values()) {
            let whole = |(low, high): (&u64, &u64)| (low & (4 * offset - 1) | high << width).wrapping_sub(offset);
            masked.extend(low.iter().zip(high).map(whole));
        }
        Ok(masked)
    }

    fn multiply(&self, x: &[u64], y: &[u64]) -> Vec<u64> {
        multiply_pairs(self.sizes, x, y)
    }
}

impl Recipe for MatMul {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let [rows, terms, columns] = self.sizes;
        let [left, right, outputs] = [rows * terms, columns * terms, rows * columns].map(|size| size * source.gates());
        let a = source.in_blocks(left, |source, _| self.left.deal_mask(source));
        let b = source.in_blocks(right, |source, _| self.right.deal_mask(source));
        let product = source.dealer_only(|_, _| self.multiply(&Mask::elements(&a, left), &Mask::elements(&b, right)));
        let product = source.derived_rows(outputs.div_ceil(LANES), self.ring, |_, row| Vector::load(&product, row));
        Box::<MatMulBlock>::new((a, b, product))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        let [rows, terms, columns] = self.sizes;
        let [left, right] = [self.left, self.right].map(|lift| lift.input.width);
        let round = |left, right| vec![Form::Tensor(left, rows * terms), Form::Tensor(right, columns * terms)];
        vec![round(left, right), round(self.ring - left, self.ring - right)]
    }
}
