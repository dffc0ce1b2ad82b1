//! Truncation in one round: each party rounds its share into a narrow ring, and an opening lifts the value back.
//!
//! Let v be the truncated input, with −2^(w−2) ≤ v < 2^(w−2). Parties open c = v + 2^(w−2) + r modulo 2^w, which is uniform.
//! As the offset value has a clear top bit, the sum wrapped exactly when r's top bit is set and c's is not:
//!
//! v = (c − 2^(w−2)) − r + 2^w · r_top · (1 − c_top), which is linear in the dealt shares of r and r_top.

use std::any::Any;

use strnn_kernel::Vector;

use crate::{
    protocol::{
        Context, GateError, Party, Truncation,
        opening::{Form, Opening},
        packed::{Packed, expanded},
        recipe::{AtDealer, Expansion, Recipe, Source},
        rows::{self, Block, Blocks, Column, Operand, Watched, columns},
        value::{Public, RingShare, Share},
    },
    share::Shares,
};

#[derive(Clone, Copy, PartialEq)]
pub(in crate::protocol) struct Lift {
    pub(in crate::protocol) input: Truncation,
    pub(in crate::protocol) ring: u32,
}

/// The dealt mask r of a lift.
#[derive(Default)]
pub(in crate::protocol) struct Mask<T = Share> {
    /// A uniform element, whose low w bits are r.
    random: T,
    /// Shifted up by w bits, it cancels the bits of `random` above r.
    high: T,
    top: T,
}
columns!(Mask { random, high, top });

/// A mask as the dealer knows it.
pub(in crate::protocol) struct SecretMask {
    pub(in crate::protocol) r: Vector,
    pub(in crate::protocol) top: Vector,
}

/// The truncated input after its opening, as v = `public` + `private`, where `private` = `wrap` · r_top − r.
pub(in crate::protocol) struct Lifted<S = Share> {
    pub(in crate::protocol) public: Public,
    pub(in crate::protocol) wrap: Public,
    pub(in crate::protocol) private: S,
}

impl Lift {
    pub(in crate::protocol) fn new(input: Truncation, ring: u32) -> Self {
        Self { input, ring: ring.max(input.width + input.guard) }
    }

    /// Computes shares of v. Without guard bits there is no alarm: whatever `x` is, v then agrees with it modulo 2^w and
    /// lies within ±3·2^(w−2).
    pub(in crate::protocol) async fn run(&self, context: &mut Context, x: &Shares) -> Result<Shares, GateError> {
        let blocks = context.material.take_packed(self, x.len())?;
        let c = self.open_packed(&context.party, &blocks, x).await?;
        let masks = expanded(&blocks, |source| self.deal_mask(source));
        if self.input.guard > 0 {
            return self.watched(context, x, masks, &c);
        }
        let party = &context.party;
        Ok(rows::map(
            x.len(),
            (masks, &c),
            #[inline(always)]
            |(mask, c)| {
                let Lifted { public, private, .. } = self.lifted(mask, c);
                party.constant(public) + private
            },
        ))
    }

    /// Opens c for each of `x`.
    pub(in crate::protocol) async fn open(
        &self,
        party: &Party,
        masks: &[Mask<Column>],
        x: &Shares,
    ) -> Result<Blocks<Public>, GateError> {
        let masks: Vec<&[Share]> = masks.iter().map(|mask| &mask.random[..]).collect();
        Ok(party.open_blocks(self.form(), x.len(), self.masked(party, &masks, x)).await?.unpack())
    }

    /// As [`open`](Self::open), with `blocks` of material that begin with this lift's mask.
    pub(in crate::protocol) async fn open_packed(
        &self,
        party: &Party,
        blocks: &[Packed],
        x: &Shares,
    ) -> Result<Opening, GateError> {
        self.open_as(self.form(), party, blocks, x).await
    }

    /// Likewise in a `form` that may have more bits than the lift reads. The mask is uniform in all of them.
    pub(in crate::protocol) async fn open_as(
        &self,
        form: Form,
        party: &Party,
        blocks: &[Packed],
        x: &Shares,
    ) -> Result<Opening, GateError> {
        party.open_blocks(form, x.len(), self.masked(party, expanded(blocks, |source| source.random()), x)).await
    }

    /// A function that gives each block's shares of c.
    fn masked(&self, party: &Party, r: impl Operand<Row = Share>, x: &Shares) -> impl Fn(usize) -> Vec<Share> {
        let shift = self.input.shift;
        let offset = party.constant(self.offset());
        rows::by_block(
            x.len(),
            (x, r),
            #[inline(always)]
            move |(x, r)| x.truncate(shift) + offset + r,
        )
    }

    /// Computes shares of v from the opened `c`, and hands the excess of `x` to the alarm.
    pub(in crate::protocol) fn finish(
        &self,
        context: &mut Context,
        masks: &[Mask<Column>],
        x: &Shares,
        c: &Blocks<Public>,
    ) -> Result<Shares, GateError> {
        self.watched(context, x, masks, c)
    }

