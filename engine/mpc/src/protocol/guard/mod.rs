//! What a guarded model does before its first layer and after its last, so that a client who deviates gets no more than
//! an output or one bit.
//!
//! 1. One opening lifts the low bits of each input value into the ring, and the layers read only the lifted value. It
//!    is at most three times the input's range, whatever was shared, so no high bit of a share ever meets a weight.
//! 2. Each output is lifted likewise. What either lift leaves out is an excess, as that of a gate is.
//! 3. The excesses and the alarm's sums of all layers are added up over [`CHECKS`] random subsets. If any of them is not
//!    zero, each subset's sum is zero with a probability of at most a half.
//! 4. A distance and a sign turn those sums into one shared bit, which says that all are zero.
//! 5. A selection multiplies the output by that bit.
//!
//! That takes seven rounds. The search for a [winner](Winner) runs beside steps 2 to 4.

#[cfg(test)]
pub(crate) mod tests;
mod winner;

use futures::future::{try_join, try_join_all};
use winner::Tournament;
pub use winner::Winner;

use super::{
    Backend, END_LAYER, GateError, Material, Phase, Scalar, ScalarOf, Session, Tensor, Truncation,
    backend::{Circuit, Offer, Operands},
};
use crate::share::{Prg, Seed};

/// The number of subset sums. An alarm is lost among them with a probability of at most 2^−32.
const CHECKS: usize = u32::BITS as usize;
/// The bits that hold the distances of all subset sums together.
const DISTANCE_BITS: u32 = (64 * CHECKS).ilog2() + 1;

/// A tensor whose values must not exceed ±2^`bits`.
#[derive(Clone, Copy)]
pub struct Bounded {
    /// The number of its values, for one input of the model.
    pub size: usize,
    pub bits: u32,
}

/// The public facts from which the dealer, the parties and the cost prediction derive a model's guard.
pub struct Guard {
    pub inputs: Vec<Bounded>,
    /// All outputs, one after another.
    pub output: Bounded,
    /// It is present if the client gets only the winner.
    pub winner: Option<Winner>,
}

/// A guard on one backend, for one batch.
pub struct GuardCircuits<S> {
    batch: usize,
    /// The number of each input's values in the batch, and its lift.
    inputs: Vec<(usize, Box<dyn Circuit<S>>)>,
    /// The number of output values in the batch.
    outputs: usize,
    output_lift: Box<dyn Circuit<S>>,
    distance: Box<dyn Circuit<S>>,
    /// It tells of a negated distance whether that is zero.
    is_zero: Box<dyn Circuit<S>>,
    selection: Box<dyn Circuit<S>>,
    tournament: Option<Tournament<S>>,
}

/// What may go to the client.
pub struct Released<T> {
    /// The outputs of each input, or zeros if its alarm rang.
    pub outputs: Vec<T>,
    /// For each input, 1 if its alarm rang and otherwise 0.
    pub alarms: Vec<T>,
}

impl Guard {
    /// Its circuits on the backend `B`, if that has all their primitives.
    pub fn circuits<B: Backend>(&self, batch: usize) -> Option<GuardCircuits<B::Session>> {
        let input = |input: &Bounded| Some((input.size * batch, input.lift::<B>()?));
        Some(GuardCircuits {
            batch,
            inputs: self.inputs.iter().map(input).collect::<Option<_>>()?,
            outputs: self.output.size * batch,
            output_lift: self.output.lift::<B>()?,
            distance: B::distance(CHECKS, DISTANCE_BITS)?,
            is_zero: B::sign(DISTANCE_BITS, 64)?,
            selection: B::selection()?,
            tournament: match self.winner {
                Some(winner) => Some(Tournament::of::<B>(winner, self.output.bits)?),
                None => None,
            },
        })
    }
}

impl Bounded {
    /// The lift that keeps every value in range as it is, and gives at most three times the range for any other.
    fn lift<B: Backend>(self) -> Offer<B> {
        B::lift(Truncation { shift: 0, width: self.bits + 2, guard: 0 }, 64)
    }
}

impl<S: Session> GuardCircuits<S> {
    /// The material of [`admit`](Self::admit).
    pub fn entry(&self) -> Phase {
        self.inputs.iter().map(|(size, lift)| phase(&**lift, *size)).fold(Phase::default(), Phase::beside)
    }

    /// The material of [`release`](Self::release).
    pub fn exit(&self) -> Phase {
        let check = phase(&*self.output_lift, self.outputs)
            .then(phase(&*self.distance, CHECKS * self.batch))
            .then(phase(&*self.is_zero, self.batch));
        self.search().beside(check).then(phase(&*self.selection, self.outputs))
    }

    /// The material of the search for the winners.
    fn search(&self) -> Phase {
        self.tournament.as_ref().map_or_else(Phase::default, |tournament| phase(tournament, self.outputs))
    }

