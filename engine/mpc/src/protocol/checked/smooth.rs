//! Sigmoid and the other smooth activations, with the algebra of [`SmoothGate`].

use std::any::Any;

use futures::future::{try_join, try_join_all};
use strnn_kernel::tabulate;

use super::{
    comparison,
    products::{self, LiftedBlock, no_mask},
    session::Context,
    share::Authenticated,
    tensor::Planes,
    truncation::Truncator,
};
use crate::protocol::{
    GateError,
    opening::Form,
    packed::Packed,
    recipe::{Expansion, Recipe, Source},
    rows::{Block, Plane},
    smooth::SmoothGate,
    value::{BitShare, Public},
};

#[derive(PartialEq)]
pub(super) struct Smooth(pub(super) SmoothGate);

impl Smooth {
    /// The openings of the input, of which the comparisons read one bit more than the lift does, and of the series.
    fn truncators(&self) -> [Truncator; 2] {
        [Truncator::of_lift(&self.0.input, 1), Truncator::of_lift(&self.0.output, 0)]
    }

    pub(super) async fn run(&self, context: &mut Context, x: &Planes) -> Result<Planes, GateError> {
        let gate = &self.0;
        let holder = context.holder;
        let gates = x.len();
        let series = gate.smooth.series();
        let [of_input, of_series] = self.truncators();
        let mut rest = context.material.take_packed(self, gates)?;
        let masks = products::split_off(&gate.input, &mut rest);
        let deal_terms = |source: &mut Source| series.deal::<Authenticated>(source, &[]);
        let terms: Vec<Packed> = rest.iter_mut().map(|block| block.split_off(deal_terms)).collect();
        let circuits: Vec<_> =
            gate.smooth.ends().iter().map(|_| comparison::split_off(&gate.borrow, &mut rest)).collect();
        let series_masks = products::split_off(&gate.output, &mut rest);

        let opened = of_input.open(&context.party, &holder, &masks, x).await?;
        let opened = &context.ledger.enter(&holder, opened);
        let input = |index: usize| LiftedBlock::new(holder, &gate.input, &masks[index], x.block(index), &opened[index]);
        let evaluator = series.evaluator();
        let sums = Planes::of_blocks(gates, |index| {
            let x = input(index);
            let terms = terms[index].peek(deal_terms);
            tabulate(
                opened[index].len(),
                #[inline(always)]
                |row| evaluator.at(&holder, x.lifted(row), &terms, row),
            )
        });

        let party = &context.party;
        let compare = |(end, circuit)| {
            comparison::run(&gate.borrow, party, circuit, gates, move |index| {
                let c: Vec<Public> = opened[index].iter().map(|&opened| of_input.shifted(opened)).collect();
                gate.compared(&c, end)
            })
        };
        let comparisons = try_join_all(circuits.into_iter().enumerate().map(compare));
        let (opened_sums, compared) =
            try_join(of_series.open(party, &holder, &series_masks, &sums), comparisons).await?;
        let opened_sums = context.ledger.enter(&holder, opened_sums);
        let padded: Vec<Vec<Plane>> = compared.into_iter().map(|end| context.ledger.enter_comparison(end)).collect();

        Ok(context.map_watched(gates, [gate.input.input], |index| {
            let x = input(index);
            let sum = LiftedBlock::new(holder, &gate.output, &series_masks[index], Vec::new(), &opened_sums[index]);
            let selectors = rest[index].peek(|source| gate.deal_selectors(source, &[], [&no_mask(); 2], &[]));
            let [low, high] = [0, padded.len() - 1].map(|end| &padded[end][index]);
            #[inline(always)]
            move |row| {
                let padded = (low.row(row), high.row(row));
                (
                    gate.select(&holder, [x.lifted(row), sum.lifted(row)], selectors.row(row), x.c(row), padded),
                    [x.excess(row)],
                )
            }
        }))
    }
}

impl Recipe for Smooth {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let gate = &self.0;
        let ((_, mask), r) = self.truncators()[0].deal_lifting(source, &gate.input);
        gate.smooth.series().deal::<Authenticated>(source, &r);
        let compared = gate.compared_mask(source, &r);
        let ends = gate.smooth.ends();
        let pads: Vec<BitShare> =
            ends.iter().flat_map(|_| comparison::deal(&gate.borrow, source, &compared).pad).collect();
        let series_mask = products::deal_mask(&gate.output, source);
        Box::new(gate.deal_selectors(source, &r, [&mask, &series_mask], &pads))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        let [of_input, of_series] = self.truncators();
        let mut rounds = vec![vec![of_input.form()]];
        rounds.extend(self.0.borrow.rounds().map(|form| vec![form; self.0.smooth.ends().len()]));
        rounds[1].push(of_series.form());
        rounds
    }

    fn expansion(&self) -> Expansion {
        Expansion::ByBlock
    }
}
