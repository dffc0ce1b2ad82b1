//! What a client's user should know although no call has failed.

use std::sync::Mutex;

use crate::net::lock;

/// Of more warnings than this, the oldest are forgotten, and so may be given again.
const MOST_WARNINGS: usize = 64;

/// Each warning, and whether it has been taken.
#[derive(Default)]
pub(super) struct Warnings(Mutex<Vec<(String, bool)>>);

impl Warnings {
    /// Keeps and logs `warning`, unless it has been given before.
    pub(super) fn add(&self, warning: String) {
        let mut all = lock(&self.0);
        if all.iter().all(|(known, _)| *known != warning) {
            tracing::warn!("{warning}");
            if all.len() == MOST_WARNINGS {
                all.remove(0);
            }
            all.push((warning, false));
        }
    }

    pub(super) fn take(&self) -> Vec<String> {
        let mut all = lock(&self.0);
        all.iter_mut()
            .filter_map(|(warning, is_taken)| (!std::mem::replace(is_taken, true)).then(|| warning.clone()))
            .collect()
    }
}
