//! An exact comparison with zero, which is ReLU without its truncation and its selection.
//!
//! Let v be the input, of w bits. `_top` is bit w − 1 of a value and `_low` the bits below it.
//!
//! 1. Open c = v + r modulo 2^w.
//! 2. Compute shares of the borrow (r_low > c_low). Then s = (v ≥ 0) = 1 ⊕ c_top ⊕ r_top ⊕ borrow.
//! 3. Open the borrow under a pad. That tells whether s is ρ or 1 − ρ, for the dealt bit ρ = pad ⊕ r_top.

use std::any::Any;

use super::borrow::{Borrow, BorrowBlock};
use crate::{
    kernel::bit_planes,
    protocol::{
        GateError, Material, Party,
        opening::Form,
        recipe::{Recipe, Source},
        rows::{self, Blocks, Column, Plane, columns},
        value::{BitShare, Public, Share},
    },
    share::Shares,
};

#[derive(PartialEq)]
pub(in crate::protocol) struct Sign {
    width: u32,
    ring: u32,
    borrow: Borrow,
}

struct Masks<T = Share> {
    /// A uniform element, whose low w bits are r.
    random: T,
    rho: T,
}
columns!(Masks { random, rho });

/// The material of one block: the ring values, the comparison's bits, and the pad of step 3.
type SignBlock = (Masks<Column>, BorrowBlock, Vec<BitShare>);

impl Sign {
    /// The gate for inputs of `width` bits, sign included, whose results are shares modulo 2^`ring`.
    pub(in crate::protocol) fn new(width: u32, ring: u32) -> Self {
        Self { width, ring, borrow: Borrow::new(width - 1) }
    }

    /// Computes shares of 1 for each of `x` that is at least zero, and of 0 for the others.
    pub(in crate::protocol) async fn run(
        &self,
        party: &Party,
        material: &mut Material,
        x: &Shares,
    ) -> Result<Shares, GateError> {
        let gates = x.len();
        let (masks, circuits, pads): (Vec<_>, Vec<_>, Vec<_>) =
            material.take::<SignBlock, _>(self, gates)?.into_iter().collect();
        let c = party.open(self.width, rows::to_open(gates, (x, &masks), |(x, masks)| x + masks.random)).await?;

        let borrows = self.borrow.run(party, &circuits, &c).await?;

        let padded = borrows.into_iter().zip(pads).map(|(borrow, pad)| vec![borrow ^ pad[0]]);
        let padded = party.open_bits(1, Blocks { gates, blocks: padded.collect() }).await?;
        let padded: Vec<Plane> = padded.blocks.iter().map(|planes| Plane(planes[0])).collect();
        let one = party.constant(Public::splat(1));
        Ok(rows::map(gates, (&masks, &c, &padded), |(Masks { rho, .. }, c, padded_borrow)| {
            (-(c.bit(self.width - 1) ^ padded_borrow)).select(rho, one - rho)
        }))
    }
}

impl Recipe for Sign {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let low = self.width - 1;
        let random = source.random();
        let pad = source.random_bits(1);
        let planes = source.dealer_only(|dealer, _| bit_planes(dealer.secrets(&random), low));
        let circuit = self.borrow.deal(source, &planes);
        let rho = source.derived(self.ring, |dealer, row| {
            dealer.secret(pad[0]).bit(row as u32) ^ dealer.secret(random[row]).bit(low)
        });
        Box::<SignBlock>::new((Masks { random, rho }, circuit, pad))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        let forms = [Form::Ring(self.width)].into_iter().chain(self.borrow.rounds()).chain([Form::Bits(1)]);
        forms.map(|form| vec![form]).collect()
    }
}
