//! The STR paper's SecCmp takes two rounds. SecMul multiplies v by the dealer's positive t, and the product is opened.
//!
//! Every party learns the sign of v, and its size to within the range of t. The dealer adds noise below t, because
//! an exact product could be factored.

use std::any::Any;

use strnn_kernel::Vector;

use crate::{
    protocol::{
        Context, GateError, Truncation,
        arithmetic::{Lift, Mask},
        opening::Form,
        recipe::{Recipe, Source},
        rows::{self, Column, columns},
        value::Share,
    },
    share::Shares,
};

/// The largest width of a truncation that leaves t some room.
pub const WIDEST: u32 = 48;
const LEAST_FACTOR_BITS: u32 = 8;

#[derive(PartialEq)]
pub(in crate::protocol) struct Compare(Lift);

/// The dealt factor t, and its products with the lift's mask.
struct Factor<T = Share> {
    t: T,
    /// This is t·r less the noise.
    t_mask: T,
    t_top: T,
}
columns!(Factor { t, t_mask, t_top });

type CompareBlock = (Mask<Column>, Factor<Column>);

impl Compare {
    pub(in crate::protocol) fn new(input: Truncation) -> Self {
        // The lift needs a spare bit, which comes out of the guard only where the ring has no other.
        let width = input.width + 1;
        Self(Lift::new(Truncation { width, guard: input.guard.min(64 - input.shift - width), ..input }, 64))
    }

    /// Keeps each truncated value that SecCmp shows to be positive.
    pub(super) async fn relu(&self, context: &mut Context, x: &Shares) -> Result<Shares, GateError> {
        let (mut v, signs) = self.run(context, x).await?;
        v.0.iter_mut().zip(signs).for_each(|(v, positive)| *v *= u64::from(positive));
        Ok(v)
    }

    /// Returns shares of the truncated `x`, and in the clear whether each value is at least zero.
    pub(super) async fn run(&self, context: &mut Context, x: &Shares) -> Result<(Shares, Vec<bool>), GateError> {
        let (masks, factors): (Vec<_>, Vec<_>) =
            context.material.take::<CompareBlock, _>(self, x.len())?.into_iter().unzip();
        let c = self.0.open(&context.party, &masks, x).await?;
        let products = rows::to_open(
            x.len(),
            (&masks, &factors, &c),
            #[inline(always)]
            |(mask, Factor { t, t_mask, t_top }, c)| {
                let v = self.0.lifted(mask, c);
                v.public * t + v.wrap * t_top - t_mask
            },
        );
        let products = context.party.open(64, products).await?;
        let mut signs = Vec::with_capacity(x.len());
        for products in products.values() {
            signs.extend(products.iter().map(|&product| product as i64 >= 0));
        }
        Ok((self.0.finish(context, &masks, x, &c)?, signs))
    }
}

impl Recipe for Compare {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let width = self.0.input.width;
        let rows = source.rows();
        let mask = self.0.deal_mask(source);
        let uniform: Vec<Vector> = source.dealer_only(|_, prg| prg.words(2 * rows));
        let t = source.derived(64, |_, row| uniform[row].map(|word| log_uniform(word, 62 - width)));
        let t_mask = source.derived(64, |dealer, row| {
            let t = dealer.secret(t[row]);
            let noise = uniform[rows + row].zip(t, |word, t| ((u128::from(word) * u128::from(t)) >> 64) as u64);
            t * self.0.secret(dealer, &mask, row).r - noise
        });
        let t_top =
            source.derived(64 - width, |dealer, row| dealer.secret(t[row]) * self.0.secret(dealer, &mask, row).top);
        Box::<CompareBlock>::new((mask, Factor { t, t_mask, t_top }))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![vec![self.0.form()], vec![Form::Ring(64)]]
    }
}

/// Turns a uniform `word` into a number below 2^bits whose length is uniform, and which is uniform among those of its
/// length.
#[inline(always)]
fn log_uniform(word: u64, bits: u32) -> u64 {
    let length = LEAST_FACTOR_BITS + 1 + (((word & 0x3ff) as u32 * (bits - LEAST_FACTOR_BITS)) >> 10);
    (word | 1 << 63) >> (64 - length)
}
