//! What a guarded model does before its first layer and after its last, so that a client who deviates gets no more than
//! an output or one bit.
//!
//! 1. One opening lifts the low bits of each input value into the ring, and the layers read only the lifted value. It
//!    is at most three times the input's range, whatever was shared, so no high bit of a share ever meets a weight.
//! 2. Each output is lifted likewise. What either lift leaves out is an excess, as that of a gate is.
//! 3. The excesses and the alarm's sums of all layers are added up over [`CHECKS`] random subsets. If any of them is not
//!    zero, each subset's sum is zero with a probability of at most a half.
//! 4. [`Distance`] and [`Sign`] turn those sums into one shared bit, which says that all are zero.
//! 5. [`Select`] multiplies the output by that bit.
//!
//! That takes seven rounds. The search for a [winner](Winner) runs beside steps 2 to 4. `sealed` and `str` use these gates.

mod distance;
mod select;
#[cfg(test)]
pub(crate) mod tests;
mod winner;

use std::sync::Arc;

use distance::Distance;
use futures::future::{try_join, try_join_all};
use select::Select;
pub(crate) use winner::Winner;

use super::{GateError, Material, Order, Party, Truncation, arithmetic::Lift, recipe::Recipe, sealed::Sign};
use crate::share::{Prg, Seed, Shares};

/// The number of subset sums. An alarm is lost among them with a probability of at most 2^−32.
const CHECKS: usize = u32::BITS as usize;
const DISTANCE: Distance = Distance { words: CHECKS };

/// A tensor whose values must not exceed ±2^`bits`.
#[derive(Clone, Copy)]
pub(crate) struct Bounded {
    /// The number of its values, for one input of the model.
    pub(crate) size: usize,
    pub(crate) bits: u32,
}

/// The public facts from which the dealer, the parties and the cost prediction derive a model's guard.
pub(crate) struct Guard {
    pub(crate) inputs: Vec<Bounded>,
    /// All outputs, one after another.
    pub(crate) output: Bounded,
    /// It is present if the client gets only the winner.
    pub(crate) winner: Option<Winner>,
}

/// One party's guard of one query.
pub(crate) struct Guarding<'a> {
    guard: &'a Guard,
    batch: usize,
    material: Material,
    checks: Checks,
}

/// What may go to the client.
pub(crate) struct Released {
    /// The outputs of each input, or zeros if its alarm rang.
    pub(crate) outputs: Shares,
    /// For each input, 1 if its alarm rang and otherwise 0.
    pub(crate) alarms: Shares,
}

impl Guard {
    /// The layer under which the guard's material is kept. It is an input, so it has no gate of its own.
    pub(crate) const LAYER: usize = 0;

    /// The material that bounds the inputs. These orders share one round.
    pub(crate) fn entry_orders(&self, batch: usize) -> Vec<Order> {
        self.inputs.iter().map(|input| order(input.lift(), input.size * batch)).collect()
    }

    /// The material that follows the last layer, in the sequence of its use.
    pub(crate) fn exit_orders(&self, batch: usize) -> Vec<Order> {
        [self.winner_orders(batch), self.check_orders(batch), vec![order(Select, self.output.size * batch)]].concat()
    }

    /// The rounds that follow the last layer.
    pub(crate) fn exit_rounds(&self) -> usize {
        let rounds = |orders: Vec<Order>| orders.iter().map(|order| order.recipe.rounds().len()).sum::<usize>();
        rounds(self.winner_orders(1)).max(rounds(self.check_orders(1))) + Select.rounds().len()
    }

    fn winner_orders(&self, batch: usize) -> Vec<Order> {
        self.winner.map_or(Vec::new(), |winner| winner.orders(self.output, batch))
    }

    fn check_orders(&self, batch: usize) -> Vec<Order> {
        vec![order(self.output.lift(), self.output.size * batch), order(DISTANCE, batch), order(is_zero(), batch)]
    }

    /// Begins to guard a query. The subsets are drawn from `seed`, which must be the same at every party.
    pub(crate) fn begin(&self, batch: usize, seed: &Seed) -> Guarding<'_> {
        let checks = Checks { subsets: Prg::new(seed), sums: vec![[0; CHECKS]; batch] };
        Guarding { guard: self, batch, material: Material::default(), checks }
    }
}

