//! The exact comparison with zero, with the algebra of [`sealed::Sign`].

use std::any::Any;

use super::{comparison, ledger, session::Context, share::Authenticated, tensor::Planes};
use crate::protocol::{
    GateError,
    opening::Form,
    packed::Packed,
    recipe::{Expansion, Recipe, Source},
    rows::{Block, Column},
    sealed,
    value::{Raw, RingShare, Share},
};

#[derive(PartialEq)]
pub(super) struct Sign(pub(super) sealed::Sign);

impl Sign {
    pub(super) async fn run(&self, context: &mut Context, x: &Planes) -> Result<Planes, GateError> {
        let sealed::Sign { width, borrow, .. } = &self.0;
        let holder = context.holder;
        let deal_mask = |source: &mut Source| Authenticated::random(source, *width);
        let mut blocks = context.material.take_packed(self, x.len())?;
        let masks: Vec<Packed> = blocks.iter_mut().map(|block| block.split_off(deal_mask)).collect();
        let circuit = comparison::split_off(borrow, &mut blocks);

        let opened = ledger::open_masked(&context.party, *width, x, |index| masks[index].peek(deal_mask)).await?;
        let c = &context.ledger.enter(&holder, opened);
        let compared = comparison::run(borrow, &context.party, circuit, x.len(), |index| c[index].clone()).await?;
        let padded = &context.ledger.enter_comparison(compared);

        Ok(context.map_watched(x.len(), [], |index| {
            let rho = blocks[index].peek(|source| self.0.deal_rho(source, &[], &[]));
            #[inline(always)]
            move |row| (self.0.bit(&holder, rho[row], c[index][row], padded[index].row(row)), [])
        }))
    }
}

impl Recipe for Sign {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let mask = Authenticated::random(source, self.0.width);
        let r: Column =
            source.dealer_only(|dealer, _| mask.iter().map(|&r| Share::from_raw(dealer.value(r))).collect());
        let pad = comparison::deal(&self.0.borrow, source, &r).pad;
        Box::new(self.0.deal_rho::<Authenticated>(source, &r, &pad))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        [ledger::form(self.0.width)].into_iter().chain(self.0.borrow.rounds()).map(|form| vec![form]).collect()
    }

    fn expansion(&self) -> Expansion {
        Expansion::ByBlock
    }
}
