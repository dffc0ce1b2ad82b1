//! Who gets in. Nobody queues: parties admit queries in different orders, so two that waited for each other's place
//! would wait for ever.

use std::{
    collections::{HashSet, VecDeque},
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::{
    Model, Protocol,
    error::require,
    net::wire::{QueryId, Refusal, TOO_LARGE},
    roles::config::Limits,
    runtime::{Dealing, query_memory},
};

/// How many query ids are remembered.
const MEMORY_OF_IDS: usize = 1 << 16;

pub(super) struct Admission {
    limits: Limits,
    queries: Arc<Semaphore>,
    pub(super) memory: Budget,
    pub(super) stock: Budget,
    closed: AtomicBool,
    seen: Mutex<(HashSet<QueryId>, VecDeque<QueryId>)>,
}

/// Memory, counted in KiB.
pub(super) struct Budget {
    free: Arc<Semaphore>,
    total: usize,
    setting: &'static str,
}

impl Budget {
    fn new(mib: u32, setting: &'static str) -> Self {
        let total = mib.saturating_mul(1024) as usize;
        Self { free: Arc::new(Semaphore::new(total)), total, setting }
    }

    pub(super) fn reserve(&self, bytes: usize) -> Result<OwnedSemaphorePermit, Refusal> {
        let kib = bytes.div_ceil(1024);
        let setting = self.setting;
        require!(kib <= self.total, "{TOO_LARGE}: it needs {} MiB; raise limits.{setting}", kib.div_ceil(1024));
        self.free
            .clone()
            .try_acquire_many_owned(kib as u32)
            .map_err(|_| Refusal::Later(format!("is busy: its {setting} is taken; try again")))
    }
}

impl Admission {
    pub(super) fn new(limits: Limits) -> Self {
        Self {
            limits,
            queries: Arc::new(Semaphore::new(limits.queries.into())),
            memory: Budget::new(limits.memory_mib, "memory_mib"),
            stock: Budget::new(limits.stock_mib, "stock_mib"),
            closed: AtomicBool::new(false),
            seen: Mutex::default(),
        }
    }

    pub(super) fn largest_batch(&self, model: &Model, protocol: Protocol, parties: usize) -> usize {
        let fitting =
            self.memory.total * 1024 / query_memory(model.plan(), protocol, parties, 1, Dealing::Ahead).max(1);
        model.manifest().largest_batch(protocol).min(self.limits.batch.into()).min(fitting.max(1))
    }

    /// A place among the running queries.
    pub(super) fn enter(&self) -> Result<OwnedSemaphorePermit, Refusal> {
        self.check_open()?;
        let busy = |_| Refusal::Later(format!("is busy with {} queries; try again", self.limits.queries));
        self.queries.clone().try_acquire_owned().map_err(busy)
    }

    pub(super) fn check_open(&self) -> Result<(), Refusal> {
        if self.is_closed() { Err(Refusal::Later("is shutting down; try again".into())) } else { Ok(()) }
    }

    /// Refuses material under an id that has brought some before.
    pub(super) fn check_new(&self, id: QueryId) -> Result<(), Refusal> {
        let (ids, by_age) = &mut *self.seen.lock().unwrap_or_else(PoisonError::into_inner);
        require!(ids.insert(id), "has seen this query before; every attempt needs its own id, material and shares");
        by_age.push_back(id);
        if by_age.len() > MEMORY_OF_IDS
            && let Some(oldest) = by_age.pop_front()
        {
            ids.remove(&oldest);
        }
        Ok(())
    }

    /// Lets nobody else in, and returns once all have left.
    pub(super) async fn close(&self) {
        self.closed.store(true, Relaxed);
        drop(self.queries.acquire_many(self.limits.queries.into()).await);
    }

    pub(super) fn is_closed(&self) -> bool {
        self.closed.load(Relaxed)
    }

    pub(super) fn active(&self) -> usize {
        usize::from(self.limits.queries) - self.queries.available_permits()
    }

    pub(super) fn reserved(&self) -> usize {
        [&self.memory, &self.stock].iter().map(|budget| (budget.total - budget.free.available_permits()) * 1024).sum()
    }
}
