//! SecMul (Algorithm 1 of the STR paper) with the truncation folded in. Its one round opens each factor under a uniform
//! mask, and the masks with their product are the Beaver triple.
//!
//! [`Lift`] leaves a factor as v = C + P, with C public and P = W·t − r, where W is public and t is r's top bit.
//! Then v·v' = C·C' + C·P' + C'·P + P·P', and P·P' is linear in the dealt products of r, t, r' and t'.

use std::any::Any;

use futures::future::try_join;
use strnn_kernel::Vector;

use super::{Lift, Lifted, Mask};
use crate::{
    protocol::{
        Context, GateError, Truncation,
        opening::Form,
        packed::{Packed, expanded},
        recipe::{Expansion, Recipe, Source},
        rows::{self, Column, Watched, columns},
        value::{Constants, RingShare, Share},
    },
    share::Shares,
};

#[derive(PartialEq)]
pub(in crate::protocol) struct Product {
    pub(in crate::protocol) left: Lift,
    pub(in crate::protocol) right: Lift,
}

/// The dealt products of the two masks and their top bits: r·r', t·r', r·t' and t·t'.
pub(in crate::protocol) struct Products<T = Share> {
    masks: T,
    top_mask: T,
    mask_top: T,
    tops: T,
}
columns!(Products { masks, top_mask, mask_top, tops });

impl Product {
    pub(in crate::protocol) fn new(left: Truncation, right: Truncation, ring: u32) -> Self {
        Self { left: Lift::new(left, ring), right: Lift::new(right, ring) }
    }

    pub(in crate::protocol) async fn run(
        &self,
        context: &mut Context,
        x: &Shares,
        y: &Shares,
    ) -> Result<Shares, GateError> {
        let Self { left, right } = self;
        let mut rest = context.material.take_packed(self, x.len())?;
        let mut mask = |lift: &Lift| -> Vec<Packed> {
            rest.iter_mut().map(|block| block.split_off(|source| lift.deal_mask(source))).collect()
        };
        let a = mask(left);
        let b = mask(right);
        let (e, f) =
            try_join(left.open_packed(&context.party, &a, x), right.open_packed(&context.party, &b, y)).await?;
        let a = expanded(&a, |source| left.deal_mask(source));
        let b = expanded(&b, |source| right.deal_mask(source));
        // Only the alarm needs the factors themselves.
        left.watched(context, x, a, &e)?;
        right.watched(context, y, b, &f)?;
        let products =
            expanded(&rest, |source| self.deal_products::<Share>(source, &Mask::default(), &Mask::<Column>::default()));
        Ok(rows::map(
            x.len(),
            (a, b, products, &e, &f),
            #[inline(always)]
            |(a, b, products, e, f)| products.multiply(&context.party, left.lifted(a, e), right.lifted(b, f)),
        ))
    }

    /// Deals the products of the masks `a` and `b`, which only the dealer needs.
    pub(in crate::protocol) fn deal_products<S: RingShare>(
        &self,
        source: &mut Source,
        a: &Mask<Vec<S>>,
        b: &Mask<Vec<impl RingShare>>,
    ) -> Products<Vec<S>> {
        let Self { left, right } = self;
        let ring = left.ring.min(right.ring);
        let above = |bits: u32| ring.saturating_sub(bits);
        Products {
            masks: S::derive(source, ring, |dealer, row| {
                left.secret(dealer, a, row).r * right.secret(dealer, b, row).r
            }),
            top_mask: S::derive(source, above(left.input.width), |dealer, row| {
                left.secret(dealer, a, row).top * right.secret(dealer, b, row).r
            }),
            mask_top: S::derive(source, above(right.input.width), |dealer, row| {
                left.secret(dealer, a, row).r * right.secret(dealer, b, row).top
            }),
            tops: S::derive(source, above(left.input.width + right.input.width), |dealer, row| {
                left.secret(dealer, a, row).top * right.secret(dealer, b, row).top
            }),
        }
    }
}

impl<S: RingShare> Products<S> {
    /// Computes shares of `x`·`y`.
    #[inline(always)]
    pub(in crate::protocol) fn multiply(self, party: &impl Constants<S>, x: Lifted<S>, y: Lifted<S>) -> S {
        let Self { masks, top_mask, mask_top, tops } = self;
        let privates = masks + x.wrap * y.wrap * tops - x.wrap * top_mask - y.wrap * mask_top;
        x.public * (party.constant(y.public) + y.private) + y.public * x.private + privates
    }
}

impl Recipe for Product {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let a = self.left.deal_mask(source);
        let b = self.right.deal_mask(source);
        Box::new(self.deal_products(source, &a, &b))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![vec![self.left.form(), self.right.form()]]
    }

    fn expansion(&self) -> Expansion {
        Expansion::ByBlock
    }
}

/// The product of a value with itself, which needs only one opening and one mask.
#[derive(PartialEq)]
pub(in crate::protocol) struct Square(pub(in crate::protocol) Lift);

/// The dealt terms of P².
pub(in crate::protocol) struct Squares<T = Share> {
    mask_squared: T,
    /// The coefficient of W, which is t·(2^w − 2r).
    cross: T,
}
columns!(Squares { mask_squared, cross });

type SquareBlock = (Mask<Column>, Squares<Column>);

impl Square {
    pub(in crate::protocol) fn new(input: Truncation, ring: u32) -> Self {
        Self(Lift::new(input, ring))
    }

    pub(in crate::protocol) async fn run(&self, context: &mut Context, x: &Shares) -> Result<Shares, GateError> {
        let blocks = context.material.take_packed(self, x.len())?;
        let c = self.0.open_packed(&context.party, &blocks, x).await?;
        let Context { party, alarm, .. } = context;
        Ok(rows::map_watched(
            alarm.watch(x.len(), self.0.input)?,
            (x, expanded(&blocks, |source| self.deal_block(source)), &c),
            #[inline(always)]
            |(x, (mask, squares), c)| {
                let v = self.0.lifted(mask, c);
                let excess = x.truncate(self.0.input.shift) - party.constant(v.public) - v.private;
                Watched { result: squares.square(party, v), excess }
            },
        ))
    }

    fn deal_block(&self, source: &mut Source) -> SquareBlock {
        let mask = self.0.deal_mask(source);
        let squares = self.deal_squares(source, &mask);
        (mask, squares)
    }

    pub(in crate::protocol) fn deal_squares<S: RingShare>(
        &self,
        source: &mut Source,
        mask: &Mask<Vec<S>>,
    ) -> Squares<Vec<S>> {
        let Lift { input: Truncation { width, .. }, ring } = self.0;
        let mask_squared = S::derive(source, ring, |dealer, row| {
            let secret = self.0.secret(dealer, mask, row);
            secret.r * secret.r
        });
        let cross = S::derive(source, ring - width, |dealer, row| {
            let secret = self.0.secret(dealer, mask, row);
            secret.top * (Vector::splat(1 << width) - (secret.r << 1))
        });
        Squares { mask_squared, cross }
    }
}

impl<S: RingShare> Squares<S> {
    /// Computes shares of `v`².
    #[inline(always)]
    pub(in crate::protocol) fn square(self, party: &impl Constants<S>, v: Lifted<S>) -> S {
        v.public * (party.constant(v.public) + v.private + v.private) + self.mask_squared + v.wrap * self.cross
    }
}

impl Recipe for Square {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        Box::new(self.deal_block(source))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        self.0.rounds()
    }

    fn expansion(&self) -> Expansion {
        Expansion::ByBlock
    }
}
