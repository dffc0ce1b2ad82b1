//! The product of a shared bit and any value, with the [`Triple`] of `sealed`.

use std::any::Any;

use futures::future::try_join;

use super::{ledger, session::Context, share::Authenticated, tensor::Planes};
use crate::protocol::{
    GateError,
    opening::Form,
    recipe::{Recipe, Source},
    rows::Block,
    sealed::Triple,
};

#[derive(PartialEq)]
pub(super) struct Select;

impl Select {
    /// Keeps each of `x` whose entry in `bits` is odd, and gives zero for the others.
    pub(super) async fn run(&self, context: &mut Context, x: &Planes, bits: &Planes) -> Result<Planes, GateError> {
        let triples: &Vec<Triple<Vec<Authenticated>>> = &context.material.take(self, x.len())?;
        let negated = |index: usize| triples[index].a.iter().map(|&a| Authenticated::ZERO - a).collect();
        let masked = ledger::open_masked(&context.party, 64, x, negated);
        let padded = ledger::open_masked(&context.party, 1, bits, |index| triples[index].pad.clone());
        let (f, e) = try_join(masked, padded).await?;
        let f = &context.ledger.enter(&context.holder, f);
        let e = &context.ledger.enter(&context.holder, e);
        Ok(context.map_watched(x.len(), [], |index| {
            let x = x.block(index);
            #[inline(always)]
            move |row| (triples[index].row(row).select(x[row], f[index][row], e[index][row]), [])
        }))
    }
}

impl Recipe for Select {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        Box::new(Triple::<Vec<Authenticated>>::deal(source))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![vec![ledger::form(64), ledger::form(1)]]
    }
}
