//! SecMul (Algorithm 1 of the STR paper) with the truncation folded in. Its one round opens each factor under a uniform
//! mask, and the masks with their product are the Beaver triple.
//!
//! [`Lift`] leaves a factor as v = C + P, with C public and P = W·t − r, where W is public and t is r's top bit.
//! Then v·v' = C·C' + C·P' + C'·P + P·P', and P·P' is linear in the dealt products of r, t, r' and t'.

use std::any::Any;

use futures::future::try_join;

use super::{Lift, Lifted, Mask};
use crate::{
    kernel::Vector,
    protocol::{
        Context, GateError, Truncation,
        opening::Form,
        packed::expanded,
        recipe::{Expansion, Recipe, Source},
        rows::{self, Column, Watched, columns},
        value::Share,
    },
    share::Shares,
};

#[derive(PartialEq)]
pub(in crate::protocol) struct Product {
    left: Lift,
    right: Lift,
}

/// The dealt products of the two masks and their top bits: r·r', t·r', r·t' and t·t'.
struct Products<T = Share> {
    masks: T,
    top_mask: T,
    mask_top: T,
    tops: T,
}
columns!(Products { masks, top_mask, mask_top, tops });

type ProductBlock = (Mask<Column>, Mask<Column>, Products<Column>);

impl Product {
    pub(in crate::protocol) fn new(left: Truncation, right: Truncation, ring: u32) -> Self {
        Self { left: Lift::new(left, ring), right: Lift::new(right, ring) }
    }

    pub(in crate::protocol) async fn run(
        &self,
        context: &mut Context<'_>,
        x: &Shares,
        y: &Shares,
    ) -> Result<Shares, GateError> {
        let (a, b, products): (Vec<_>, Vec<_>, Vec<_>) =
            context.material.take::<ProductBlock, _>(self, x.len())?.into_iter().collect();
        let (e, f) = try_join(self.left.open(&context.party, &a, x), self.right.open(&context.party, &b, y)).await?;
        // Only the alarm needs the factors themselves.
        self.left.finish(context, &a, x, &e)?;
        self.right.finish(context, &b, y, &f)?;
        Ok(rows::map(
            x.len(),
            (&a, &b, &products, &e, &f),
            #[inline(always)]
            |(a, b, Products { masks, top_mask, mask_top, tops }, e, f)| {
                let x = self.left.lifted(a, e);
                let y = self.right.lifted(b, f);
                let privates = masks + x.wrap * y.wrap * tops - x.wrap * top_mask - y.wrap * mask_top;
                x.public * (context.party.constant(y.public) + y.private) + y.public * x.private + privates
            },
        ))
    }
}

impl Recipe for Product {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let Self { left, right } = self;
        let ring = left.ring.min(right.ring);
        let above = |bits: u32| ring.saturating_sub(bits);
        let a = left.deal_mask(source);
        let b = right.deal_mask(source);
        let products = Products {
            masks: source.derived(ring, |dealer, row| left.secret(dealer, &a, row).r * right.secret(dealer, &b, row).r),
            top_mask: source.derived(above(left.input.width), |dealer, row| {
                left.secret(dealer, &a, row).top * right.secret(dealer, &b, row).r
            }),
            mask_top: source.derived(above(right.input.width), |dealer, row| {
                left.secret(dealer, &a, row).r * right.secret(dealer, &b, row).top
            }),
            tops: source.derived(above(left.input.width + right.input.width), |dealer, row| {
                left.secret(dealer, &a, row).top * right.secret(dealer, &b, row).top
            }),
        };
        Box::<ProductBlock>::new((a, b, products))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![vec![self.left.form(), self.right.form()]]
    }
}

/// The product of a value with itself, which needs only one opening and one mask.
#[derive(PartialEq)]
pub(in crate::protocol) struct Square(Lift);

/// The dealt terms of P².
struct Squares<T = Share> {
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

    pub(in crate::protocol) async fn run(&self, context: &mut Context<'_>, x: &Shares) -> Result<Shares, GateError> {
        let blocks = context.material.take_packed(self, x.len())?;
        let c = self.0.open_packed(&context.party, &blocks, x).await?;
        let Context { party, alarm, .. } = context;
        Ok(rows::map_watched(
            alarm.watch(x.len(), self.0.input)?,
            (x, expanded(&blocks, |source| self.deal_block(source)), &c),
            #[inline(always)]
            |(x, (mask, Squares { mask_squared, cross }), c)| {
                let Lifted { public, wrap, private } = self.0.lifted(mask, c);
                let v = party.constant(public) + private;
                let square = public * (v + private) + mask_squared + wrap * cross;
                Watched { result: square, excess: x.truncate(self.0.input.shift) - v }
            },
        ))
    }

    fn deal_block(&self, source: &mut Source) -> SquareBlock {
        let Lift { input: Truncation { width, .. }, ring } = self.0;
        let mask = self.0.deal_mask(source);
        let mask_squared = source.derived(ring, |dealer, row| {
            let secret = self.0.secret(dealer, &mask, row);
            secret.r * secret.r
        });
        let cross = source.derived(ring - width, |dealer, row| {
            let secret = self.0.secret(dealer, &mask, row);
            secret.top * (Vector::splat(1 << width) - (secret.r << 1))
        });
        (mask, Squares { mask_squared, cross })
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
