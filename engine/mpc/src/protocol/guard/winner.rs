//! The largest score of each row as a one-hot vector, by a tournament in heats of up to sixteen.
//!
//! A level compares all pairs of each heat at once, the earlier score winning a tie. The comparisons read every bit,
//! because a truncation's noise would decide ties at random. So exactly one score of a heat loses no match, and a second,
//! narrow comparison marks it. One more round multiplies by the marks: the scores, which gives the next level's, and the
//! one-hot vectors so far. Up to 16 classes take 6 rounds, up to 256 take 14, and up to 4,096 take 21.

use crate::protocol::{
    Backend, GateError, Order, Scalar, ScalarOf, Session, Tensor,
    backend::{Circuit, Operands, Running},
};

const LARGEST_HEAT: usize = 16;
/// A negated count of lost matches fits in this many bits, with which a comparison takes only two rounds.
const LOSS_BITS: u32 = 5;

/// Where the scores of a row lie: there are `classes` of them, `stride` apart.
#[derive(Clone, Copy)]
pub struct Winner {
    pub classes: usize,
    pub stride: usize,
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
}

impl Winner {
    /// As few levels as there can be, with heats as small as those allow.
    fn levels(self) -> Vec<Level> {
        let depth = (self.classes - 1).ilog(LARGEST_HEAT) + 1;
        let heat = (2..LARGEST_HEAT).find(|heat| heat.pow(depth) >= self.classes).unwrap_or(LARGEST_HEAT);
        let spans = (0..depth).map(|level| heat.pow(level));
        spans.map(|span| Level { scores: self.classes.div_ceil(span), heat, span }).collect()
    }

    /// The places among `count` values of each row's scores, row after row.
    pub fn places(self, count: usize) -> impl Iterator<Item = usize> {
        let Self { classes, stride } = self;
        let firsts = (0..count).step_by(classes * stride).flat_map(move |group| group..group + stride);
        firsts.flat_map(move |first| (0..classes).map(move |class| first + class * stride))
    }
}

/// The circuit that gives shares of 1 in the place of each row's winner, and of 0 elsewhere.
pub(super) struct Tournament<S> {
    winner: Winner,
    compare: Box<dyn Circuit<S>>,
    is_unbeaten: Box<dyn Circuit<S>>,
    selection: Box<dyn Circuit<S>>,
}

impl<S: Session> Tournament<S> {
    /// The tournament among scores whose range is ±2^`bits`.
    pub(super) fn of<B: Backend<Session = S>>(winner: Winner, bits: u32) -> Option<Self> {
        Some(Self {
            winner,
            // Scores that ring no alarm are within three times their range, so they differ by less than eight times it.
            compare: B::sign(bits + 4, LOSS_BITS)?,
            is_unbeaten: B::sign(LOSS_BITS, 64)?,
            selection: B::selection()?,
        })
    }

    async fn one_hot(&self, session: &mut S, values: &S::Tensor) -> Result<S::Tensor, GateError> {
        let values = values.scalars();
        let mut scores: Vec<_> = self.winner.places(values.len()).map(|place| values[place]).collect();
        let mut one_hot = Vec::new();
        for level in self.winner.levels() {
            let marks = self.mark(session, level, &scores).await?;
            let mut bits = Vec::new();
            let mut factors = Vec::new();
            if !level.is_last() {
                bits.extend(&marks);
                factors.extend(&scores);
            }
            let advancing = factors.len();
            if !level.is_first() {
                for row in marks.chunks(level.scores) {
                    bits.extend((0..self.winner.classes).map(|class| row[class / level.span]));
                }
                factors.extend(&one_hot);
            }
            let mut products = Vec::new();
            if !factors.is_empty() {
                let factors = S::Tensor::from_scalars(factors);
                let bits = S::Tensor::from_scalars(bits);
                products = self.selection.run(session, Operands::two(&factors, &bits)).await?.into_scalars();
            }
            one_hot = if level.is_first() { marks } else { products.split_off(advancing) };
            scores = products.chunks(level.scores).flat_map(|row| row.chunks(level.heat)).map(Scalar::sum).collect();
        }
        let mut arranged = vec![Default::default(); values.len()];
        self.winner.places(values.len()).zip(one_hot).for_each(|(place, share)| arranged[place] = share);
        Ok(S::Tensor::from_scalars(arranged))
    }

    /// Computes shares of 1 for each score that wins its heat, and of 0 for the others.
    async fn mark(&self, session: &mut S, level: Level, scores: &[ScalarOf<S>]) -> Result<Vec<ScalarOf<S>>, GateError> {
        let rows = scores.chunks(level.scores);
        let leads = rows.flat_map(|row| level.matches().map(|(early, late)| row[early] - row[late])).collect();
        let early_wins =
            self.compare.run(session, Operands::one(&S::Tensor::from_scalars(leads))).await?.into_scalars();

        let one = session.one();
        let mut negated_losses = vec![ScalarOf::<S>::default(); scores.len()];
        let by_row = early_wins.chunks(level.matches().count());
        for (row, early_wins) in negated_losses.chunks_mut(level.scores).zip(by_row) {
            for ((early, late), &early_wins) in level.matches().zip(early_wins) {
                row[early] = row[early] - (one - early_wins);
                row[late] = row[late] - early_wins;
            }
        }
        let negated_losses = S::Tensor::from_scalars(negated_losses);
        Ok(self.is_unbeaten.run(session, Operands::one(&negated_losses)).await?.into_scalars())
    }
}

impl<S: Session> Circuit<S> for Tournament<S> {
    fn orders(&self, layer: usize, results: usize) -> Vec<Order> {
        let rows = results / self.winner.classes;
        let mut orders = Vec::new();
        for level in self.winner.levels() {
            orders.extend(self.compare.orders(layer, rows * level.matches().count()));
            orders.extend(self.is_unbeaten.orders(layer, rows * level.scores));
            let scores = if level.is_last() { 0 } else { level.scores };
            let classes = if level.is_first() { 0 } else { self.winner.classes };
            if scores + classes > 0 {
                orders.extend(self.selection.orders(layer, rows * (scores + classes)));
            }
        }
        orders
    }

    fn run<'a>(&'a self, session: &'a mut S, operands: Operands<'a, S::Tensor>) -> Running<'a, S> {
        Box::pin(self.one_hot(session, operands.x))
    }
}
