//! One query's material from the dealer service, from its dealing until the parties have spent it.

use std::time::Duration;

use futures::future::join_all;
use quinn::Connection;
use strnn_mpc::share::Seed;
use tokio::time::timeout;

use super::{Lines, Supplied, Supply};
use crate::{
    Error, Result,
    net::{
        Capability, legacy,
        line::udp_bytes,
        wire::{self, Claimant, Delivery, Request, Ticket},
    },
    roles::call::QUERY_LIMIT,
};

/// A client has this long to use its ticket.
pub(super) const TICKET_LIFE: Duration = Duration::from_secs(30);

/// A sale is the dealer service's answer to a client that asks for material. No two clients get the same one.
#[derive(Clone)]
pub(crate) struct Sale {
    pub(crate) ticket: Ticket,
    pub(crate) delivery: Delivery,
    /// Under `checked`, the seed of the client's masks.
    pub(crate) masks: Option<Seed>,
}

/// This is one query's material at the parties. They keep it as long as the `lines` are open, and end them when it is spent.
pub(super) struct Stocked {
    pub(super) sale: Sale,
    connections: Vec<Connection>,
    lines: Lines,
}

impl Stocked {
    pub(super) async fn new(supply: Supply<'_>, may_stream: bool) -> Result<Self> {
        let connections = supply.group.connections().await?;
        if supply.manifest.is_guarded()
            && let Some(index) = supply.group.lacking(Capability::Guard).await?
        {
            return Err(Error::party(index, "runs a release that cannot guard this model; upgrade it"));
        }
        let request = |ticket: &Ticket, party, seed| match supply.manifest.is_guarded() {
            true => Request::GuardedStock { ticket: ticket.clone(), party, seed },
            false => Request::Stock { ticket: ticket.clone(), party, seed },
        };
        let udp_before = udp_bytes(&connections);
        let supplied = match may_stream {
            true => supply.either_way(&connections, request).await,
            false => supply.ahead(&connections, request).await,
        };
        let Supplied { ticket, payload_bytes, lines, masks } = supplied?;
        let delivery = Delivery { payload_bytes, udp_bytes: udp_bytes(&connections) - udp_before };
        Ok(Self { sale: Sale { ticket, delivery, masks }, connections, lines })
    }

    pub(super) fn is_intact(&self) -> bool {
        self.connections.iter().all(|connection| connection.close_reason().is_none())
    }

    pub(super) fn is_streamed(&self) -> bool {
        matches!(self.lines, Lines::Streaming(_))
    }

    /// Tells the parties that only `buyer` may claim the material.
    async fn name_buyer(&mut self, buyer: Claimant) {
        let streams = match &mut self.lines {
            Lines::Ahead(streams) => streams,
            Lines::Streaming(streaming) => streaming.streams(),
        };
        let told = streams.iter_mut().zip(&self.connections).filter(|(_, link)| legacy::names_buyers(link));
        // A party that misses this refuses the buyer's claim.
        join_all(told.map(|(stream, _)| wire::send(&mut stream.send, &buyer)).collect::<Vec<_>>()).await;
    }

    /// Deals what is left of a query that was sold to `buyer`, and returns when its material is spent or has lapsed.
    pub(super) async fn see_through(mut self, buyer: Claimant) {
        timeout(TICKET_LIFE, self.name_buyer(buyer)).await.ok();
        match self.lines {
            Lines::Ahead(mut streams) => {
                let taken = streams.iter_mut().map(|stream| stream.receive.read_to_end(wire::SMALL));
                timeout(TICKET_LIFE, join_all(taken)).await.ok();
            }
            // The parties let the ticket of a streamed query lapse, as only they see whether it is used.
            Lines::Streaming(streaming) => match timeout(QUERY_LIMIT, streaming.run()).await {
                Ok(Ok(())) => {}
                Ok(Err(error)) => tracing::warn!("gave up a streamed query: {error}"),
                Err(_) => tracing::warn!("gave up a streamed query after {QUERY_LIMIT:?}"),
            },
        }
    }
}
