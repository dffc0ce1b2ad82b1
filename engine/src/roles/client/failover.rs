//! Takes groups in turn, passes over those that fail, and waits a little for those that are busy.

use std::{
    sync::{
        Mutex, PoisonError,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use super::group::Group;
use crate::{Error, Result, share::Seed};

/// For how long a refusal that may pass is tried again.
const RETRY_LIMIT: Duration = Duration::from_secs(2);
const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(250);
/// For how long a group that failed is tried last.
const DISGRACE: Duration = Duration::from_secs(30);

pub(super) struct Groups {
    groups: Vec<Group>,
    turn: AtomicUsize,
    failed_at: Mutex<Vec<Option<Instant>>>,
}

impl Groups {
    pub(super) fn new(groups: Vec<Group>) -> Self {
        // Clients that each send one query should not all begin at the same group.
        Self { failed_at: Mutex::new(vec![None; groups.len()]), groups, turn: AtomicUsize::new(coin().into()) }
    }

    pub(super) fn all(&self) -> &[Group] {
        &self.groups
    }

    /// The first success of `attempt`, or else the last failure.
    pub(super) async fn try_each<'a, T, Attempt>(&'a self, attempt: impl Fn(&'a Group) -> Attempt) -> Result<T>
    where
        Attempt: Future<Output = Result<T>>,
    {
        let failed_at = || self.failed_at.lock().unwrap_or_else(PoisonError::into_inner);
        let mut left: Vec<usize> = (0..self.groups.len()).collect();
        left.rotate_left(self.turn.fetch_add(1, Relaxed) % self.groups.len());
        left.sort_by_key(|&group| failed_at()[group].is_some_and(|at| at.elapsed() < DISGRACE));
        let (mut first_refusal, mut pause) = (None, FIRST_PAUSE);
        loop {
            let group = left.remove(0);
            let error = match attempt(&self.groups[group]).await {
                Ok(done) => return Ok(done),
                Err(error) => error,
            };
            if !error.is_temporary() {
                failed_at()[group] = Some(Instant::now());
            } else if first_refusal.get_or_insert_with(Instant::now).elapsed() < RETRY_LIMIT {
                left.push(group);
                // Two clients that were each turned away by one party must not come back in step.
                tokio::time::sleep(pause.mul_f64(f64::from(coin()) / 255.0)).await;
                pause = LONGEST_PAUSE.min(2 * pause);
            }
            match error {
                Error::Party { index, reason, temporary } if left.is_empty() && self.groups.len() > 1 => {
                    return Err(Error::Party {
                        index,
                        reason: format!("of group {group} {reason}; the other groups failed too"),
                        temporary,
                    });
                }
                _ if left.is_empty() => return Err(error),
                _ => tracing::debug!(group, "trying again after: {error}"),
            }
        }
    }
}

fn coin() -> u8 {
    Seed::fresh_bytes().map_or(128, |bytes| bytes[0])
}
