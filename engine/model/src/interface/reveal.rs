//! What a model lets its client see.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};
use strnn_mpc::{Error, error::require, protocol::Winner};

use super::Interface;

/// What the client gets of a model's output.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Reveal {
    /// Every value of the output.
    #[default]
    Scores,
    /// Only the winner of each row, as a one-hot output. The lowest index wins a tie. The dealer service must deal.
    Class,
}

impl fmt::Display for Reveal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Scores => "scores",
            Self::Class => "class",
        })
    }
}

impl FromStr for Reveal {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        match name {
            "scores" => Ok(Self::Scores),
            "class" => Ok(Self::Class),
            _ => Err(Error::InvalidSetting(format!("a model cannot reveal {name:?}; choose scores or class"))),
        }
    }
}

impl Interface {
    /// The rows whose winners the client gets, if it gets no scores.
    pub(crate) fn winner(&self) -> Option<Winner> {
        (self.reveal == Reveal::Class).then(|| self.rows(0))
    }

    /// The rows of one output. They lie along the axis of its ArgMax or its softmax, or else along the last axis that is
    /// longer than 1.
    fn rows(&self, index: usize) -> Winner {
        let last_axis = self.outputs()[index].shape.iter().copied().rfind(|&length| length > 1);
        match (self.pick(index), self.softmaxes()[index]) {
            (Some(pick), _) => Winner { classes: pick.length, stride: pick.stride },
            (None, Some(softmax)) => Winner { classes: softmax.length, stride: softmax.stride },
            (None, None) => Winner { classes: last_axis.unwrap_or(1), stride: 1 },
        }
    }

    /// Checks that the output has classes, if only the winner is revealed. Classes that are picked from rows of the same
    /// length may stand beside it.
    pub(super) fn check_reveal(&self) -> Result<(), String> {
        let Some(winner) = self.winner() else { return Ok(()) };
        let names: Vec<&String> = self.outputs().iter().map(|port| &port.name).collect();
        let scores = (0..names.len()).filter(|&index| self.pick(index).is_none()).count();
        let agree = (0..names.len())
            .map(|index| self.rows(index))
            .all(|own| (own.classes, own.stride) == (winner.classes, winner.stride));
        require!(
            scores <= 1 && agree,
            "only one output can have a winning class, and the model has {names:?}; keep just the one with the scores"
        );
        require!(winner.classes > 1, "the model gives one score, so no class can win; reveal the scores");
        Ok(())
    }

    /// Checks that the parties, who give a tie to the first class, break ties as the model does.
    #[doc(hidden)]
    pub fn check_ties(&self) -> Result<(), String> {
        require!(
            self.reveal == Reveal::Scores || self.picks.iter().flatten().all(|pick| !pick.takes_last),
            "the model has select_last_index = 1, but where only the class is revealed the first of equal scores wins; \
             reveal the scores, or export the model without that attribute"
        );
        Ok(())
    }

    /// What a client gets, in plain arithmetic, when the output layers have these `values`.
    pub(crate) fn revealed(&self, values: Vec<f64>) -> Vec<f64> {
        let Some(winner) = self.winner() else { return self.pick_classes(self.finish(values)) };
        let places: Vec<usize> = winner.places(values.len()).collect();
        let mut one_hot = vec![0.0; values.len()];
        for row in places.chunks(winner.classes) {
            let best = row.iter().fold(row[0], |best, &place| if values[place] > values[best] { place } else { best });
            one_hot[best] = 1.0;
        }
        self.pick_classes(one_hot)
    }
}
