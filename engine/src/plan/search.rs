//! Finds the cheapest plan that keeps the model's accuracy, or refuses the model.

use super::{
    Decisions, Plan,
    accuracy::{Accuracy, DEFAULT_TOLERANCE, REFUSED_AT},
    assess::{Assessment, Test},
    balance::{Balanced, balance},
    channels::Channels,
    choices::{Choice, choices},
    evidence::{Evidence, Trial, affordable_trials, is_large, reference},
    probes::{Span, probes},
    ranges::Observed,
    scales::{self, Precision},
    simulate::Simulator,
    widths::Sensitivities,
};
use crate::{
    Error, Result,
    graph::{Network, Plain, Widths},
    interface::Interface,
    setting::Hint,
};

/// How many times the largest value of the calibration must still fit.
const HEADROOM: f64 = 4.0;

pub(super) const fn precision(gate: i32, factor: i32, weight_bits: i32) -> Precision {
    Precision { widths: Widths { gate, factor }, weight_bits }
}

/// What a calibrated model is tried with at the default tolerance, cheapest first. Up to 21 bits a ReLU has a round less.
const LADDER: [Precision; 4] =
    [precision(21, 22, 16), precision(21, 23, 20), precision(25, 26, 22), precision(29, 28, 26)];
/// Gates are not narrowed further once the error is this part of its aim.
const NEAR_ENOUGH: f64 = 0.85;
/// The gates of a large model cost so much that it pays to try each with this many bits less than the first rung has.
const SPARE_BITS: i32 = 2;
/// However loose the tolerance, no more bits than this are saved.
const MOST_SAVED_BITS: i32 = 6;

/// Takes in calibration data, and then plans.
pub(crate) struct Planner {
    network: Network,
    plain: Plain,
    interface: Interface,
    tolerance: f64,
    channels: Channels,
    calibration: Evidence,
}

/// What tells the probes of spans apart: the ends of each input, and whether they are photographs.
type Probed = (Vec<(f64, f64)>, bool);

/// A plan that was tried.
struct Candidate {
    plan: Plan,
    network: Network,
    /// Where each node of the network that was planned has gone.
    places: Vec<usize>,
    assessment: Assessment,
}

/// The candidates so far.
#[derive(Default)]
struct Search {
    best: Option<Candidate>,
    refusal: Option<Error>,
}

impl Search {
    /// Takes in an attempt, and says whether it is good.
    fn is_ended_by(&mut self, attempt: Result<Option<Candidate>>) -> bool {
        let Some(candidate) = attempt.map_err(|refusal| self.refusal = Some(refusal)).ok().flatten() else {
            return false;
        };
        let excess = candidate.assessment.excess;
        // Later candidates cost more, so a slight gain is not worth them.
        if excess <= 1.0 || self.best.as_ref().is_none_or(|best| excess < 0.8 * best.assessment.excess) {
            self.best = Some(candidate);
        }
        excess <= 1.0
    }
}

impl Planner {
    pub(crate) fn new(network: Network, interface: Interface, tolerance: f64) -> Self {
        let channels = Channels::find(&network);
        Self {
            plain: reference(&network, tolerance),
            calibration: Evidence::new(&channels),
            network,
            interface,
            tolerance,
            channels,
        }
    }

    pub(crate) fn interface(&self) -> &Interface {
        &self.interface
    }

