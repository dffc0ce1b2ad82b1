//! A final ArgMax, which the client applies to the scores that it gets.

use serde::{Deserialize, Serialize};
use strnn_mpc::error::require;

use super::{Interface, Port};
use crate::graph::count;

/// Picks the greatest of each `length` scores that lie `stride` apart.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pick {
    pub length: usize,
    pub stride: usize,
    /// Whether the last of equal scores wins, and not the first.
    pub takes_last: bool,
    /// The number to give for each position. If there are none, it is the position itself.
    pub classes: Vec<i64>,
}

impl Pick {
    fn apply<'a>(&'a self, scores: &'a [f64]) -> impl Iterator<Item = f64> {
        let rows =
            scores.chunks(self.length * self.stride).flat_map(|group| (0..self.stride).map(|first| &group[first..]));
        rows.map(|row| {
            let score = |position: usize| row[position * self.stride];
            let wins =
                |own: usize, best: usize| score(own) > score(best) || self.takes_last && score(own) == score(best);
            let winner = (1..self.length).fold(0, |best, own| if wins(own, best) { own } else { best });
            self.classes.get(winner).map_or(winner as f64, |&class| class as f64)
        })
    }
}

impl Interface {
    /// The number of scores among which the client picks each value of the output at `index`, if that output is a class.
    ///
    /// The client then sees those scores, unless the model reveals only the class.
    pub fn picks_among(&self, index: usize) -> Option<usize> {
        self.pick(index).map(|pick| pick.length)
    }

    /// Takes one entry of `picks` for each output.
    #[doc(hidden)]
    pub fn set_picks(&mut self, picks: Vec<Option<Pick>>) {
        self.picks = if picks.iter().any(Option::is_some) { picks } else { Vec::new() };
    }

    pub(crate) fn pick(&self, index: usize) -> Option<&Pick> {
        self.picks.get(index)?.as_ref()
    }

    /// The outputs as the parties answer them: a class is still the scores that it is picked from.
    pub(crate) fn answered(&self) -> Vec<Port> {
        let answered = |(index, port): (usize, &Port)| match self.pick(index) {
            Some(pick) => Port { shape: vec![port.size() * pick.length], ..port.clone() },
            None => port.clone(),
        };
        self.outputs().iter().enumerate().map(answered).collect()
    }

    /// The number of values in all [`answered`](Self::answered) outputs.
    pub(crate) fn answered_size(&self) -> usize {
        let ports = self.outputs().iter().enumerate();
        ports.map(|(index, port)| port.size() * self.picks_among(index).unwrap_or(1)).sum()
    }

    /// The model's outputs from the `answered` ones.
    pub(crate) fn pick_classes(&self, answered: Vec<f64>) -> Vec<f64> {
        if self.picks.is_empty() {
            return answered;
        }
        let mut outputs = Vec::new();
        for (index, values) in super::split(&self.answered(), &answered).enumerate() {
            match self.pick(index) {
                Some(pick) => outputs.extend(pick.apply(values)),
                None => outputs.extend(values),
            }
        }
        outputs
    }

    pub(super) fn check_picks(&self) -> Result<(), String> {
        const MISFIT: &str = "its classes do not fit its outputs";
        require!([0, self.outputs().len()].contains(&self.picks.len()), "{MISFIT}");
        for (port, pick) in self.outputs().iter().zip(&self.picks) {
            let Some(pick) = pick else { continue };
            count(&[port.size(), pick.length])?;
            require!(
                port.size().is_multiple_of(pick.stride) && [0, pick.length].contains(&pick.classes.len()),
                "{MISFIT}"
            );
        }
        Ok(())
    }
}
