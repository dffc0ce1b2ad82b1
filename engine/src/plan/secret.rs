//! A model whose weights the parties do not know.
//!
//! The owner draws a seed for each party. Their streams add up to a mask B, and every party is given E = W − B. So a
//! party's share of W is its stream, plus E at the leader, and any n − 1 parties hold only noise. The dealer is given
//! all the seeds and not E. Everyone has the same skeleton: the layers, with each secret constant replaced by its place
//! in these streams.

use serde::{Deserialize, Serialize};

use super::{Model, budget::Format};
use crate::{
    Error, Result,
    error::require,
    graph::{Graph, Node, Op},
    protocol::check_party_count,
    share::{Prg, Seed, Shares, fixed},
};

/// Places are numbered from here, so that none is taken for a factor of ±1.
const FIRST_PLACE: usize = 2;

/// What a party or the dealer has in place of the weights. Stored in share files.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Share {
    /// Random, so that files of different sharings are never taken for one model.
    pub(super) sharing: [u8; 16],
    pub(super) parties: usize,
    /// `None` for the dealer.
    pub(super) party: Option<usize>,
    seeds: Vec<Seed>,
    /// E, which the dealer lacks.
    masked: Vec<[u8; 8]>,
}

/// A model split among parties who must not learn its weights.
#[non_exhaustive]
pub struct WeightShares {
    /// One for each party.
    pub parties: Vec<Model>,
    /// For the dealer service. With any one party's it gives the weights.
    pub dealer: Model,
}

/// The constants of a skeleton's places, as one holder computes with them.
pub(super) struct Tables {
    /// A party's share of W.
    pub(super) share: Option<Vec<u64>>,
    /// What an input's mask is multiplied by: E at a party, and B at the dealer.
    pub(super) offline: Vec<u64>,
}

impl Share {
    pub(super) fn tables(&self, places: usize) -> Result<Tables, String> {
        let holds = match self.party {
            Some(party) => party < self.parties && self.seeds.len() == 1 && self.masked.len() == places,
            None => self.seeds.len() == self.parties && self.masked.is_empty(),
        };
        require!(holds && check_party_count(self.parties).is_ok(), "its shares do not fit its layers");
        let (mut streams, masked) =
            (mask(&self.seeds, places), Shares(self.masked.iter().copied().map(u64::from_le_bytes).collect()));
        if self.party == Some(0) {
            streams.add(&masked);
        }
        Ok(match self.party {
            Some(_) => Tables { share: Some(streams.0), offline: masked.0 },
            None => Tables { share: None, offline: streams.0 },
        })
    }
}

fn mask(seeds: &[Seed], places: usize) -> Shares {
    Shares(Shares::reconstruct(seeds.iter().map(|seed| Shares(Prg::new(seed).words(places)))))
}

/// Whether a layer's factors are secret. Adding to or subtracting from a constant has factors of ±1, which are
/// architecture, and keeping them public saves a round.
pub(super) fn has_secret_factors(op: &Op) -> bool {
    match op {
        Op::Affine(affine) => ![1.0, -1.0].iter().any(|unit| affine.scale.iter().all(|factor| factor == unit)),
        _ => op.constants().is_some(),
    }
}

/// The constant at the `place` that a skeleton holds.
pub(super) fn look_up(table: &[u64], place: f64) -> u64 {
    table[place as usize - FIRST_PLACE]
}

/// The number of secret factors and addends of `op`.
pub(super) fn places(op: &Op) -> (usize, usize) {
    op.constants()
        .map_or((0, 0), |(factors, addends)| (if has_secret_factors(op) { factors.len() } else { 0 }, addends.len()))
}

/// Gives `op` the next so many factors and addends as places. `taken` counts the places before.
pub(super) fn number(op: &mut Op, (factors, addends): (usize, usize), taken: &mut usize) {
    let Some(constants) = op.constants_mut() else { return };
    for (constants, count) in constants.into_iter().zip([factors, addends]).filter(|(_, count)| *count > 0) {
        *constants = (*taken..*taken + count).map(|place| (place + FIRST_PLACE) as f64).collect();
        *taken += count;
    }
}

impl Model {
    /// Splits the weights, biases and folded constants afresh among `parties` parties.
    ///
    /// What stays public is the architecture, and each layer's scale and range to a power of two.
    pub fn split_weights(&self, parties: usize) -> Result<WeightShares> {
        check_party_count(parties)?;
        self.split_with((0..parties).map(|_| Seed::fresh()).collect::<Result<_>>()?, Seed::fresh_bytes()?)
    }

    pub(crate) fn split_with(&self, seeds: Vec<Seed>, sharing: [u8; 16]) -> Result<WeightShares> {
        self.check_whole()?;
        let (mut skeleton, mut weights, mut taken) = (Graph::default(), Shares::default(), 0);
        for (Node { name, op, inputs, .. }, format) in self.graph.nodes().iter().zip(&self.formats) {
            if let Some((factors, addends)) = op.constants() {
                let factors = &factors[..places(op).0];
                weights.0.extend(
                    factors.iter().map(|&factor| fixed::encode(factor, format.scale - self.formats[inputs[0]].scale)),
                );
                weights.0.extend(addends.iter().map(|&addend| fixed::encode(addend, format.scale)));
            }
            let mut numbered = op.clone();
            number(&mut numbered, places(op), &mut taken);
            skeleton.push(name, numbered, inputs).map_err(Error::InvalidModel)?;
        }

        weights.subtract(&mask(&seeds, taken));

        let blurred = |format: &Format| Format {
            range: fixed::power(fixed::magnitude(format.range.next_down())),
            ..format.clone()
        };
        let (formats, manifest, parties): (Vec<Format>, _, _) =
            (self.formats.iter().map(blurred).collect(), self.manifest(), seeds.len());
        let file = |party, seeds, masked| {
            let share = Share { sharing, parties, party, seeds, masked };
            Self::assemble(
                skeleton.clone(),
                formats.clone(),
                manifest.interface.clone(),
                manifest.calibrated,
                Some(share),
            )
            .map_err(Error::InvalidModel)
        };
        let masked: Vec<[u8; 8]> = weights.0.into_iter().map(u64::to_le_bytes).collect();
        let shares =
            seeds.iter().enumerate().map(|(party, seed)| file(Some(party), vec![seed.clone()], masked.clone()));
        Ok(WeightShares { parties: shares.collect::<Result<_>>()?, dealer: file(None, seeds, Vec::new())? })
    }

    /// Fails for a share of a model.
    pub(crate) fn check_whole(&self) -> Result<()> {
        match self.share {
            None => Ok(()),
            Some(_) => Err(Error::InvalidSetting(
                "this is only a share of a model, for `strnn party` or `strnn dealer`; give the whole model".into(),
            )),
        }
    }

    /// Fails for a share that is not for `party`, or with `None` the dealer, among so many `parties`.
    pub(crate) fn check_holder(&self, party: Option<usize>, parties: usize) -> Result<(), String> {
        let name = |party: Option<usize>| party.map_or("the dealer".into(), |party| format!("party {party}"));
        let Some(share) = &self.share else {
            return party
                .map(drop)
                .ok_or("it holds the weights, which the dealer must not; give it only .dealer.strnn files".into());
        };
        let (made_for, made_among) = (name(share.party), share.parties);
        require!(
            (share.party, made_among) == (party, parties),
            "it is the share of {made_for} among {made_among} parties, not of {} among {parties}; use the right file",
            name(party)
        );
        Ok(())
    }
}
