//! Counts what is in use against a limit that may change while it is.

use std::{
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

/// A capacity counts the places or bytes that are in use. A taker gets its part at once or not at all.
#[derive(Default)]
pub(crate) struct Capacity(Arc<AtomicUsize>);

/// A part of a [`Capacity`]. Dropping it gives that back.
pub(crate) struct Held {
    used: Arc<AtomicUsize>,
    amount: usize,
}

impl Capacity {
    pub(crate) fn take(&self, amount: usize, limit: usize) -> Option<Held> {
        let raised = |used: usize| used.checked_add(amount).filter(|&total| total <= limit);
        self.0.fetch_update(Relaxed, Relaxed, raised).ok()?;
        Some(Held { used: self.0.clone(), amount })
    }

    /// Counts one more, whatever the limit.
    pub(crate) fn count_one(&self) -> Held {
        self.0.fetch_add(1, Relaxed);
        Held { used: self.0.clone(), amount: 1 }
    }

    pub(crate) fn used(&self) -> usize {
        self.0.load(Relaxed)
    }

    /// Returns once nothing is in use.
    pub(crate) async fn emptied(&self) {
        while self.used() > 0 {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
}

impl Held {
    pub(crate) fn amount(&self) -> usize {
        self.amount
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        self.used.fetch_sub(self.amount, Relaxed);
    }
}

/// Locks `mutex`. A server goes on after one of its tasks has panicked.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
