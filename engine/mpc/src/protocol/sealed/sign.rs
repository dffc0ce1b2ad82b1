//! An exact comparison with zero, which is ReLU without its truncation and its selection.
//!
//! Let v be the input, of w bits. `_top` is bit w − 1 of a value and `_low` the bits below it.
//!
//! 1. Open c = v + r modulo 2^w.
//! 2. Compute shares of the borrow (r_low > c_low). Then s = (v ≥ 0) = 1 ⊕ c_top ⊕ r_top ⊕ borrow.
//! 3. Open the borrow under a pad. That tells whether s is ρ or 1 − ρ, for the dealt bit ρ = pad ⊕ r_top.

use std::any::Any;

use super::borrow::Borrow;
use crate::{
    protocol::{
        Context, GateError,
        opening::Form,
        packed::expanded,
        recipe::{Expansion, Recipe, Source},
        rows::{self, Column, Lazy, Plane},
        value::{BitShare, Constants, Public, RingShare, Share},
    },
    share::Shares,
};

#[derive(PartialEq)]
pub(in crate::protocol) struct Sign {
    pub(in crate::protocol) width: u32,
    ring: u32,
    pub(in crate::protocol) borrow: Borrow,
}

impl Sign {
    /// The gate for inputs of `width` bits, sign included, whose results are shares modulo 2^`ring`.
    pub(in crate::protocol) fn new(width: u32, ring: u32) -> Self {
        Self { width, ring, borrow: Borrow::new(width - 1) }
    }

    /// Computes shares of 1 for each of `x` that is at least zero, and of 0 for the others.
    pub(in crate::protocol) async fn run(&self, context: &mut Context, x: &Shares) -> Result<Shares, GateError> {
        let Context { party, material, .. } = context;
        let gates = x.len();
        let mut blocks = material.take_packed(self, gates)?;
        let masks: Vec<Column> = blocks.iter_mut().map(|block| block.expand(|source| source.random())).collect();
        let masked = rows::by_block(gates, (x, &masks), |(x, r)| x + r);
        let c = party.open_blocks(Form::Ring(self.width), gates, masked).await?;

        let padded = self.borrow.run(party, &mut blocks, &c).await?;

        let rho = expanded(&blocks, |source| self.deal_rho::<Share>(source, &[], &[]));
        let padded = Lazy(|index| Plane(padded.unpack_block(index)[0]));
        Ok(rows::map(gates, (rho, &c, padded), |(rho, c, padded_borrow)| self.bit(&*party, rho, c, padded_borrow)))
    }

    /// Computes shares of s from what steps 1 and 3 opened.
    #[inline(always)]
    pub(in crate::protocol) fn bit<S: RingShare>(
        &self,
        party: &impl Constants<S>,
        rho: S,
        c: Public,
        padded_borrow: Public,
    ) -> S {
        (-(c.bit(self.width - 1) ^ padded_borrow)).select(rho, party.constant(Public::splat(1)) - rho)
    }

    /// Deals ρ. Only the dealer needs the mask `r` and the `pad` of step 3.
    pub(in crate::protocol) fn deal_rho<S: RingShare>(
        &self,
        source: &mut Source,
        r: &[Share],
        pad: &[BitShare],
    ) -> Vec<S> {
        S::derive(source, self.ring, |dealer, row| {
            dealer.secret(pad[0]).bit(row as u32) ^ dealer.secret(r[row]).bit(self.width - 1)
        })
    }
}

impl Recipe for Sign {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let r = source.random();
        let pad = self.borrow.deal(source, &r);
        Box::new(self.deal_rho::<Share>(source, &r, &pad))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        [Form::Ring(self.width)].into_iter().chain(self.borrow.rounds()).map(|form| vec![form]).collect()
    }

    fn expansion(&self) -> Expansion {
        Expansion::ByBlock
    }
}
