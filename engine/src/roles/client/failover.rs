//! Sends each query to the least busy group that works, and waits a little for those that are full.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use futures::{StreamExt, stream::FuturesUnordered};
use strnn_model::format::Digest;
use strnn_mpc::{refusal_code::RefusalCode, share::Seed};
use tokio::time::timeout_at;

use super::{survey::Surveyed, warnings::Warnings};
use crate::{Error, Result, roles::group::Group};

/// A temporary refusal is tried again for this long.
const RETRY_LIMIT: Duration = Duration::from_secs(2);
const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(250);
/// Once one group has answered, the others get as long again, and this on top.
const STRAGGLER_LIMIT: Duration = Duration::from_millis(300);

pub(super) struct Groups {
    groups: Vec<Arc<Surveyed>>,
    turn: AtomicUsize,
    /// Whether a query has asked for the dealer service. Until then no dealer hears of this client.
    needs_dealer: AtomicBool,
    pub(super) warnings: Arc<Warnings>,
}

impl Groups {
    pub(super) fn new(groups: Vec<Group>) -> Self {
        let warnings = Arc::<Warnings>::default();
        let surveyed = |(number, group)| Arc::new(Surveyed::new(number, group, warnings.clone()));
        Self {
            groups: groups.into_iter().enumerate().map(surveyed).collect(),
            // Clients that each send one query should not all begin at the same group.
            turn: AtomicUsize::new(coin().into()),
            needs_dealer: AtomicBool::new(false),
            warnings,
        }
    }

    pub(super) fn all(&self) -> &[Arc<Surveyed>] {
        &self.groups
    }

    /// Asks all groups at once, if there is a choice among them. It does not wait for one that is gone.
    pub(super) async fn survey(&self) {
        if self.groups.len() == 1 {
            return;
        }
        let start = Instant::now();
        let needs_dealer = self.needs_dealer.load(Relaxed);
        let mut surveys = FuturesUnordered::new();
        for group in &self.groups {
            let survey = group.survey(needs_dealer);
            surveys.push(async move { (group.number, survey.await.unwrap_or(false)) });
        }
        let mut silent = self.groups.clone();
        while let Some((number, is_well)) = surveys.next().await {
            silent.retain(|group| group.number != number);
            if is_well {
                break;
            }
        }
        let deadline = Instant::now() + start.elapsed() + STRAGGLER_LIMIT;
        while let Ok(Some((number, _))) = timeout_at(deadline.into(), surveys.next()).await {
            silent.retain(|group| group.number != number);
        }
        silent.iter().for_each(|group| group.note_overdue());
    }

    /// From now on, counts a group as down if its dealer service is.
    pub(super) async fn require_dealer(&self) {
        if !self.needs_dealer.swap(true, Relaxed) {
            self.survey().await;
        }
    }

    /// The first success of `attempt`, or else the most telling failure. Groups that hold `model` are tried first.
    pub(super) async fn try_each<'a, T, Attempt>(
        &'a self,
        model: Option<Digest>,
        attempt: impl Fn(&'a Group) -> Attempt,
    ) -> Result<T>
    where
        Attempt: Future<Output = Result<T>>,
    {
        let mut left = self.in_order(model);
        let mut first_refusal = None;
        let mut pause = FIRST_PAUSE;
        let mut replaced = None;
        loop {
            let surveyed = left.remove(0);
            let counted = surveyed.in_flight.count_one();
            let mut error = match attempt(&surveyed.group).await {
                Ok(done) => return Ok(done),
                Err(error) => surveyed.group.with_fingerprint(error),
            };
            drop(counted);
            if error.is_temporary() && first_refusal.get_or_insert_with(Instant::now).elapsed() < RETRY_LIMIT {
                left.push(surveyed);
                // Two clients that were each turned away by one party must not come back in step.
                tokio::time::sleep(pause.mul_f64(f64::from(coin()) / 255.0)).await;
                pause = LONGEST_PAUSE.min(2 * pause);
            } else if !left.is_empty() && !error.is_temporary() {
                surveyed.note_failure(&error);
            }
            if let Error::Party { reason, .. } = &mut error
                && self.groups.len() > 1
            {
                *reason = format!("of group {} {reason}; the other groups failed too", surveyed.number);
            }
            if left.is_empty() {
                return Err(replaced.unwrap_or(error));
            }
            // If all groups fail, report one that has replaced the model, as the caller can then try the new version.
            replaced = replaced.or((error.code() == RefusalCode::OtherModel).then_some(error));
        }
    }

    /// The groups from the most promising down. Those that are alike take turns.
    fn in_order(&self, model: Option<Digest>) -> Vec<&Surveyed> {
        let mut order: Vec<&Surveyed> = self.groups.iter().map(|group| &**group).collect();
        if order.len() > 1 {
            for group in self.groups.iter().filter(|group| group.is_due()) {
                group.survey(self.needs_dealer.load(Relaxed));
            }
            order.rotate_left(self.turn.fetch_add(1, Relaxed) % self.groups.len());
            order.sort_by_cached_key(|group| group.rank(model));
        }
        order
    }
}

fn coin() -> u8 {
    Seed::fresh_bytes().map_or(128, |bytes| bytes[0])
}