    /// Bounds each of the model's `inputs`, and begins the checks. Their subsets are drawn from `seed`.
    pub async fn admit(
        &self,
        session: &mut S,
        material: &mut Material,
        seed: &Seed,
        inputs: &mut [S::Tensor],
    ) -> Result<Checks<ScalarOf<S>>, GateError> {
        let mut lifts = Vec::new();
        for (layer, ((size, lift), x)) in self.inputs.iter().zip(&*inputs).enumerate() {
            let mut fork = session.fork(layer, material.split_off_orders(&lift.orders(END_LAYER, *size)));
            lifts.push(async move { lift.run(&mut fork, Operands::one(x)).await.map(|bounded| (bounded, fork)) });
        }
        let lifted = try_join_all(lifts).await?;
        let mut checks = Checks { subsets: Prg::new(seed), sums: vec![[Default::default(); CHECKS]; self.batch] };
        for (x, (bounded, fork)) in inputs.iter_mut().zip(lifted) {
            session.join(fork)?;
            checks.add_excess(std::mem::take(x).into_scalars(), &bounded.scalars());
            *x = bounded;
        }
        Ok(checks)
    }

    /// Reduces the `alarms` of all layers to one bit for each input, and withholds the `outputs` where it is set.
    pub async fn release(
        &self,
        session: &mut S,
        material: &mut Material,
        mut checks: Checks<ScalarOf<S>>,
        outputs: S::Tensor,
        alarms: &[Vec<ScalarOf<S>>],
    ) -> Result<Released<ScalarOf<S>>, GateError> {
        let last_layer = alarms.len() - 1;
        let mut material = material.split_off_orders(&self.exit().orders);
        let mut searching = session.fork(last_layer, material.split_off_orders(&self.search().orders));
        let mut checking = session.fork(last_layer, material);
        let search = async {
            let Some(tournament) = &self.tournament else { return Ok(None) };
            tournament.run(&mut searching, Operands::one(&outputs)).await.map(Some)
        };
        let check = async {
            let bounded = self.output_lift.run(&mut checking, Operands::one(&outputs)).await?;
            checks.add_excess(outputs.scalars().into_owned(), &bounded.scalars());
            alarms.iter().for_each(|sums| checks.add(sums));
            self.are_all_zero(&mut checking, checks.sums.into_flattened()).await
        };
        let (one_hot, is_sound) = try_join(search, check).await?;

        let keep = is_sound.iter().flat_map(|&bit| std::iter::repeat_n(bit, self.outputs / self.batch));
        let keep = S::Tensor::from_scalars(keep.collect());
        let shown = Operands::two(one_hot.as_ref().unwrap_or(&outputs), &keep);
        let outputs = self.selection.run(&mut checking, shown).await?.into_scalars();
        session.join(searching)?;
        session.join(checking)?;
        Ok(Released { outputs, alarms: is_sound.into_iter().map(|bit| session.one() - bit).collect() })
    }

    /// Computes shares of 1 for each input whose subset `sums` are all zero, and of 0 for the others.
    async fn are_all_zero(&self, session: &mut S, sums: Vec<ScalarOf<S>>) -> Result<Vec<ScalarOf<S>>, GateError> {
        let distances = self.distance.run(session, Operands::one(&S::Tensor::from_scalars(sums))).await?.into_scalars();
        let negated = distances.chunks(CHECKS).map(|own| ScalarOf::<S>::default() - Scalar::sum(own)).collect();
        Ok(self.is_zero.run(session, Operands::one(&S::Tensor::from_scalars(negated))).await?.into_scalars())
    }
}

/// The material with which `circuit` computes so many `results` at one end of a query.
fn phase<S: Session>(circuit: &dyn Circuit<S>, results: usize) -> Phase {
    Phase::of(circuit.orders(END_LAYER, results))
}

/// Shares of each input's subset sums.
pub struct Checks<T> {
    subsets: Prg,
    sums: Vec<[T; CHECKS]>,
}

impl<T: Scalar> Checks<T> {
    /// Adds in `words`, which holds equally many for each input, and which are all zero unless something overflowed.
    fn add(&mut self, words: &[T]) {
        let size = words.len() / self.sums.len();
        let subsets: Vec<u32> = self.subsets.words(size);
        for (sums, words) in self.sums.iter_mut().zip(words.chunks(size.max(1))) {
            for (word, subsets) in words.iter().zip(&subsets) {
                for (check, sum) in sums.iter_mut().enumerate() {
                    *sum = *sum + word.times_bit(subsets >> check & 1 == 1);
                }
            }
        }
    }

    fn add_excess(&mut self, mut values: Vec<T>, bounded: &[T]) {
        values.iter_mut().zip(bounded).for_each(|(value, &bounded)| *value = *value - bounded);
        self.add(&values);
    }
}
