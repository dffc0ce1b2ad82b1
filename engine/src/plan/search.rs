//! Finds the cheapest plan that keeps the model's accuracy, or refuses the model.

use super::{
    Interface, Model, Picture,
    budget::{Profile, plan},
    manifest::check_tensor,
    probes::probes,
    ranges::{Ranges, has_products},
    simulate::{Stray, stray},
};
use crate::{
    Error, Result,
    graph::{Graph, Op, Plain},
};

/// The first plan whose simulated error is below this is taken.
const GOOD_ERROR: f64 = 5e-4;
/// Sigmoid and Tanh promise 2e-4, of which their series takes half.
const GOOD_ERROR_WITH_SIGMOID: f64 = 5e-5;
/// Failing that, the best one is, unless it is worse than this.
const WORST_ERROR: f64 = 5e-3;
/// Calibration inputs kept for the simulation.
const TRIALS: usize = 32;

const CALIBRATED: [Profile; 4] = [
    Profile { gate_bits: 21, factor_bits: 22, weight_bits: 16, headroom: 4.0 },
    Profile { gate_bits: 21, factor_bits: 24, weight_bits: 20, headroom: 4.0 },
    Profile { gate_bits: 25, factor_bits: 26, weight_bits: 22, headroom: 4.0 },
    Profile { gate_bits: 29, factor_bits: 28, weight_bits: 26, headroom: 4.0 },
];
const WIDE: Profile = Profile { gate_bits: 33, factor_bits: 28, weight_bits: 22, headroom: 16.0 };
/// For fewer kinds of input, whose smaller range leaves more bits to the weights.
const NARROWER: Profile = Profile { gate_bits: 29, weight_bits: 26, ..WIDE };

pub(crate) struct Planner {
    graph: Graph,
    plain: Plain,
    interface: Interface,
    ranges: Ranges,
    trials: Vec<Vec<f64>>,
}

impl Planner {
    pub(crate) fn new(graph: Graph, interface: Interface) -> Self {
        Self { plain: Plain::new(&graph), ranges: Ranges::new(&graph), graph, interface, trials: Vec::new() }
    }

    pub(crate) fn interface(&self) -> &Interface {
        &self.interface
    }

    pub(crate) fn calibrate(&mut self, input: &[f64]) -> Result<()> {
        check_tensor(&self.interface, input)?;
        self.ranges.observe(&self.plain.evaluate(&self.graph, input));
        if self.trials.len() < TRIALS {
            self.trials.push(input.to_vec());
        }
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<Model> {
        if !self.trials.is_empty() {
            return self
                .best(CALIBRATED.into_iter().map(|profile| (profile, self.ranges.clone(), self.trials.clone())));
        }
        let own = self.interface.picture.as_ref().map_or((0.0, 1.0), Picture::extremes);
        let around = |times: f64| (-times * own.1.max(-own.0), times * own.1.max(-own.0));
        // Products have half the bits, which cannot cover every usual kind of input at once.
        let choices = match has_products(&self.graph) {
            true => [(WIDE, vec![own, around(3.0)]), (WIDE, vec![own, around(1.0)]), (NARROWER, vec![own])],
            false => [
                (WIDE, vec![own, (0.0, 1.0), (-3.0, 3.0), (0.0, 255.0)]),
                (WIDE, vec![own, around(3.0)]),
                (NARROWER, vec![own, around(3.0)]),
            ],
        };
        self.best(choices.into_iter().map(|(profile, mut spans)| {
            spans.dedup();
            let (mut ranges, mut trials) = (Ranges::new(&self.graph), Vec::new());
            for span in spans {
                let inputs = probes(&self.interface.input.shape, span);
                ranges.merge(&self.observe(&inputs));
                trials.extend(inputs.into_iter().take(3));
            }
            (profile, ranges, trials)
        }))
    }

    fn observe(&self, inputs: &[Vec<f64>]) -> Ranges {
        let mut ranges = Ranges::new(&self.graph);
        inputs.iter().for_each(|input| ranges.observe(&self.plain.evaluate(&self.graph, input)));
        ranges
    }

    fn best(&self, choices: impl Iterator<Item = (Profile, Ranges, Vec<Vec<f64>>)>) -> Result<Model> {
        let has_sigmoid = self.graph.nodes().iter().any(|node| matches!(node.op, Op::Sigmoid));
        let good = if has_sigmoid { GOOD_ERROR_WITH_SIGMOID } else { GOOD_ERROR };
        let (mut best, mut refusal) = (None::<(Model, Stray)>, None);
        for (profile, ranges, trials) in choices {
            let model = plan(&self.graph, &ranges, profile).and_then(|(graph, formats)| {
                Model::assemble(graph, formats, self.interface.clone(), !self.trials.is_empty(), None)
                    .map_err(|why| Error::InvalidModel(format!("the model does not fit the 64-bit ring: {why}")))
            });
            match model.map(|model| (stray(&model, &trials), model)) {
                Ok((stray, model)) if stray.error <= good => return Ok(model),
                Ok((stray, model)) if best.as_ref().is_none_or(|(_, best)| stray.error < best.error) => {
                    best = Some((model, stray));
                }
                Ok(_) => {}
                Err(error) => refusal = Some(error),
            }
        }
        match best {
            Some((model, stray)) if stray.error <= WORST_ERROR => Ok(model),
            Some((model, Stray { error, layer })) => {
                let cure =
                    if self.trials.is_empty() { "convert with --calibrate" } else { "retrain with normalisation" };
                let reason =
                    format!("its values span too many magnitudes, and the output would be off by {error:.1e}; {cure}");
                Err(Error::DoesNotFit { layer: model.manifest().layers()[layer].name.clone(), reason })
            }
            None => Err(refusal.expect("every choice gives a model or an error")),
        }
    }
}
