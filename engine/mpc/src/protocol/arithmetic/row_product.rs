//! The product of each row of secrets with one secret factor. It is a [`Product`] that opens the factor only once.

use std::any::Any;

use futures::future::try_join;

use super::{Mask, Product, product::Products};
use crate::{
    protocol::{
        Context, GateError, Truncation,
        opening::Form,
        recipe::{Recipe, Source},
        rows::{self, Column},
    },
    share::Shares,
};

/// What its orders count as gates are rows.
#[derive(PartialEq)]
pub(in crate::protocol) struct RowProduct {
    product: Product,
    length: usize,
}

/// The masks of the rows' values, the mask of their factors, and the products of both.
type RowBlock = (Vec<Mask<Column>>, Mask<Column>, Vec<Products<Column>>);

impl RowProduct {
    pub(in crate::protocol) fn new(values: Truncation, factors: Truncation, length: usize, ring: u32) -> Self {
        Self { product: Product::new(values, factors, ring), length }
    }

    pub(in crate::protocol) async fn run(
        &self,
        context: &mut Context,
        x: &Shares,
        y: &Shares,
    ) -> Result<Shares, GateError> {
        let Product { left, right } = &self.product;
        let (a, b, products): (Vec<_>, Vec<_>, Vec<_>) =
            context.material.take::<RowBlock, _>(self, y.len())?.into_iter().collect();
        let a: Vec<_> = a.into_iter().flatten().collect();
        let products: Vec<_> = products.into_iter().flatten().collect();
        let (e, f) = try_join(left.open(&context.party, &a, x), right.open(&context.party, &b, y)).await?;
        // Only the alarm needs the factors themselves.
        left.finish(context, &a, x, &e)?;
        right.finish(context, &b, y, &f)?;
        let b = Mask::repeated(&b, y.len(), self.length);
        let f = rows::repeated(f.blocks.iter(), y.len(), self.length);
        Ok(rows::map(
            x.len(),
            (&a, &b, &products, &e, &f),
            #[inline(always)]
            |(a, b, products, e, f)| products.multiply(&context.party, left.lifted(a, e), right.lifted(b, f)),
        ))
    }
}

impl Recipe for RowProduct {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let values = source.gates() * self.length;
        let a = source.in_blocks(values, |source, _| self.product.left.deal_mask(source));
        let b = self.product.right.deal_mask(source);
        let rows = source.gates();
        let repeated = source.dealer_only(|_, _| Mask::repeated(std::slice::from_ref(&b), rows, self.length));
        let products = source.in_blocks(values, |source, block| {
            self.product.deal_products(source, &a[block], repeated.get(block).unwrap_or(&Mask::default()))
        });
        Box::<RowBlock>::new((a, b, products))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![vec![Form::Tensor(self.product.left.input.width, self.length), self.product.right.form()]]
    }
}
