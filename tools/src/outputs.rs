//! Which of a model's outputs the user wants, and where each lies in the flat result of one evaluation.

use std::ops::Range;

use anyhow::{Context, Result};
use strnn::{Manifest, OutputForm, OutputKind, Port, Reveal};

/// One of the model's outputs.
pub(crate) struct Output {
    pub(crate) port: Port,
    pub(crate) form: OutputForm,
    /// Whether its colours are blue, green and red, as those of the model's input are.
    pub(crate) is_bgr: bool,
    /// Whether it only marks the winners, so that its values are no scores.
    pub(crate) is_one_hot: bool,
    /// Whether it holds classes that were picked from scores.
    pub(crate) is_picked: bool,
    place: Range<usize>,
}

impl Output {
    /// Its part of `result`, which holds all of the model's outputs.
    pub(crate) fn of<'a>(&self, result: &'a [f64]) -> &'a [f64] {
        &result[self.place.clone()]
    }

    /// The class that it gives in `result`.
    pub(crate) fn class(&self, result: &[f64]) -> usize {
        if self.is_picked { self.of(result)[0] as usize } else { ranking(self.of(result))[0] }
    }

    /// A name for each of its values, or none at all.
    pub(crate) fn labels(&self) -> &[String] {
        if self.form.labels.len() == self.port.size() { &self.form.labels } else { &[] }
    }

    /// The chance of each class in `result`, if it holds class scores: the scores themselves, or their softmax.
    pub(crate) fn probabilities(&self, result: &[f64]) -> Option<Vec<f64>> {
        let scores = self.of(result);
        if self.form.kind != OutputKind::Scores || self.is_one_hot {
            return None;
        }
        if self.form.is_probabilities {
            return Some(scores.to_vec());
        }
        let top = scores.iter().copied().fold(f64::MIN, f64::max);
        let sum: f64 = scores.iter().map(|score| (score - top).exp()).sum();
        Some(scores.iter().map(|score| (score - top).exp() / sum).collect())
    }

    /// The shape of its values from `count` evaluations, stacked along the first axis.
    pub(crate) fn stacked_shape(&self, count: usize) -> Vec<usize> {
        let mut shape = self.port.shape.clone();
        match shape.first_mut() {
            Some(first) => *first *= count,
            None => shape.extend((count > 1).then_some(count)),
        }
        shape
    }
}

/// The outputs to report, of which there is at least one.
pub(crate) struct Outputs(Vec<Output>);

impl Outputs {
    /// Chooses the outputs called `names`, in that order, or else all.
    pub(crate) fn choose(manifest: &Manifest, names: Option<&[String]>) -> Result<Self> {
        let interface = manifest.interface();
        let ports = interface.outputs();
        let all: Vec<String> = ports.iter().map(|port| port.name.clone()).collect();
        let places: Vec<usize> = match names {
            Some(names) => {
                let place = |name: &String| {
                    let unknown = || format!("the model has no output {name:?}; give --outputs some of {all:?}");
                    all.iter().position(|known| known == name).with_context(unknown)
                };
                names.iter().map(place).collect::<Result<_>>()?
            }
            None => (0..ports.len()).collect(),
        };
        let forms = manifest.output_forms();
        let mut chosen = Vec::new();
        for (at, &index) in places.iter().enumerate() {
            // An output that is named twice is still one tensor.
            if places[..at].contains(&index) {
                continue;
            }
            let start: usize = ports[..index].iter().map(Port::size).sum();
            chosen.push(Output {
                port: ports[index].clone(),
                form: forms[index].clone(),
                is_bgr: interface.picture.as_ref().is_some_and(|picture| picture.bgr),
                is_one_hot: interface.reveal == Reveal::Class,
                is_picked: interface.picks_among(index).is_some(),
                place: start..start + ports[index].size(),
            });
        }
        Ok(Self(chosen))
    }

    pub(crate) fn all(&self) -> &[Output] {
        &self.0
    }

    /// The output that gives the class: the one with labels, or else the first with scores.
    pub(crate) fn scores(&self) -> &Output {
        let labelled = self.0.iter().find(|output| !output.labels().is_empty());
        labelled.or(self.0.iter().find(|output| !output.is_picked)).unwrap_or(&self.0[0])
    }

    /// The output whose class a person is told, if any output has one.
    pub(crate) fn classifier(&self) -> Option<&Output> {
        let has_class = |output: &&Output| {
            output.form.kind == OutputKind::Scores
                || output.form.kind == OutputKind::Values && (output.is_one_hot || output.is_picked)
        };
        std::iter::once(self.scores()).chain(&self.0).find(has_class)
    }
}

/// The classes from the best score down, the lower index first among equals.
pub(crate) fn ranking(scores: &[f64]) -> Vec<usize> {
    let mut classes: Vec<usize> = (0..scores.len()).collect();
    classes.sort_by(|&a, &b| scores[b].total_cmp(&scores[a]));
    classes
}
