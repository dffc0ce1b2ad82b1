//! A model whose weights the parties do not know.
//!
//! The owner draws a seed for each party. Their streams add up to a mask B, and every party is given E = W − B. So a
//! party's share of W is its stream, plus E at the leader, and any n − 1 parties hold only noise. The dealer is given
//! all the seeds and not E. In W, the secret factors and then the addends of each layer follow those of the last.

use bytes::Bytes;

use crate::{
    Error, Model, Result,
    error::require,
    graph::{Graph, MAX_WEIGHTS, Node, Op, Weights},
    model::Holding,
    plan::Plan,
    protocol::check_party_count,
    share::{Prg, Seed, Shares, fixed},
};

/// A model split among parties who must not learn its weights.
#[non_exhaustive]
pub struct WeightShares {
    /// One for each party.
    pub parties: Vec<Model>,
    /// For the dealer service. With any one party's it gives the weights.
    pub dealer: Model,
}

/// What all holders of one split have alike.
#[derive(Clone)]
pub(crate) struct Sharing {
    /// It is random, so that files of different sharings are never taken for one model.
    pub(crate) id: [u8; 16],
    pub(crate) parties: usize,
    /// For each node, the one value of all its factors, if that is public.
    ///
    /// Adding to a constant or subtracting from one has factors of ±1. They are architecture, and keeping them public
    /// saves a round.
    pub(crate) public_factors: Vec<Option<f64>>,
}

/// What a party or the dealer has in place of the weights.
pub(crate) struct Share {
    pub(crate) sharing: Sharing,
    /// The party's number, or `None` for the dealer.
    pub(crate) party: Option<usize>,
    /// The party's seed, or all of them for the dealer.
    pub(crate) seeds: Vec<Seed>,
    /// E as little-endian words. The dealer lacks it.
    pub(crate) masked: Bytes,
}

/// The constants with which one holder computes a layer.
pub(crate) struct HeldLayer {
    /// A party's share of the weights, with any public factors in their place. The dealer has none.
    pub(crate) weights: Option<Weights<u64>>,
    /// What the mask of the input is multiplied by, if the factors are secret: E at a party, and B at the dealer.
    pub(crate) offline_factors: Option<Vec<u64>>,
}

impl Sharing {
    /// Whether each node has secret factors.
    pub(crate) fn secret_factors(&self, graph: &Graph) -> Vec<bool> {
        self.secret_counts(graph).map(|[factors, _]| factors > 0).collect()
    }

    /// The number of secret factors and addends of each node.
    fn secret_counts(&self, graph: &Graph) -> impl Iterator<Item = [usize; 2]> {
        graph.nodes().iter().zip(&self.public_factors).map(|(node, public)| {
            let [factors, addends] = node.weight_counts;
            [if public.is_some() { 0 } else { factors }, addends]
        })
    }

    /// The length of W.
    fn len(&self, graph: &Graph) -> usize {
        self.secret_counts(graph).flatten().sum()
    }
}

impl Share {
    pub(crate) fn check(&self, graph: &Graph) -> Result<(), String> {
        let Sharing { parties, public_factors, .. } = &self.sharing;
        let is_unit = |(node, public): (&Node, &Option<f64>)| {
            public.is_none_or(|factor| public_factor(&node.op, &[factor]).is_some())
        };
        let fits = public_factors.len() == graph.nodes().len() && graph.nodes().iter().zip(public_factors).all(is_unit);
        let length = self.sharing.len(graph);
        require!(length <= MAX_WEIGHTS, "its weights exceed the limit of {MAX_WEIGHTS} values");
        let holds = match self.party {
            Some(party) => party < *parties && self.seeds.len() == 1 && self.masked.len() == length * size_of::<u64>(),
            None => self.seeds.len() == *parties && self.masked.is_empty(),
        };
        require!(fits && holds && check_party_count(*parties).is_ok(), "its shares do not fit its layers");
        Ok(())
    }

