//! ReLU truncates, compares and selects in three rounds for a width of up to 21 bits, and in four for more.
//!
//! Let v be the truncated input, of w bits, and L = w − 1. `_top` is bit L of a value and `_low` its L low bits.
//!
//! 1. Open c = v + r modulo 2^w.
//! 2. Compute shares of the borrow (r_low > c_low). Then s = (v ≥ 0) = 1 ⊕ c_top ⊕ r_top ⊕ borrow.
//! 3. Open the borrow under a pad. That tells δ = s ⊕ ρ, for the dealt bit ρ = pad ⊕ r_top.
//!
//! With k = c_top ⊕ r_top and u = c_low − r_low + 2^L·k, ReLU(v) = s·u and v = u − 2^w·(1 − s)·k. Both are linear
//! in the dealt ring shares of r_low, r_top, ρ, ρ·r_low and ρ·r_top.

use std::any::Any;

use super::borrow::Borrow;
use crate::{
    protocol::{
        Context, GateError, Party, Truncation,
        opening::Form,
        packed::{Packed, expanded},
        recipe::{Expansion, Recipe, Source},
        rows::{self, Column, Lazy, Plane, Watched, columns},
        value::{BitShare, Public, Share},
    },
    share::Shares,
};

#[derive(PartialEq)]
pub(in crate::protocol) struct Relu {
    input: Truncation,
    ring: u32,
    borrow: Borrow,
}

/// The dealt ring values that select the result after step 3. They go with a uniform element, whose low w bits are r.
struct Selection<T = Share> {
    /// Shifted up by L bits, it cancels the bits of that element above r_low.
    high: T,
    top: T,
    rho: T,
    rho_low: T,
    rho_top: T,
}
columns!(Selection { high, top, rho, rho_low, rho_top });

impl Relu {
    pub(in crate::protocol) fn new(input: Truncation, ring: u32) -> Self {
        Self { input, ring: ring.max(input.width + input.guard), borrow: Borrow::new(input.width - 1) }
    }

    pub(in crate::protocol) async fn run(&self, context: &mut Context<'_>, x: &Shares) -> Result<Shares, GateError> {
        let Context { party, material, alarm } = context;
        let Truncation { shift, width, .. } = self.input;
        let gates = x.len();
        let party = &*party;
        let mut blocks = material.take_packed(self, gates)?;
        // Steps 1 and 3 both need the mask, and it is cheaper to expand it twice than to keep it.
        let masks: Vec<Packed> = blocks.iter_mut().map(|block| block.split_off(|source| source.random())).collect();
        let random = expanded(&masks, |source| source.random());

        let masked = rows::by_block(
            gates,
            (x, random),
            #[inline(always)]
            move |(x, r)| x.truncate(shift) + r,
        );
        let c = party.open_blocks(Form::Ring(width), gates, masked).await?;

        let padded = self.borrow.run(party, &mut blocks, &c).await?;

        let selections = expanded(&blocks, |source| self.deal_selection(source, &[], &[]));
        let padded = Lazy(|index| Plane(padded.unpack_block(index)[0]));
        Ok(rows::map_watched(
            alarm.watch(gates, self.input)?,
            (x, random, selections, &c, padded),
            #[inline(always)]
            move |(x, random, selection, c, padded_borrow)| {
                let (relu, v) = selection.select(party, width, random, c.low(width), padded_borrow);
                Watched { result: relu, excess: x.truncate(shift) - v }
            },
        ))
    }

    /// Deals the ring values that follow the comparison's material. Only the dealer needs the mask and the pad.
    fn deal_selection(&self, source: &mut Source, random: &[Share], pad: &[BitShare]) -> Selection<Column> {
        let ring = self.ring;
        let low = self.input.width - 1;
        let high = source.derived(ring - low, |dealer, row| -(dealer.secret(random[row]) >> low));
        let top = source.derived(ring - low, |dealer, row| dealer.secret(random[row]).bit(low));
        let rho = source.derived(ring, |dealer, row| dealer.secret(pad[0]).bit(row as u32) ^ dealer.secret(top[row]));
        let rho_low =
            source.derived(ring, |dealer, row| -dealer.secret(rho[row]) & dealer.secret(random[row]).low(low));
        let rho_top = source.derived(ring - low, |dealer, row| dealer.secret(rho[row]) & dealer.secret(top[row]));
        Selection { high, top, rho, rho_low, rho_top }
    }
}

impl Selection {
    /// Computes shares of ReLU(v) and of v from what steps 1 and 3 opened.
    #[inline(always)]
    fn select(self, party: &Party, width: u32, random: Share, c: Public, padded_borrow: Public) -> (Share, Share) {
        let Self { high, top, rho, rho_low, rho_top } = self;
        let low = width - 1;
        let c_top = -(c >> low);
        let not_delta = c_top ^ -padded_borrow;
        let k = c_top.select(party.constant(Public::splat(1)) - top, top);
        let rho_k = c_top.select(rho - rho_top, rho_top);
        let u = party.constant(c.low(low)) - random + ((k - high) << low);
        let rho_u = c.low(low) * rho - rho_low + (rho_k << low);
        let relu = not_delta.select(rho_u, u - rho_u);
        let v = u - (not_delta.select(k - rho_k, rho_k) << width);
        (relu, v)
    }
}

impl Recipe for Relu {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let random = source.random();
        let pad = self.borrow.deal(source, &random);
        Box::new(self.deal_selection(source, &random, &pad))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        [Form::Ring(self.input.width)].into_iter().chain(self.borrow.rounds()).map(|form| vec![form]).collect()
    }

    fn expansion(&self) -> Expansion {
        Expansion::ByBlock
    }
}
