//! Material that waits for its query: what the dealer service has left, and the streams of either dealer.
//!
//! It lives in memory only, and only while the stream that brought it is open. So a restart of either end discards it,
//! and taking it removes it: it cannot serve twice.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
};

use tokio::sync::oneshot;

use super::{Server, material::Dealt};
use crate::{
    net::{
        Stream, from_caller,
        wire::{self, QueryId, Refusal, Reply, Ticket},
    },
    share::Seed,
};

type Shelf = HashMap<QueryId, (Ticket, Dealt)>;

#[derive(Default)]
pub(super) struct Stock(Mutex<Shelf>);

impl Stock {
    pub(super) fn take(&self, id: QueryId) -> Result<(Ticket, Dealt), Refusal> {
        let spent = || {
            Refusal::Later(
                "has no material under this ticket: it is spent or has lapsed; ask the dealer for another".into(),
            )
        };
        self.shelf().remove(&id).ok_or_else(spent)
    }

    pub(super) fn len(&self) -> usize {
        self.shelf().len()
    }

    /// Keeps `dealt` for the query of `ticket`. The receiver completes when that is done with it.
    pub(super) fn put(&self, ticket: Ticket, mut dealt: Dealt) -> (Shelved<'_>, oneshot::Receiver<()>) {
        let (receipt, spent) = oneshot::channel();
        let id = ticket.id;
        dealt.receipt = Some(receipt);
        self.shelf().insert(id, (ticket, dealt));
        (Shelved { stock: self, id }, spent)
    }

    fn shelf(&self) -> MutexGuard<'_, Shelf> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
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
        let receiving = self.receive_ahead(model, &ticket, seed, &self.admission.stock, &mut stream.receive);
        let dealt = self.in_time(receiving).await?;
        let (_shelved, spent) = self.stock.put(ticket, dealt);
        from_caller(wire::send(&mut stream.send, &Reply::Ready)).await?;
        spent.await.ok();
        Ok(())
    }
}