    /// As [`finish`](Self::finish), for operands in any form.
    pub(in crate::protocol) fn watched(
        &self,
        context: &mut Context,
        x: &Shares,
        masks: impl Operand<Row = Mask>,
        c: impl Operand<Row = Public>,
    ) -> Result<Shares, GateError> {
        let Context { party, alarm, .. } = context;
        Ok(rows::map_watched(
            alarm.watch(x.len(), self.input)?,
            (x, masks, c),
            #[inline(always)]
            |(x, mask, c)| {
                let Lifted { public, private, .. } = self.lifted(mask, c);
                let v = party.constant(public) + private;
                Watched { result: v, excess: x.truncate(self.input.shift) - v }
            },
        ))
    }

    /// Splits v into its terms, given the opened `c`.
    #[inline(always)]
    pub(in crate::protocol) fn lifted<S: RingShare>(&self, mask: Mask<S>, c: Public) -> Lifted<S> {
        let (public, wrap) = self.public_terms(c);
        Lifted { public, wrap, private: wrap * mask.top - mask.r(self.input.width) }
    }

    /// The `public` and the `wrap` of v, which follow from the opened `c` alone.
    #[inline(always)]
    pub(in crate::protocol) fn public_terms(&self, c: Public) -> (Public, Public) {
        let width = self.input.width;
        (c.low(width) - self.offset(), (!c).bit(width - 1) << width)
    }

    /// Shares of h in v + `random` = (c − 2^(w−2)) + 2^w·h, given the opened `c`.
    #[inline(always)]
    pub(in crate::protocol) fn high_part(&self, mask: Mask, c: Public) -> Share {
        (!c).bit(self.input.width - 1) * mask.top - mask.high
    }

    /// The offset that makes v non-negative.
    #[inline(always)]
    pub(in crate::protocol) fn offset(&self) -> Public {
        Public::splat(1 << (self.input.width - 2))
    }

    pub(in crate::protocol) fn deal_mask(&self, source: &mut Source) -> Mask<Column> {
        let width = self.input.width;
        let random = source.random();
        let high = source.derived(self.ring - width, |dealer, row| -(dealer.secret(random[row]) >> width));
        let top = source.derived(self.ring - width, |dealer, row| dealer.secret(random[row]).bit(width - 1));
        Mask { random, high, top }
    }

    /// One row of the mask that [`deal_mask`](Self::deal_mask) gave the dealer.
    #[inline(always)]
    pub(in crate::protocol) fn secret<S: RingShare>(
        &self,
        dealer: AtDealer,
        mask: &Mask<Vec<S>>,
        row: usize,
    ) -> SecretMask {
        let mask = mask.row(row);
        SecretMask { r: dealer.value(mask.r(self.input.width)), top: dealer.value(mask.top) }
    }

    pub(in crate::protocol) fn form(&self) -> Form {
        Form::Ring(self.input.width)
    }
}

impl Mask<Column> {
    /// The uniform elements, whose low w bits are r.
    pub(in crate::protocol) fn random(&self) -> &[Share] {
        &self.random
    }

    /// The first `count` uniform elements of some blocks.
    pub(in crate::protocol) fn elements(masks: &[Self], count: usize) -> Vec<u64> {
        let mut elements = Vec::with_capacity(count);
        for (mask, size) in masks.iter().zip(rows::block_sizes(count)) {
            elements.extend_from_slice(Share::words(&mask.random, size));
        }
        elements
    }

    /// The masks of `gates` values, each so many `times` in a row.
    pub(in crate::protocol) fn repeated(masks: &[Self], gates: usize, times: usize) -> Vec<Self> {
        let column = |of: fn(&Self) -> &Column| rows::repeated(masks.iter().map(of), gates, times).into_iter();
        let columns = column(|mask| &mask.random).zip(column(|mask| &mask.high)).zip(column(|mask| &mask.top));
        columns.map(|((random, high), top)| Self { random, high, top }).collect()
    }
}

impl<S: RingShare> Mask<Vec<S>> {
    /// The mask whose shares of `r` have no bits above it, so that a `zero` can stand for those.
    pub(in crate::protocol) fn exact(r: Vec<S>, top: Vec<S>, zero: S) -> Self {
        Self { high: vec![zero; r.len()], random: r, top }
    }
}

impl<S: RingShare> Mask<S> {
    #[inline(always)]
    pub(in crate::protocol) fn r(&self, width: u32) -> S {
        self.random + (self.high << width)
    }
}

impl Recipe for Lift {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        Box::new(self.deal_mask(source))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![vec![self.form()]]
    }

    fn expansion(&self) -> Expansion {
        Expansion::ByBlock
    }
}