    /// What this holder computes each node of `plan` with.
    pub(crate) fn layers(&self, plan: &Plan) -> impl Iterator<Item = HeldLayer> {
        let mut streams: Vec<Prg> = self.seeds.iter().map(Prg::new).collect();
        let mut masked = &self.masked[..];
        self.sharing.secret_counts(plan.graph()).enumerate().map(move |(node, [factors, addends])| {
            let mut share = mask(&mut streams, factors + addends);
            if self.party.is_none() {
                share.0.truncate(factors);
                return HeldLayer { weights: None, offline_factors: (factors > 0).then_some(share.0) };
            }
            let own = masked.split_off(..share.len() * size_of::<u64>()).unwrap_or_default();
            let mut own = Shares(own.as_chunks().0.iter().map(|&bytes| u64::from_le_bytes(bytes)).collect());
            if self.party == Some(0) {
                share.add(&own);
            }
            own.0.truncate(factors);
            let mut weights = Weights { addends: share.0.split_off(factors), factors: share.0 };
            if let Some(factor) = self.sharing.public_factors[node] {
                weights.factors = vec![plan.encode_factor(node, 0, factor); addends];
            }
            HeldLayer { weights: Some(weights), offline_factors: (factors > 0).then_some(own.0) }
        })
    }
}

/// The sum of the next `length` words of each of the `streams`.
fn mask(streams: &mut [Prg], length: usize) -> Shares {
    Shares(Shares::reconstruct(streams.iter_mut().map(|stream| Shares(stream.words(length)))))
}

/// The one value of a layer's `factors`, if it is an Affine that only adds or subtracts.
pub(crate) fn public_factor(op: &Op, factors: &[f64]) -> Option<f64> {
    let all_are = |unit: &f64| !factors.is_empty() && factors.iter().all(|factor| factor == unit);
    [1.0, -1.0].into_iter().find(all_are).filter(|_| matches!(op, Op::Affine(_)))
}

impl Model {
    /// Splits the weights, biases and folded constants afresh among `parties` parties.
    ///
    /// What stays public is the architecture, and each layer's scale and range to a power of two.
    pub fn split_weights(&self, parties: usize) -> Result<WeightShares> {
        check_party_count(parties)?;
        self.split_with((0..parties).map(|_| Seed::fresh()).collect::<Result<_>>()?, Seed::fresh_bytes()?)
    }

    pub(crate) fn split_with(&self, seeds: Vec<Seed>, id: [u8; 16]) -> Result<WeightShares> {
        let layers = self.weights()?;
        let graph = self.plan().graph();
        let mut sharing = Sharing { id, parties: seeds.len(), public_factors: Vec::new() };
        let mut streams: Vec<Prg> = seeds.iter().map(Prg::new).collect();
        let count: usize = graph.nodes().iter().flat_map(|node| node.weight_counts).sum();
        let mut masked: Vec<u8> = Vec::with_capacity(count * size_of::<u64>());
        for (index, (node, layer)) in graph.nodes().iter().zip(layers).enumerate() {
            let weights = layer.unpack();
            let public = public_factor(&node.op, &weights.factors);
            let Weights { factors, addends } = self.plan().encode(index, &weights);
            for mut secret in [factors, addends].into_iter().skip(usize::from(public.is_some())).map(Shares) {
                secret.subtract(&mask(&mut streams, secret.len()));
                masked.extend_from_slice(bytemuck::cast_slice(&secret.0));
            }
            sharing.public_factors.push(public);
        }
        let masked = Bytes::from(masked);

        // A model of format version 1 has no grain, and exact ranges, which are functions of the weights.
        let mut decisions = self.plan().decisions().clone();
        for format in &mut decisions.formats {
            format.range = fixed::power(fixed::magnitude(format.range.next_down()));
        }
        decisions.accuracy.derive_grain(graph, &decisions.formats);
        let share = |party, seeds, masked| {
            let share = Share { sharing: sharing.clone(), party, seeds, masked };
            Self::shared(graph.clone(), decisions.clone(), share).map_err(Error::InvalidModel)
        };
        let parties =
            seeds.iter().enumerate().map(|(party, seed)| share(Some(party), vec![seed.clone()], masked.clone()));
        Ok(WeightShares { parties: parties.collect::<Result<_>>()?, dealer: share(None, seeds, Bytes::new())? })
    }

    /// Fails for a share that is not for `party`, or with `None` the dealer, among so many `parties`.
    pub(crate) fn check_holder(&self, party: Option<usize>, parties: usize) -> Result<(), String> {
        let Holding::Share(share) = self.holding() else {
            require!(
                party.is_some(),
                "it holds the weights, which the dealer must not; give it only .dealer.strnn files"
            );
            return Ok(());
        };
        let name = |party: Option<usize>| party.map_or("the dealer".into(), |party| format!("party {party}"));
        require!(
            share.party == party && share.sharing.parties == parties,
            "it is the share of {} among {} parties, not of {} among {parties}; use the right file",
            name(share.party),
            share.sharing.parties,
            name(party)
        );
        Ok(())
    }
}
