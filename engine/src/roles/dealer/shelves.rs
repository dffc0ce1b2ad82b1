//! The dealer service's record of the material that lies at the parties: its stock, and what it has given tickets for.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
    time::Instant,
};

use strnn_model::format::Digest;
use tokio::sync::oneshot;

use super::stocked::Stocked;
use crate::{Manifest, roles::party::CLAIM_TIME};

/// Each ticket holds one of the 1,024 streams of a link. Beyond this number the oldest lapses.
const MOST_TICKETS: usize = 512;

#[derive(Default)]
pub(super) struct Shelves {
    pub(super) by_model: HashMap<Digest, Shelf>,
    /// The oldest first.
    tickets: VecDeque<Sold>,
}

pub(super) struct Shelf {
    pub(super) manifest: Arc<Manifest>,
    /// The room that one input takes at a party.
    pub(super) query_bytes: usize,
    /// Each of these is for one input, under `checked` if the parties require that, and otherwise under `sealed`.
    pub(super) ready: VecDeque<Stocked>,
}

/// This is the record of a ticket whose query has not ended.
struct Sold {
    bytes: usize,
    at: Instant,
    /// Dropping this lets the ticket lapse. A query that has begun goes on.
    life: oneshot::Sender<()>,
}

impl Shelves {
    /// Forgets what the parties have lost or used.
    pub(super) fn tidy(&mut self) {
        self.by_model.values_mut().for_each(|shelf| shelf.ready.retain(Stocked::is_intact));
        self.tickets.retain(|ticket| !ticket.life.is_closed());
    }

    pub(super) fn count(&self, model: &Digest) -> usize {
        self.by_model.get(model).map_or(0, |shelf| shelf.ready.len())
    }

    /// The room that the stock and the open tickets take at a party.
    pub(super) fn bytes(&self) -> usize {
        let stock: usize = self.by_model.values().map(|shelf| shelf.ready.len() * shelf.query_bytes).sum();
        stock + self.tickets.iter().map(|ticket| ticket.bytes).sum::<usize>()
    }

    /// Notes a ticket for material of so many `bytes`. The result is ready when the ticket must lapse.
    pub(super) fn note_sold(&mut self, bytes: usize) -> oneshot::Receiver<()> {
        let (life, lapse) = oneshot::channel();
        if self.tickets.len() >= MOST_TICKETS {
            self.tickets.pop_front();
        }
        self.tickets.push_back(Sold { bytes, at: Instant::now(), life });
        lapse
    }

    /// Gives up material of about so many `bytes`, for a query that waits: stock first, and then the oldest tickets.
    pub(super) fn make_room(&mut self, bytes: usize) {
        let mut freed = 0;
        while freed < bytes {
            let stocked = self.by_model.values_mut().filter(|shelf| !shelf.ready.is_empty());
            if let Some(fullest) = stocked.max_by_key(|shelf| shelf.ready.len() * shelf.query_bytes) {
                fullest.ready.pop_back();
                freed += fullest.query_bytes;
            } else if let Some(unused) = self.tickets.pop_front_if(|ticket| ticket.at.elapsed() > CLAIM_TIME) {
                freed += unused.bytes;
            } else {
                return;
            }
        }
    }
}
