//! The [series](super::series) of a value that is known to lie in its interval, in one round and with no alarm.

use std::any::Any;

use super::Series;
use crate::{
    protocol::{
        Context, GateError, Truncation,
        arithmetic::Lift,
        opening::Form,
        recipe::{Expansion, Recipe, Source},
        value::Share,
    },
    share::Shares,
};

#[derive(PartialEq)]
pub(in crate::protocol) struct SeriesGate {
    pub(in crate::protocol) lift: Lift,
    pub(in crate::protocol) series: Series,
}

impl SeriesGate {
    pub(in crate::protocol) fn new(input: Truncation, series: Series) -> Self {
        Self { lift: Lift::new(input, series.input_ring()), series }
    }

    pub(in crate::protocol) async fn run(&self, context: &mut Context, x: &Shares) -> Result<Shares, GateError> {
        let blocks = context.material.take_packed(self, x.len())?;
        let c = self.lift.open_packed(&context.party, &blocks, x).await?;
        Ok(self.series.evaluate(&context.party, &self.lift, &blocks, &c))
    }
}

impl Recipe for SeriesGate {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let mask = self.lift.deal_mask(source);
        Box::new(self.series.deal::<Share>(source, mask.random()))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        self.lift.rounds()
    }

    fn expansion(&self) -> Expansion {
        Expansion::ByBlock
    }
}