impl Guarding<'_> {
    /// Adds material: all of it at first, or that of each end just before it is needed.
    pub(crate) fn supply(&mut self, material: Material) {
        self.material.append(material);
    }

    /// Bounds each of the model's `inputs`, in one round.
    pub(crate) async fn admit(&mut self, party: &Party, inputs: Vec<Shares>) -> Result<Vec<Shares>, GateError> {
        let lifts = self.guard.inputs.iter().zip(&inputs).enumerate().map(|(layer, (input, x))| {
            let mut material = self.material.split_off(x.len());
            async move { input.lift().bound(&party.in_layer(layer), &mut material, x).await }
        });
        let bounded = try_join_all(lifts).await?;
        inputs.into_iter().zip(&bounded).for_each(|(x, v)| self.checks.add_excess(x, v));
        Ok(bounded)
    }

    /// Reduces the `alarms` of all layers to one bit for each input, and withholds the `outputs` where it is set.
    pub(crate) async fn release(
        mut self,
        party: &Party,
        outputs: Shares,
        alarms: &[Vec<u64>],
    ) -> Result<Released, GateError> {
        let Guard { output, winner, .. } = *self.guard;
        let mut for_winner = self.material.split_off_orders(&self.guard.winner_orders(self.batch));
        let shown = async {
            match winner {
                Some(winner) => winner.run(party, &mut for_winner, output, &outputs).await,
                None => Ok(outputs.clone()),
            }
        };
        let check = async {
            let bounded = output.lift().bound(party, &mut self.material, &outputs).await?;
            self.checks.add_excess(outputs.clone(), &bounded);
            alarms.iter().for_each(|sums| self.checks.add(sums));
            let sums = Shares(self.checks.sums.concat());
            let distances = DISTANCE.run(party, &mut self.material, &sums).await?;
            let negated = Shares(distances.0.iter().map(|distance| distance.wrapping_neg()).collect());
            is_zero().run(party, &mut self.material, &negated).await
        };
        let (shown, is_sound) = try_join(shown, check).await?;

        let keep = Shares(is_sound.0.iter().flat_map(|&bit| std::iter::repeat_n(bit, output.size)).collect());
        let outputs = Select.run(party, &mut self.material, &keep, &shown).await?;
        self.material.check_spent()?;
        let one = u64::from(party.leads());
        Ok(Released { outputs, alarms: Shares(is_sound.0.iter().map(|&bit| one.wrapping_sub(bit)).collect()) })
    }
}

impl Bounded {
    /// The lift that keeps every value in range as it is, and gives at most three times the range for any other.
    fn lift(self) -> Lift {
        Lift::new(Truncation { shift: 0, width: self.bits + 2, guard: 0 }, 64)
    }
}

/// The gate that tells of a negated distance whether it is zero.
fn is_zero() -> Sign {
    Sign::new(DISTANCE.bits(), 64)
}

fn order(recipe: impl Recipe, gates: usize) -> Order {
    Order { layer: Guard::LAYER, recipe: Arc::new(recipe), gates }
}

/// Shares of each input's subset sums.
struct Checks {
    subsets: Prg,
    sums: Vec<[u64; CHECKS]>,
}

impl Checks {
    /// Adds in `words`, which holds equally many for each input, and which are all zero unless something overflowed.
    fn add(&mut self, words: &[u64]) {
        let size = words.len() / self.sums.len();
        let subsets: Vec<u32> = self.subsets.words(size);
        for (sums, words) in self.sums.iter_mut().zip(words.chunks(size.max(1))) {
            for (word, subsets) in words.iter().zip(&subsets) {
                for (check, sum) in sums.iter_mut().enumerate() {
                    *sum = sum.wrapping_add(word & u64::from(subsets >> check & 1).wrapping_neg());
                }
            }
        }
    }

    fn add_excess(&mut self, mut values: Shares, bounded: &Shares) {
        values.subtract(bounded);
        self.add(&values.0);
    }
}
