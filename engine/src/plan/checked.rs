//! What the protocol `checked` covers, and what it adds at the two ends of a query.

use super::Manifest;
use crate::{
    Error, Protocol, Result,
    interface::{Reveal, split},
    protocol::checked::{ClientMasks, Ends},
    share::{Prg, Seed, Shares},
};

/// A refusal names so many layers at most.
const MOST_NAMED: usize = 5;

impl Manifest {
    /// Checks that `protocol` covers this model. `sealed` and `str` cover every model.
    ///
    /// # Errors
    /// [`Error::Unsupported`], with the names of the layers that it does not cover.
    pub fn check_protocol(&self, protocol: Protocol) -> Result<()> {
        if protocol != Protocol::Checked {
            return Ok(());
        }
        let is_covered = |&step: &usize| self.layers[step].gate.is_none_or(|gate| gate.is_checked());
        let mut layers = self.model_layers();
        layers.retain(|layer| !layer.steps.iter().all(is_covered));
        let uncovered = if self.secret_weights {
            "secret weights".into()
        } else if self.interface.reveal != Reveal::Scores {
            "a model that reveals only the class".into()
        } else if layers.is_empty() {
            return Ok(());
        } else {
            let named: Vec<String> =
                layers.iter().take(MOST_NAMED).map(|layer| format!("{} {:?}", layer.operator, layer.name)).collect();
            let more = if layers.len() > MOST_NAMED {
                format!(" and {} more layers", layers.len() - MOST_NAMED)
            } else {
                String::new()
            };
            format!("{}{more}", named.join(", "))
        };
        Err(Error::Unsupported(format!("the protocol checked does not cover {uncovered}; use sealed for this model")))
    }

    /// The two ends of a query of `batch` inputs, if `protocol` has material for them.
    pub(crate) fn ends(&self, protocol: Protocol, batch: usize) -> Option<Ends> {
        (protocol == Protocol::Checked).then(|| self.checked_ends(batch))
    }

    fn checked_ends(&self, batch: usize) -> Ends {
        Ends { input: batch * self.interface.input.size(), answer: batch * self.answer_size() }
    }

    /// What the client adds to its input under `checked`, and what it takes off the answer.
    ///
    /// The parties round the masked outputs, so their masks are rounded too. That leaves a multiple of the grain.
    pub(crate) fn client_masks(&self, seed: &Seed, batch: usize) -> ClientMasks {
        let mut masks = ClientMasks::new(seed, self.checked_ends(batch));
        self.round_outputs(&mut masks.answer);
        masks
    }

    /// Moves each output in a batch of `answers` by up to half its grain, at random.
    ///
    /// The client knows its masks. Without this it would know where the rounding falls, and could search for the exact value.
    pub(crate) fn dither_outputs(&self, answers: &mut Shares, mut dither: Prg) {
        let ports = self.interface.answered();
        for answer in answers.0.chunks_mut(self.answer_size()) {
            let noise: Vec<u64> = dither.words(self.interface.answered_size());
            let mut words = answer.iter_mut();
            for (noise, &bits) in split(&ports, &noise).zip(&self.accuracy.dropped_bits) {
                for (noise, word) in noise.iter().zip(&mut words) {
                    *word = word.wrapping_add(noise & ((1 << bits) - 1)).wrapping_sub(1 << bits >> 1);
                }
            }
        }
    }
}
