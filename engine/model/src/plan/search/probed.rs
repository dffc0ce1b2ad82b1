//! The search for a plan without calibration: wide gates, on made-up inputs of every usual kind and then of fewer kinds.

use strnn_mpc::{Error, setting::Hint};

use super::{Planner, Search, Trials};
use crate::plan::{
    balance::balance,
    choices::{Choice, choices},
    evidence::{Evidence, affordable_trials, is_large, kept_trials, poles},
    probes::{Span, probes},
    ranges::Observed,
};

/// A large model keeps the kinds of input that it has, if its ordinary answers are given and its error is within so many
/// times the aim.
const TOLERABLE_EXCESS: f64 = 2.0;

/// What tells the probes of spans apart: the ends of each input, and whether they are photographs.
type Probed = (Vec<(f64, f64)>, bool);

impl Planner {
    pub(super) fn search_probed(&self) -> Search {
        let is_large = is_large(self.network.graph());
        let mut search = Search::default();
        // Each span is evaluated once, whichever choices have it.
        let mut seen: Vec<(Probed, Evidence)> = Vec::new();
        for Choice { rungs, spans, ordinary } in choices(&self.plain, &self.interface) {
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
            let (observed, trials) = self.gather(places.iter().map(|&place| &seen[place].1), ordinary);
            let balanced = balance(&self.network, &self.channels, &observed, false);
            let balanced = balanced.unwrap_or_else(|| self.unbalanced(&observed));
            for (precision, headroom) in rungs {
                let precision = precision.plus(self.extra_bits().min(0), precision);
                let attempt = self.attempt(&balanced, precision, headroom, &[], &trials, false);
                let Some(candidate) = search.admit(attempt) else { continue };
                // Stress only makes a candidate worse, so one that has lost already is spared it.
                if search.best.as_ref().is_none_or(|best| candidate.is_better_than(best)) {
                    search.offer(self.stress(candidate, &trials));
                }
                // Fewer kinds of input, or less headroom, would lose more answers than finer bits could win.
                if search.has_good() {
                    return search;
                }
            }
            let assessment = search.best.as_ref().map(|best| &best.assessment);
            if is_large && assessment.is_some_and(|best| best.nearness <= 1.0 && best.excess() <= TOLERABLE_EXCESS) {
                break;
            }
        }
        search
    }

    /// The ranges and the trials of some `kinds` of input together, of which the first so many are `ordinary`.
    fn gather<'a>(&self, kinds: impl Iterator<Item = &'a Evidence>, ordinary: usize) -> (Observed, Trials<'a>) {
        let mut observed = Observed::new(&self.channels);
        let least_arguments = vec![Vec::new(); poles(self.network.graph()).len()];
        let mut trials = Trials { kinds: Vec::new(), ordinary, least_arguments };
        for evidence in kinds {
            observed.merge(&evidence.observed);
            trials.kinds.push(evidence.first());
            for (seen, own) in trials.least_arguments.iter_mut().zip(&evidence.least_arguments) {
                seen.extend(own);
            }
        }
        (observed, trials)
    }

    /// The place of `span` among those `seen`, where it is added if need be. It has none if the model takes no probe.
    fn probe(&self, span: Span, seen: &mut Vec<(Probed, Evidence)>) -> Option<usize> {
        let graph = self.network.graph();
        let probed = (span.ends(&self.interface), span.is_photos());
        let place = seen.iter().position(|(known, _)| *known == probed).unwrap_or(seen.len());
        if place == seen.len() {
            let mut evidence = Evidence::new(graph, &self.channels, kept_trials(graph) / 2);
            for input in probes(&self.interface, span, affordable_trials(graph)) {
                evidence.add_probe(&self.plain, &self.interface, input);
            }
            seen.push((probed, evidence));
        }
        (!seen[place].1.is_empty()).then_some(place)
    }
}
