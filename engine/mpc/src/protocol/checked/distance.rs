//! The first step of a zero test: the number of bits in which x + r differs from r, as under `sealed`.

use std::any::Any;

use super::{ledger, session::Context, share::Authenticated, tensor::Planes};
use crate::protocol::{
    GateError,
    opening::Form,
    recipe::{Expansion, Recipe, Source},
    sealed::differing_bits,
    value::{Constants, Public, RingShare},
};

#[derive(PartialEq)]
pub(super) struct Distance {
    pub(super) ring: u32,
}

impl Distance {
    pub(super) async fn run(&self, context: &mut Context, x: &Planes) -> Result<Planes, GateError> {
        let blocks = context.material.take_packed(self, x.len())?;
        let opened = ledger::open_masked(&context.party, 64, x, |index| blocks[index].peek(deal_mask)).await?;
        let c = &context.ledger.enter(&context.holder, opened);
        let one = context.holder.constant(Public::splat(1));
        Ok(context.map_watched(x.len(), [], |index| {
            let bits = blocks[index].peek(|source| self.deal_mask_and_bits(source));
            move |row| (differing_bits(one, c[index][row], &bits, row), [])
        }))
    }

    /// Deals r, and then returns its bits in each of the 64 places.
    fn deal_mask_and_bits(&self, source: &mut Source) -> Vec<Vec<Authenticated>> {
        let r = deal_mask(source);
        let bit = |place| Authenticated::derive(source, self.ring, |dealer, row| dealer.value(r[row]).bit(place));
        (0..64).map(bit).collect()
    }
}

fn deal_mask(source: &mut Source) -> Vec<Authenticated> {
    Authenticated::random(source, 64)
}

impl Recipe for Distance {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        Box::new(self.deal_mask_and_bits(source))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![vec![ledger::form(64)]]
    }

    fn expansion(&self) -> Expansion {
        Expansion::ByBlock
    }
}
