//! Material that the dealer service has left for a query to come.
//!
//! It lives in memory only, and only while the stream that brought it is open. So a restart of either end discards it,
//! and taking it removes it: it cannot serve twice.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
};

use tokio::sync::oneshot;

use super::{Server, query::Dealt};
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

    fn shelf(&self) -> MutexGuard<'_, Shelf> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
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
        struct Discard<'a>(&'a Stock, QueryId);
        impl Drop for Discard<'_> {
            fn drop(&mut self) {
                self.0.shelf().remove(&self.1);
            }
        }
        self.admission.check_open()?;
        let model = self.check(&ticket, party)?;
        let mut dealt =
            self.in_time(self.expand(model, &ticket, seed, &self.admission.stock, &mut stream.receive)).await?;
        let ((kept, taken), _discard) = (oneshot::channel(), Discard(&self.stock, ticket.id));
        dealt.receipt = Some(kept);
        self.stock.shelf().insert(ticket.id, (ticket, dealt));
        from_caller(wire::send(&mut stream.send, &Reply::Ready)).await?;
        taken.await.ok();
        Ok(())
    }
}
