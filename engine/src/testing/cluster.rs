//! A model as its parties and its dealer hold it, and whole queries to them in a test world.

use super::{View, World};
use crate::{
    Manifest, Model, Protocol,
    protocol::Order,
    runtime::Query,
    share::{Seed, Shares},
};

pub(crate) struct Cluster {
    parties: Vec<Model>,
    dealer: Model,
}

/// What came of one query.
pub(crate) struct Answered {
    /// The words that the client reconstructs, for each input.
    pub(crate) answers: Vec<Vec<u64>>,
    /// The seed of the alarm's coefficients.
    pub(crate) alarm_seed: Seed,
    pub(crate) view: View,
}

impl Cluster {
    /// Parties that all know the weights of `model`.
    pub(crate) fn public(model: &Model, parties: usize) -> Self {
        let copy = || Model::from_bytes(&model.to_bytes()).unwrap();
        Self { parties: (0..parties).map(|_| copy()).collect(), dealer: copy() }
    }

    /// Parties that hold shares of them.
    pub(crate) fn secret(model: &Model, parties: usize) -> Self {
        let seeds = (0..parties).map(|party| Seed::public([party as u8; 16]));
        let shares = model.split_with(seeds.collect(), [0; 16]).unwrap();
        Self { parties: shares.parties, dealer: shares.dealer }
    }

    pub(crate) fn parties(&self) -> usize {
        self.parties.len()
    }

    pub(crate) fn manifest(&self) -> &Manifest {
        self.dealer.manifest()
    }

    /// Runs one query on any `words` that a client may share. It also checks the predicted rounds and bytes.
    pub(crate) fn query(&self, world: &mut World, protocol: Protocol, words: &[u64]) -> Answered {
        let manifest = self.manifest();
        let batch = words.len() / manifest.interface().input.size();
        let held = self.parties.iter().map(|model| model.orders(protocol, batch)).collect();
        let orders = self.dealer.orders(protocol, batch);
        // The world holds each piece's corrections to this size.
        let dealt = orders.iter().map(Order::dealt_bytes).sum::<usize>() + self.parties() * Seed::BYTES;
        let (materials, corrections) = world.deal_to(held, orders, manifest.layers().len());
        let shares = world.split(words);
        let alarm_seed = world.shared_seed();
        let (answers, mut traffic) = world.play(materials, async |(index, party), material| {
            let model = &self.parties[index];
            let query = Query::new(model, protocol, batch, material, &alarm_seed);
            query.execute(model, party, shares[index].clone(), 1).await.unwrap()
        });

        let cost = manifest.predict(protocol, self.parties(), batch);
        let received: u64 = traffic.iter().map(|traffic| traffic.bytes_received).sum();
        assert_eq!((traffic[0].rounds, received, dealt as u64), (cost.rounds, cost.online_bytes, cost.offline_bytes));
        let answers = Shares::reconstruct(answers.into_iter().map(Result::unwrap));
        Answered {
            answers: answers.chunks(manifest.answer_size()).map(<[u64]>::to_vec).collect(),
            alarm_seed,
            view: View { corrections, opened: traffic.remove(0).transcript.unwrap() },
        }
    }
}
