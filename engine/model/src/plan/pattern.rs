//! Something for each value of a tensor, held once for each channel.

use serde::{Deserialize, Serialize};

/// The value at index i has the slot (i / `run`) mod the number of slots.
///
/// So channels that come first have a run of one plane, and channels that come last have a run of 1.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Pattern<T> {
    pub run: usize,
    pub(crate) slots: Vec<T>,
}

impl<T: Copy> Pattern<T> {
    /// The same for every value of a tensor of `size`.
    pub(super) fn constant(value: T, size: usize) -> Self {
        Self { run: size, slots: vec![value] }
    }

    pub(crate) fn at(&self, index: usize) -> T {
        self.slots[index / self.run % self.slots.len()]
    }

    /// The slot of each value of a tensor of `size`.
    pub(crate) fn spell_out(&self, size: usize) -> impl Iterator<Item = T> {
        self.slots.iter().cycle().flat_map(|&slot| std::iter::repeat_n(slot, self.run)).take(size)
    }

    pub(super) fn map<U>(&self, change: impl FnMut(T) -> U) -> Pattern<U> {
        Pattern { run: self.run, slots: self.slots.iter().copied().map(change).collect() }
    }

    /// Pairs the slots of two patterns for one tensor.
    pub(super) fn zip<U: Copy>(&self, other: &Pattern<U>) -> Pattern<(T, U)> {
        let run = gcd(self.run, other.run);
        let [own_span, other_span] = [self.run * self.slots.len(), other.run * other.slots.len()];
        let span = own_span / gcd(own_span, other_span) * other_span;
        Pattern { run, slots: (0..span).step_by(run).map(|index| (self.at(index), other.at(index))).collect() }
    }
}

impl<T: Copy + PartialEq> Pattern<T> {
    /// The pattern with the fewest slots that gives these `values`, which must not be empty.
    pub(super) fn of(values: &[T]) -> Self {
        let run = values.chunk_by(|a, b| a == b).fold(0, |run, alike| gcd(run, alike.len()));
        let mut slots: Vec<T> = values.iter().step_by(run).copied().collect();
        let repeats =
            |&period: &usize| slots.len().is_multiple_of(period) && slots[period..] == slots[..slots.len() - period];
        slots.truncate((1..slots.len()).find(repeats).unwrap_or(slots.len()));
        Self { run, slots }
    }
}

fn gcd(a: usize, b: usize) -> usize {
    if b == 0 { a } else { gcd(b, a % b) }
}
