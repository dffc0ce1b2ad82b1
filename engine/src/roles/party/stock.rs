//! Material that waits for its query: what the dealer service has left, and the streams of either dealer.
//!
//! It lives in memory only, and only while the stream that brought it is open. So a restart of either end discards it,
//! and taking it removes it: it cannot serve twice.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard},
    time::{Duration, Instant},
};

use tokio::sync::oneshot;

use super::{Server, admission::Pool, material::Dealt};
use crate::{
    net::{
        Stream, from_caller, lock,
        wire::{self, QueryId, Refusal, Reply, Ticket},
    },
    share::Seed,
};

/// A ticket that is younger than this is on its way to be used.
pub(in crate::roles) const CLAIM_TIME: Duration = Duration::from_secs(1);

/// Each query's ticket and material, and when that came.
type Shelf = HashMap<QueryId, (Ticket, Dealt, Instant)>;

#[derive(Default)]
pub(super) struct Stock(Mutex<Shelf>);

impl Stock {
    fn take(&self, id: QueryId) -> Result<(Ticket, Dealt), Refusal> {
        let spent = || {
            Refusal::Later(
                "has no material under this ticket: it is spent or has lapsed; ask the dealer for another".into(),
            )
        };
        self.shelf().remove(&id).map(|(ticket, dealt, _)| (ticket, dealt)).ok_or_else(spent)
    }

    /// Lets the oldest ticket of a streamed query lapse, as it holds memory that running queries need. It returns
    /// whether there was one that nobody has claimed in good time.
    pub(super) fn discard_unclaimed_stream(&self) -> bool {
        let mut shelf = self.shelf();
        let unclaimed = shelf.values().filter(|(_, dealt, at)| dealt.incoming.is_some() && at.elapsed() > CLAIM_TIME);
        let oldest = unclaimed.min_by_key(|(.., at)| *at).map(|(ticket, ..)| ticket.id);
        oldest.and_then(|id| shelf.remove(&id)).is_some()
    }

    pub(super) fn len(&self) -> usize {
        self.shelf().len()
    }

    /// Keeps `dealt` for the query of `ticket`. The receiver completes when that is done with it.
    pub(super) fn put(&self, ticket: Ticket, mut dealt: Dealt) -> (Shelved<'_>, oneshot::Receiver<()>) {
        let (receipt, spent) = oneshot::channel();
        let id = ticket.id;
        dealt.receipt = Some(receipt);
        self.shelf().insert(id, (ticket, dealt, Instant::now()));
        (Shelved { stock: self, id }, spent)
    }

    fn shelf(&self) -> MutexGuard<'_, Shelf> {
        lock(&self.0)
    }
}

/// Material in stock. Dropping this discards it, unless its query has taken it.
pub(super) struct Shelved<'a> {
    stock: &'a Stock,
    id: QueryId,
}

impl Shelved<'_> {
    pub(super) fn is_taken(&self) -> bool {
        !self.stock.shelf().contains_key(&self.id)
    }
}

impl Drop for Shelved<'_> {
    fn drop(&mut self) {
        self.stock.shelf().remove(&self.id);
    }
}

impl Server {
    /// Takes a ticket's material out of the stock. From now on it counts as a running query's, if there is room.
    pub(super) fn claim(&self, id: QueryId) -> Result<(Ticket, Dealt), Refusal> {
        let (ticket, mut dealt) = self.stock.take(id)?;
        if dealt.incoming.is_none()
            && let Ok(moved) = self.admission.reserve(Pool::Queries, dealt.memory.amount(), &self.settings().limits)
        {
            dealt.memory = moved;
        }
        Ok((ticket, dealt))
    }

    /// Returns when the material has been spent, which tells the dealer that restocking will disturb no query.
    /// Dropping this discards what has not been taken.
    pub(super) async fn keep_stock(
        &self,
        ticket: Ticket,
        party: usize,
        seed: &Seed,
        stream: &mut Stream,
    ) -> Result<(), Refusal> {
        self.admission.check_open()?;
        let model = self.check(&ticket, party)?;
        let receiving = self.receive_ahead(&model, &ticket, seed, Pool::Stock, &mut stream.receive);
        let dealt = self.in_time(receiving).await?;
        let (_shelved, spent) = self.stock.put(ticket, dealt);
        from_caller(wire::send(&mut stream.send, &Reply::Ready)).await?;
        spent.await.ok();
        Ok(())
    }
}
