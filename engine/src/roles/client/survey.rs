//! What a client knows of one of its groups: whether it works, what it holds, and how busy it is.
//!
//! It finds that out beside its queries, so that no query waits for a group that is gone.

use std::{
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use strnn_model::format::Digest;
use tokio::task::JoinHandle;

use super::warnings::Warnings;
use crate::{
    Error,
    net::{Capacity, Catalogue, lock},
    roles::group::Group,
};

/// A group is asked again once its last answer is this old.
const SURVEY_PAUSE: Duration = Duration::from_secs(2);
/// A group at which a query has failed is tried last for this long.
const DEMOTION: Duration = Duration::from_secs(30);

pub(super) struct Surveyed {
    pub(super) number: usize,
    pub(super) group: Group,
    /// This client's own queries there.
    pub(super) in_flight: Capacity,
    warnings: Arc<Warnings>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// What each party last said.
    parties: Vec<Catalogue>,
    /// The queries of other clients at its busiest party.
    load: usize,
    /// Whether the last survey failed or is overdue.
    is_down: bool,
    failed_at: Option<Instant>,
    surveyed_at: Option<Instant>,
    surveys_running: usize,
}

impl Surveyed {
    pub(super) fn new(number: usize, group: Group, warnings: Arc<Warnings>) -> Self {
        Self { number, group, in_flight: Capacity::default(), warnings, state: Mutex::default() }
    }

    /// The parties' catalogues, if they answered the last survey.
    pub(super) fn catalogues(&self) -> Option<Vec<Catalogue>> {
        let state = lock(&self.state);
        (!state.parties.is_empty()).then(|| state.parties.clone())
    }

    /// The group with the least of these is tried first for a query of `model`.
    pub(super) fn rank(&self, model: Option<Digest>) -> impl Ord + use<> {
        let state = lock(&self.state);
        let lacks_model = model.is_some_and(|model| Catalogue::shared(&state.parties, &model).is_none());
        let is_demoted = state.failed_at.is_some_and(|at| at.elapsed() < DEMOTION);
        (
            state.is_down,
            !self.group.is_connected(),
            lacks_model,
            is_demoted,
            state.load.saturating_add(self.in_flight.used()),
        )
    }

    pub(super) fn note_failure(&self, error: &Error) {
        lock(&self.state).failed_at = Some(Instant::now());
        self.warn(&error.to_string());
    }

    pub(super) fn note_overdue(&self) {
        lock(&self.state).is_down = true;
        self.warn("it has not answered, although another group has");
    }

    pub(super) fn is_due(&self) -> bool {
        let state = lock(&self.state);
        state.surveys_running == 0 && state.surveyed_at.is_none_or(|at| at.elapsed() > SURVEY_PAUSE)
    }

    /// Asks the group in the background, its dealer service too if that is needed. The task gives whether all is well.
    pub(super) fn survey(self: &Arc<Self>, needs_dealer: bool) -> JoinHandle<bool> {
        lock(&self.state).surveys_running += 1;
        let own = self.clone();
        tokio::spawn(async move {
            let dealer = async { if needs_dealer { own.group.reach_dealer().await } else { Ok(()) } };
            let (parties, dealer) = tokio::join!(own.group.catalogues(), dealer);
            let fault = match (&parties, &dealer) {
                (Err(error), _) | (_, Err(error)) => Some(error.to_string()),
                (Ok(parties), Ok(())) => {
                    let unready = parties.iter().position(|party| party.is_unready);
                    unready.map(|index| format!("party {index} is shutting down or does not reach its peers"))
                }
            };
            let mut state = lock(&own.state);
            state.parties = parties.unwrap_or_default();
            let busiest = state.parties.iter().map(|party| party.active).max().unwrap_or(0);
            state.load = busiest.saturating_sub(own.in_flight.used());
            state.is_down = fault.is_some();
            state.surveyed_at = Some(Instant::now());
            state.surveys_running -= 1;
            fault.inspect(|why| own.warn(why)).is_none()
        })
    }

    fn warn(&self, why: &str) {
        self.warnings.add(format!("passing over group {}: {why}", self.number));
    }
}
