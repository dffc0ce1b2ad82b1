//! Finds the cheapest plan that keeps the model's accuracy, or refuses the model.

use super::{
    Decisions, Interface, Plan,
    probes::{Span, probes},
    ranges::{Observed, has_products},
    scales::{self, Precision},
    simulate::{SimulatedError, simulated_error},
};
use crate::{
    Error, Result,
    graph::{Network, Plain, Scaling, Widths},
    setting::Setting,
};

/// The first plan whose simulated error is below this is taken.
const GOOD_ERROR: f64 = 5e-4;
/// Sigmoid and Tanh promise 2e-4, of which their series takes half.
const GOOD_ERROR_WITH_SIGMOID: f64 = 5e-5;
/// Failing that, the best one is, unless it is worse than this.
const WORST_ERROR: f64 = 5e-3;
/// Calibration inputs kept for the simulation.
const TRIALS: usize = 32;

const fn precision(gate: i32, factor: i32, weight_bits: i32) -> Precision {
    Precision { widths: Widths { gate, factor }, weight_bits }
}

const CALIBRATED: [Precision; 4] =
    [precision(21, 22, 16), precision(21, 24, 20), precision(25, 26, 22), precision(29, 28, 26)];
const WIDE: Precision = precision(33, 28, 22);
/// For fewer kinds of input, whose smaller range leaves more bits to the weights.
const NARROWER: Precision = precision(29, 28, 26);

pub(crate) struct Planner {
    network: Network,
    plain: Plain,
    interface: Interface,
    observed: Observed,
    trials: Vec<Vec<f64>>,
}

impl Planner {
    pub(crate) fn new(network: Network, interface: Interface) -> Self {
        let plain = Plain::new(&network);
        let observed = Observed::new(network.graph());
        Self { network, plain, interface, observed, trials: Vec::new() }
    }

    pub(crate) fn interface(&self) -> &Interface {
        &self.interface
    }

    pub(crate) fn calibrate(&mut self, input: &[f64]) -> Result<()> {
        self.interface.check_values(input)?;
        self.observed.observe(&self.plain.evaluate(input));
        if self.trials.len() < TRIALS {
            self.trials.push(input.to_vec());
        }
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<(Plan, Network)> {
        if !self.trials.is_empty() {
            return self.best(
                4.0,
                CALIBRATED.into_iter().map(|precision| (precision, self.observed.clone(), self.trials.clone())),
            );
        }
        use Span::{Around, Own, Usual};
        // Products have half the bits, which cannot cover every usual kind of input at once.
        let choices = match has_products(self.network.graph()) {
            true => [(WIDE, vec![Own, Around(3.0)]), (WIDE, vec![Own, Around(1.0)]), (NARROWER, vec![Own])],
            false => [
                (WIDE, vec![Own, Usual(0.0, 1.0), Usual(-3.0, 3.0), Usual(0.0, 255.0)]),
                (WIDE, vec![Own, Around(3.0)]),
                (NARROWER, vec![Own, Around(3.0)]),
            ],
        };
        self.best(
            16.0,
            choices.into_iter().map(|(precision, spans)| {
                let mut observed = Observed::new(self.network.graph());
                let mut trials = Vec::new();
                for inputs in probes(&self.interface, &spans) {
                    inputs.iter().for_each(|input| observed.observe(&self.plain.evaluate(input)));
                    trials.extend(inputs.into_iter().take(3));
                }
                (precision, observed, trials)
            }),
        )
    }

    fn plan(&self, observed: &Observed, headroom: f64, precision: Precision) -> Result<(Plan, Network)> {
        let magnitudes = observed.magnitudes(&self.network, headroom)?;
        let (network, formats) = scales::choose(&self.network, &magnitudes, precision)?;
        let decisions = Decisions { interface: self.interface.clone(), calibrated: !self.trials.is_empty(), formats };
        let plan = Plan::new(network.graph().clone(), decisions, None)
            .map_err(|why| Error::InvalidModel(format!("the model does not fit the 64-bit ring: {why}")))?;
        Ok((plan, network))
    }

    fn best(
        &self,
        headroom: f64,
        choices: impl Iterator<Item = (Precision, Observed, Vec<Vec<f64>>)>,
    ) -> Result<(Plan, Network)> {
        let graph = self.network.graph();
        let has_sigmoid =
            graph.nodes().iter().any(|node| node.op.gated().is_some() && graph.scaling(node) == Scaling::Fixed);
        let good = if has_sigmoid { GOOD_ERROR_WITH_SIGMOID } else { GOOD_ERROR };
        let mut best: Option<((Plan, Network), SimulatedError)> = None;
        let mut refusal = None;
        for (precision, observed, trials) in choices {
            let planned = self.plan(&observed, headroom, precision);
            match planned.map(|(plan, network)| (simulated_error(&plan, &network, &trials), (plan, network))) {
                Ok((found, planned)) if found.error <= good => return Ok(planned),
                Ok((found, planned)) if best.as_ref().is_none_or(|(_, best)| found.error < best.error) => {
                    best = Some((planned, found));
                }
                Ok(_) => {}
                Err(error) => refusal = Some(error),
            }
        }
        match best {
            Some((planned, found)) if found.error <= WORST_ERROR => Ok(planned),
            Some(((plan, _), SimulatedError { error, layer })) => {
                let cure = if self.trials.is_empty() {
                    format!("convert with {}", Setting::Calibrate)
                } else {
                    "retrain with normalisation".into()
                };
                let reason =
                    format!("its values span too many magnitudes, and the output would be off by {error:.1e}; {cure}");
                Err(Error::DoesNotFit { layer: plan.manifest().layers()[layer].name.clone(), reason })
            }
            None => Err(refusal.expect("every choice gives a model or an error")),
        }
    }
}
