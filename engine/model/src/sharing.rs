//! Weights that the parties do not know.
//!
//! The owner draws a seed for each party. Their streams add up to a mask B, and every party is given E = W − B. So a
//! party's share of W is its stream, plus E at the leader, and any n − 1 parties hold only noise. The dealer is given
//! all the seeds and not E. In W, the secret factors and then the addends of each layer follow those of the last.

use bytes::Bytes;
use strnn_mpc::{
    error::require,
    protocol::check_party_count,
    share::{Prg, Seed, Shares},
};

use crate::{
    graph::{Graph, MAX_WEIGHTS, Node, Op, Weights},
    plan::Plan,
};

/// What all holders of one split have alike.
#[derive(Clone)]
pub(crate) struct Sharing {
    /// It is random, so that files of different sharings are never taken for one model.
    pub id: [u8; 16],
    pub parties: usize,
    /// For each node, the one value of all its factors, if that is public.
    ///
    /// Adding to a constant or subtracting from one has factors of ±1. They are architecture, and keeping them public
    /// saves a round.
    pub(crate) public_factors: Vec<Option<f64>>,
}

/// What a party or the dealer has in place of the weights.
pub struct HeldShare {
    pub(crate) sharing: Sharing,
    /// The party's number, or `None` for the dealer.
    pub party: Option<usize>,
    /// The party's seed, or all of them for the dealer.
    pub seeds: Vec<Seed>,
    /// E as little-endian words. The dealer lacks it.
    pub(crate) masked: Bytes,
}

/// The constants with which one holder computes a layer.
pub struct HeldLayer {
    /// A party's share of the weights, with any public factors in their place. The dealer has none.
    pub weights: Option<Weights<u64>>,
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

impl HeldShare {
    pub fn check(&self, graph: &Graph) -> Result<(), String> {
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
    pub fn layers(&self, plan: &Plan) -> impl Iterator<Item = HeldLayer> {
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

/// Masks the weights of each node, which `layers` gives, under the streams of one seed for each party. It returns the
/// share of each party, and then that of the dealer.
pub(crate) fn split(
    plan: &Plan,
    layers: impl Iterator<Item = Weights>,
    seeds: Vec<Seed>,
    id: [u8; 16],
) -> (Vec<HeldShare>, HeldShare) {
    let graph = plan.graph();
    let mut sharing = Sharing { id, parties: seeds.len(), public_factors: Vec::new() };
    let mut streams: Vec<Prg> = seeds.iter().map(Prg::new).collect();
    let count: usize = graph.nodes().iter().flat_map(|node| node.weight_counts).sum();
    let mut masked: Vec<u8> = Vec::with_capacity(count * size_of::<u64>());
    for (index, (node, weights)) in graph.nodes().iter().zip(layers).enumerate() {
        let public = public_factor(&node.op, &weights.factors);
        let Weights { factors, addends } = plan.encode(index, &weights);
        for mut secret in [factors, addends].into_iter().skip(usize::from(public.is_some())).map(Shares) {
            secret.subtract(&mask(&mut streams, secret.len()));
            masked.extend_from_slice(bytemuck::cast_slice(&secret.0));
        }
        sharing.public_factors.push(public);
    }
    let masked = Bytes::from(masked);
    let of_party = |(party, seed): (usize, &Seed)| HeldShare {
        sharing: sharing.clone(),
        party: Some(party),
        seeds: vec![seed.clone()],
        masked: masked.clone(),
    };
    let parties = seeds.iter().enumerate().map(of_party).collect();
    (parties, HeldShare { sharing, party: None, seeds, masked: Bytes::new() })
}
