//! The largest score of each row as a one-hot vector, by a tournament in heats of up to sixteen.
//!
//! A level compares all pairs of each heat at once, the earlier score winning a tie. The comparisons read every bit,
//! because a truncation's noise would decide ties at random. So exactly one score of a heat loses no match, and a second,
//! narrow comparison marks it. One more round multiplies by the marks: the scores, which gives the next level's, and the
//! one-hot vectors so far. Up to 16 classes take 6 rounds, up to 256 take 14, and up to 4,096 take 21.

use super::{Bounded, Select, order};
use crate::{
    protocol::{GateError, Material, Order, Party, sealed::Sign},
    share::Shares,
};

const LARGEST_HEAT: usize = 16;
/// A negated count of lost matches fits in this many bits, with which a comparison takes only two rounds.
const LOSS_BITS: u32 = 5;

/// Where the scores of a row lie: there are `classes` of them, `stride` apart.
#[derive(Clone, Copy)]
pub(crate) struct Winner {
    pub(crate) classes: usize,
    pub(crate) stride: usize,
}

/// One level of the tournament, for one row.
#[derive(Clone, Copy)]
struct Level {
    scores: usize,
    /// The number of scores in each heat but the last.
    heat: usize,
    /// The number of classes that each score has come out of.
    span: usize,
}

impl Level {
    fn is_first(self) -> bool {
        self.span == 1
    }

    fn is_last(self) -> bool {
        self.scores <= self.heat
    }

    /// The places of the two scores in each match, the earlier first.
    fn matches(self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.scores).flat_map(move |late| (late - late % self.heat..late).map(move |early| (early, late)))
    }

    /// Computes shares of 1 for each score that wins its heat, and of 0 for the others.
    async fn mark(
        self,
        party: &Party,
        material: &mut Material,
        compare: &Sign,
        scores: &Shares,
    ) -> Result<Shares, GateError> {
        let rows = scores.0.chunks(self.scores);
        let leads = rows.flat_map(|row| self.matches().map(|(early, late)| row[early].wrapping_sub(row[late])));
        let early_wins = compare.run(party, material, &Shares(leads.collect())).await?;

        let one = u64::from(party.leads());
        let mut negated_losses = vec![0u64; scores.len()];
        for (row, early_wins) in negated_losses.chunks_mut(self.scores).zip(early_wins.0.chunks(self.matches().count()))
        {
            for ((early, late), &early_wins) in self.matches().zip(early_wins) {
                row[early] = row[early].wrapping_sub(one.wrapping_sub(early_wins));
                row[late] = row[late].wrapping_sub(early_wins);
            }
        }
        is_unbeaten().run(party, material, &Shares(negated_losses)).await
    }
}

impl Winner {
    /// As few levels as there can be, with heats as small as those allow.
    fn levels(self) -> Vec<Level> {
        let depth = (self.classes - 1).ilog(LARGEST_HEAT) + 1;
        let heat = (2..LARGEST_HEAT).find(|heat| heat.pow(depth) >= self.classes).unwrap_or(LARGEST_HEAT);
        let spans = (0..depth).map(|level| heat.pow(level));
        spans.map(|span| Level { scores: self.classes.div_ceil(span), heat, span }).collect()
    }

    /// The material for a batch of `output`s, in the sequence of its use.
    pub(super) fn orders(self, output: Bounded, batch: usize) -> Vec<Order> {
        let rows = output.size / self.classes * batch;
        let mut orders = Vec::new();
        for level in self.levels() {
            orders.push(order(comparison(output), rows * level.matches().count()));
            orders.push(order(is_unbeaten(), rows * level.scores));
            let scores = if level.is_last() { 0 } else { level.scores };
            let classes = if level.is_first() { 0 } else { self.classes };
            orders.extend((scores + classes > 0).then(|| order(Select, rows * (scores + classes))));
        }
        orders
    }

    /// Computes shares of 1 in the place of each row's winner among `values`, and of 0 elsewhere.
    pub(super) async fn run(
        self,
        party: &Party,
        material: &mut Material,
        output: Bounded,
        values: &Shares,
    ) -> Result<Shares, GateError> {
        let compare = comparison(output);
        let mut scores = Shares(self.places(values.len()).map(|place| values.0[place]).collect());
        let mut one_hot = Shares::default();
        for level in self.levels() {
            let marks = level.mark(party, material, &compare, &scores).await?;
            let mut bits = Vec::new();
            let mut factors = Vec::new();
            if !level.is_last() {
                bits.extend(&marks.0);
                factors.extend(&scores.0);
            }
            let advancing = factors.len();
            if !level.is_first() {
                let rows = marks.0.chunks(level.scores);
                bits.extend(rows.flat_map(|row| (0..self.classes).map(|class| row[class / level.span])));
                factors.extend(&one_hot.0);
            }
            let mut products = match factors.is_empty() {
                true => Vec::new(),
                false => Select.run(party, material, &Shares(bits), &Shares(factors)).await?.0,
            };
            one_hot = if level.is_first() { marks } else { Shares(products.split_off(advancing)) };
            let heats = products.chunks(level.scores).flat_map(|row| row.chunks(level.heat));
            scores = Shares(heats.map(|heat| heat.iter().copied().fold(0, u64::wrapping_add)).collect());
        }
        let mut arranged = vec![0; values.len()];
        self.places(values.len()).zip(one_hot.0).for_each(|(place, share)| arranged[place] = share);
        Ok(Shares(arranged))
    }

    /// The places among `count` values of each row's scores, row after row.
    pub(crate) fn places(self, count: usize) -> impl Iterator<Item = usize> {
        let Self { classes, stride } = self;
        let firsts = (0..count).step_by(classes * stride).flat_map(move |group| group..group + stride);
        firsts.flat_map(move |first| (0..classes).map(move |class| first + class * stride))
    }
}

/// The gate of a match. Scores that ring no alarm are within three times their range, so they differ by less than eight.
fn comparison(output: Bounded) -> Sign {
    Sign::new(output.bits + 4, LOSS_BITS)
}

fn is_unbeaten() -> Sign {
    Sign::new(LOSS_BITS, 64)
}
