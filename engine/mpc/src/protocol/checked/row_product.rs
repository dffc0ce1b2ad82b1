//! The product of each row of values with one factor, which is opened only once.

use std::any::Any;

use futures::future::try_join;
use strnn_kernel::LANES;

use super::{
    ledger,
    products::{self, LiftedBlock, no_mask},
    session::Context,
    tensor::Planes,
    truncation::Truncator,
};
use crate::protocol::{
    GateError, Tensor,
    arithmetic::{Lifted, Mask, Product},
    opening::Form,
    packed::Packed,
    recipe::{Expansion, Recipe, Source},
    rows::{self, Block, Column},
    value::{Raw, Share},
};

/// What its orders count as gates are rows. A block has the material of its factors, and then that of each block of
/// its values.
#[derive(PartialEq)]
pub(super) struct RowProducts {
    pub(super) product: Product,
    pub(super) length: usize,
}

impl RowProducts {
    pub(super) async fn run(&self, context: &mut Context, x: &Planes, y: &Planes) -> Result<Planes, GateError> {
        let Product { left, right } = &self.product;
        let holder = context.holder;
        let mut blocks = context.material.take_packed(self, y.len())?;
        let b = products::split_off(right, &mut blocks);
        let deal_values = |source: &mut Source| self.deal_values(source, &Mask::default());
        let mut rest: Vec<Packed> =
            blocks.into_iter().flat_map(|block| block.into_blocks(self.length, deal_values)).collect();
        let a = products::split_off(left, &mut rest);

        let [of_x, of_y] = [left, right].map(|lift| Truncator::of_lift(lift, 0));
        let (e, f) =
            try_join(of_x.open(&context.party, &holder, &a, x), of_y.open(&context.party, &holder, &b, y)).await?;
        let e = context.ledger.enter(&holder, e);
        let f = context.ledger.enter(&holder, f);

        // Each factor is lifted once, and its three terms are then repeated along its row.
        let private = context.map_watched(y.len(), [right.input], |index| {
            let y = LiftedBlock::new(holder, right, &b[index], y.block(index), &f[index]);
            move |row| (y.lifted(row).private, [y.excess(row)])
        });
        let private =
            private.moved(|words| words.iter().flat_map(|&word| std::iter::repeat_n(word, self.length)).collect());
        let f = &rows::repeated(f.iter(), y.len(), self.length);
        Ok(context.map_watched(x.len(), [left.input], |index| {
            let x = LiftedBlock::new(holder, left, &a[index], x.block(index), &e[index]);
            let private = private.block(index);
            let products = rest[index].peek(|source| self.product.deal_products(source, &no_mask(), &no_mask()));
            #[inline(always)]
            move |row| {
                let (public, wrap) = right.public_terms(of_y.shifted(f[index][row]));
                let y = Lifted { public, wrap, private: private[row] };
                (products.row(row).multiply(&holder, x.lifted(row), y), [x.excess(row)])
            }
        }))
    }

    /// Deals the mask of one block of values, and its products with the mask `b` of their factors.
    fn deal_values(&self, source: &mut Source, b: &Mask<Column>) {
        let a = products::deal_mask(&self.product.left, source);
        self.product.deal_products(source, &a, b);
    }
}

impl Recipe for RowProducts {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let right = &self.product.right;
        let rows = source.gates();
        let b = products::deal_mask(right, source);
        let repeated = source.dealer_only(|dealer, _| {
            let secrets = (0..rows.div_ceil(LANES)).map(|row| right.secret(dealer, &b, row));
            let (r, top) = secrets.map(|mask| (Share::from_raw(mask.r), Share::from_raw(mask.top))).unzip();
            Mask::repeated(&[Mask::exact(r, top, Share::ZERO)], rows, self.length)
        });
        Box::new(source.in_blocks(rows * self.length, |source, block| {
            self.deal_values(source, repeated.get(block).unwrap_or(&Mask::default()));
        }))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        let Product { left, right } = &self.product;
        let values = ledger::form_of_many(left.input.shift + left.input.width, self.length);
        vec![vec![values, Truncator::of_lift(right, 0).form()]]
    }

    fn expansion(&self) -> Expansion {
        Expansion::ByBlock
    }
}