    pub(crate) fn calibrate(&mut self, input: &[f64]) -> Result<()> {
        self.interface.check_values(input)?;
        self.calibration.add(&self.plain, &self.interface, input);
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<(Plan, Network)> {
        let (search, example) =
            if self.calibration.is_empty() { self.search_probed() } else { self.search_calibrated() };
        let Some(Candidate { plan, network, assessment, .. }) = search.best else {
            return Err(search.refusal.expect("the last attempt gives a candidate or an error"));
        };
        if assessment.error <= REFUSED_AT * self.tolerance {
            return Ok((plan.with_accuracy(assessment.accuracy).map_err(Error::InvalidModel)?, network));
        }
        let input = plan.decisions().accuracy.scale_input(&self.interface, &example);
        let layer = Simulator::new(&plan, &network).worst_layer(&Plain::new(&network), &input);
        let cure = match self.calibration.is_empty() {
            true => Hint::Calibrate,
            false => Hint::AllowMoreOrRetrain,
        };
        Err(Error::DoesNotFit {
            layer: plan.manifest().layers()[layer].name.clone(),
            reason: format!(
                "its values span too many magnitudes, and the output would be off by {:.1e}; {cure}",
                assessment.error
            ),
        })
    }

    /// The bits that the tolerance asks for beyond the default. It is negative for a looser one.
    fn extra_bits(&self) -> i32 {
        ((DEFAULT_TOLERANCE / self.tolerance).log2().round() as i32).max(-MOST_SAVED_BITS)
    }

    fn unbalanced(&self, observed: &Observed) -> Balanced {
        Balanced { network: self.network.clone(), observed: observed.clone(), input_exponents: Vec::new() }
    }

    /// Climbs the ladder: first with the inner channels balanced, and then with the input's columns too.
    fn search_calibrated(&self) -> (Search, Vec<f64>) {
        let affordable = affordable_trials(self.network.graph());
        let is_large = is_large(self.network.graph());
        let kinds = [self.calibration.quietest_first(affordable)];
        let example = kinds[0][0].input.clone();
        let observed = &self.calibration.observed;
        // A large model has time for few attempts, and its many layers need more than the fewest weight bits.
        let rungs = if is_large { &LADDER[1..] } else { &LADDER };
        let mut ladder: Vec<Precision> = rungs.iter().map(|rung| rung.plus(self.extra_bits(), LADDER[3])).collect();
        ladder.push(LADDER[3]);
        ladder.dedup();
        let narrowest = LADDER[0].plus(self.extra_bits().min(0), LADDER[3]).widths.gate;

        let mut search = Search::default();
        // Most small models need no more than this. A large one would only lose time over it.
        if !is_large
            && search.is_ended_by(self.attempt(&self.unbalanced(observed), ladder[0], HEADROOM, &[], &kinds, true))
        {
            let balanced = self.unbalanced(observed);
            search.best = search.best.map(|good| self.narrow(good, &balanced, ladder[0], narrowest, &kinds));
            return (search, example);
        }
        for scales_inputs in [false, true] {
            let balanced = balance(&self.network, &self.channels, observed, scales_inputs);
            let Some(balanced) = balanced.or_else(|| (!scales_inputs).then(|| self.unbalanced(observed))) else {
                continue;
            };
            for (rung, &precision) in ladder.iter().enumerate() {
                let gives_up = rung + 2 < ladder.len();
                if search.is_ended_by(self.attempt(&balanced, precision, HEADROOM, &[], &kinds, gives_up)) {
                    search.best = search.best.map(|good| self.narrow(good, &balanced, precision, narrowest, &kinds));
                    return (search, example);
                }
            }
        }
        (search, example)
    }

    /// Takes from each gate of the `good` plan the bits that its error can spare, down to `narrowest`.
    fn narrow(
        &self,
        good: Candidate,
        balanced: &Balanced,
        precision: Precision,
        narrowest: i32,
        kinds: &[Vec<&Trial>],
    ) -> Candidate {
        let graph = self.network.graph();
        let most = precision.widths.gate - narrowest + if is_large(graph) { SPARE_BITS } else { 0 };
        if most == 0 {
            return good;
        }
        let input = good.plan.decisions().accuracy.scale_input(&self.interface, &kinds[0][0].input);
        let sensitivities = Sensitivities::measure(&balanced.network, &good.plan, &good.places, &input, most);
        let mut growth = 1.0 / good.assessment.excess.max(1e-3);
        let mut tried = vec![vec![0; good.places.len()]];
        let mut best = good;
        let mut best_growth = 1.0;
        for _ in 0..affordable_trials(graph).clamp(2, 4) {
            let narrowing = sensitivities.narrowing(growth);
            if growth <= best_growth || tried.contains(&narrowing) {
                break;
            }
            let Ok(Some(candidate)) = self.attempt(balanced, precision, HEADROOM, &narrowing, kinds, false) else {
                break;
            };
            let excess = candidate.assessment.excess;
            if excess <= 1.0 {
                best = candidate;
                best_growth = growth;
            }
            if (NEAR_ENOUGH..=1.0).contains(&excess) {
                break;
            }
            growth *= 0.97 / excess.max(1e-3);
            tried.push(narrowing);
        }
        best
    }

    /// Tries wide gates on made-up inputs of every usual kind, and then of fewer kinds.
    fn search_probed(&self) -> (Search, Vec<f64>) {
        let graph = self.network.graph();
        let affordable = affordable_trials(graph);
        let mut search = Search::default();
        let mut example = Vec::new();
        // Each span is evaluated once, whichever choices have it.
        let mut seen: Vec<(Probed, Evidence)> = Vec::new();
        for Choice { precision, headroom, spans } in choices(&self.plain, &self.interface) {
            let mut places = Vec::new();
            for span in spans {
                // A model that takes a root or a logarithm of its input is defined only above zero.
                let positive = if let Span::Around(times) = span { Some(Span::Above(times)) } else { None };
                let place = [span].into_iter().chain(positive).find_map(|span| self.probe(span, &mut seen));
                places.extend(place.filter(|place| !places.contains(place)));
            }
            if places.is_empty() {
                search.refusal = Some(Error::InvalidModel(format!(
                    "the model gives NaN or infinity for every made-up input; {}",
                    Hint::Calibrate
                )));
                continue;
            }
            let mut observed = Observed::new(&self.channels);
            places.iter().for_each(|&place| observed.merge(&seen[place].1.observed));
            let trials = |&place: &usize| seen[place].1.first().iter().take(affordable / 2).collect();
            let kinds: Vec<Vec<&Trial>> = places.iter().map(trials).collect();
            example.clone_from(&kinds[0][0].input);
            let precision = precision.plus(self.extra_bits().min(0), precision);
            let balanced = balance(&self.network, &self.channels, &observed, false);
            let balanced = balanced.unwrap_or_else(|| self.unbalanced(&observed));
            if search.is_ended_by(self.attempt(&balanced, precision, headroom, &[], &kinds, false)) {
                break;
            }
        }
        (search, example)
    }

    /// The place of `span` among those `seen`, where it is added if need be. It has none if the model takes no probe.
    fn probe(&self, span: Span, seen: &mut Vec<(Probed, Evidence)>) -> Option<usize> {
        let probed = (span.ends(&self.interface), span.is_photos());
        let place = seen.iter().position(|(known, _)| *known == probed).unwrap_or(seen.len());
        if place == seen.len() {
            let mut evidence = Evidence::new(&self.channels);
            for input in probes(&self.interface, span, affordable_trials(self.network.graph())) {
                evidence.add_probe(&self.plain, &self.interface, &input);
            }
            seen.push((probed, evidence));
        }
        (!seen[place].1.is_empty()).then_some(place)
    }

    /// Plans with each gate narrowed by so many bits, and tries the plan. See [`Test::assess`] for `gives_up`.
    fn attempt(
        &self,
        balanced: &Balanced,
        precision: Precision,
        headroom: f64,
        narrowing: &[i32],
        kinds: &[Vec<&Trial>],
        gives_up: bool,
    ) -> Result<Option<Candidate>> {
        let calibrated = !self.calibration.is_empty();
        let magnitudes = balanced.observed.magnitudes(&balanced.network, headroom)?;
        let scales::Scaled { network, formats, places } =
            scales::choose(&balanced.network, &magnitudes, precision, narrowing)?;
        let accuracy = Accuracy {
            input_exponents: balanced.input_exponents.clone(),
            tolerance: self.tolerance,
            ..Accuracy::default()
        };
        let decisions = Decisions { interface: self.interface.clone(), calibrated, formats, accuracy };
        let plan = Plan::new(network.graph().clone(), decisions, None)
            .map_err(|why| Error::InvalidModel(format!("the model does not fit the 64-bit ring: {why}")))?;
        let assessment = Test { plan: &plan, network: &network, kinds }.assess(gives_up);
        Ok(assessment.map(|assessment| Candidate { plan, network, places, assessment }))
    }
}
