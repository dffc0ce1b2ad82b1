//! What a query will cost, from the manifest alone.

use std::collections::BTreeMap;

use super::{Manifest, ModelLayer};
use crate::{
    Protocol,
    protocol::{Order, Traffic},
    share::Seed,
};

/// A batch is sized to take about this much of a party's memory.
const BATCH_MEMORY: usize = 256 << 20;
/// The most inputs in one query.
const MAX_BATCH: usize = 1024;

/// The rounds and payload bytes of a query, or of one of its layers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Prediction {
    /// Openings, one after another.
    pub rounds: u64,
    /// Between the parties, all directions summed.
    pub online_bytes: u64,
    /// From the dealer to the parties.
    pub offline_bytes: u64,
}

impl Manifest {
    /// The cost of one query of `batch` inputs. Independent layers share rounds, and each party is dealt a seed,
    /// so this is not quite the sum of [`predict_layers`](Self::predict_layers).
    pub fn predict(&self, protocol: Protocol, parties: usize, batch: usize) -> Prediction {
        let costs = self.predict_layers(protocol, parties, batch);
        let total = self.total(&costs, 0..costs.len());
        Prediction { offline_bytes: total.offline_bytes + (parties * Seed::BYTES) as u64, ..total }
    }

    /// The cost of each of the [`model_layers`](Self::model_layers) on its own.
    pub fn predict_model_layers(&self, protocol: Protocol, parties: usize, batch: usize) -> Vec<Prediction> {
        let costs = self.predict_layers(protocol, parties, batch);
        self.model_layers().into_iter().map(|ModelLayer { steps, .. }| self.total(&costs, steps)).collect()
    }

    /// The cost of some `steps` together, from the `costs` of all.
    fn total(&self, costs: &[Prediction], steps: impl IntoIterator<Item = usize>) -> Prediction {
        let mut total = Prediction::default();
        let mut stages = BTreeMap::new();
        for step in steps {
            total.online_bytes += costs[step].online_bytes;
            total.offline_bytes += costs[step].offline_bytes;
            let rounds = stages.entry(self.layers[step].stage).or_insert(0);
            *rounds = costs[step].rounds.max(*rounds);
        }
        Prediction { rounds: stages.values().sum(), ..total }
    }

    /// The cost of each of the [`layers`](Self::layers) on its own.
    pub fn predict_layers(&self, protocol: Protocol, parties: usize, batch: usize) -> Vec<Prediction> {
        let mut costs = vec![Prediction::default(); self.layers.len()];
        for order in self.orders(protocol, batch) {
            let cost = &mut costs[order.layer];
            cost.rounds += order.recipe.rounds().len() as u64;
            cost.online_bytes += (order.opened_bytes() * Traffic::messages_per_round(parties.max(1))) as u64;
            cost.offline_bytes += order.dealt_bytes() as u64;
        }
        costs
    }

    /// The most inputs that go into one query and share its rounds. A client splits a longer list.
    pub fn largest_batch(&self, protocol: Protocol) -> usize {
        (BATCH_MEMORY / self.memory(protocol, 1)).clamp(1, MAX_BATCH)
    }

    /// About what a party holds during a query: its material, and a few copies of the largest tensor.
    pub(crate) fn memory(&self, protocol: Protocol, batch: usize) -> usize {
        let sizes = self.layers.iter().map(|layer| layer.shape.iter().product::<usize>());
        let material: usize = self.orders(protocol, batch).iter().map(Order::held_bytes).sum();
        material + 6 * size_of::<u64>() * batch * sizes.max().unwrap_or(1)
    }

    /// A rough count of one party's operations per input, in multiply-adds.
    pub(crate) fn work(&self) -> u64 {
        const PER_GATE: u64 = 200;
        self.layers.iter().map(|layer| layer.work * if layer.gate_bits().is_some() { PER_GATE } else { 1 }).sum()
    }

    /// All the material of a query, in the sequence in which it is dealt. With secret weights this can only be
    /// counted: [`Model::orders`](crate::Model::orders) can be dealt.
    pub(crate) fn orders(&self, protocol: Protocol, batch: usize) -> Vec<Order> {
        self.gates().flat_map(|(layer, gate)| gate.orders(protocol, layer, batch, None)).collect()
    }
}
