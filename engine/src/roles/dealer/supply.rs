//! Chooses how one query's material reaches the parties: all before the input, or streamed beside the computation.

use quinn::Connection;
use strnn_model::{format::Digest, runtime::Compiled};
use strnn_mpc::{refusal_code::RefusalCode, share::Seed};

use super::deal::{Streaming, deal};
use crate::{
    Manifest, Protocol, Result,
    net::{
        Capability, Stream,
        wire::{Request, Ticket},
    },
    roles::{aside::has_heavy_material, group::Group},
};

/// A supply says which query to deal for, and to which parties.
pub(crate) struct Supply<'a> {
    pub(crate) group: &'a Group,
    pub(crate) manifest: &'a Manifest,
    /// The dealer's share of the model, if its weights are secret.
    pub(crate) mask: Option<&'a Compiled>,
    pub(crate) model: Digest,
    pub(crate) protocol: Protocol,
    pub(crate) batch: usize,
}

/// This is a query whose material is under way, so that every party is ready for its input.
pub(crate) struct Supplied {
    pub(crate) ticket: Ticket,
    /// All the bytes that are dealt, seeds included, whether or not they have been yet.
    pub(crate) payload_bytes: u64,
    pub(crate) lines: Lines,
    /// Under `checked`, the seed of the client's masks.
    pub(crate) masks: Option<Seed>,
}

/// The dealer's streams to the parties.
pub(crate) enum Lines {
    /// They have carried all the corrections.
    Ahead(Vec<Stream>),
    Streaming(Box<Streaming>),
}

impl Supply<'_> {
    /// Deals [ahead](Self::ahead), unless the query is too large for that or a party finds it so. Each try has its own
    /// ticket and seeds.
    pub(crate) async fn either_way(
        &self,
        connections: &[Connection],
        request: impl Fn(&Ticket, usize, Seed) -> Request,
    ) -> Result<Supplied> {
        let is_large = self.manifest.needs_streaming(self.protocol, self.batch);
        if is_large && self.can_stream().await? {
            return self.streamed(connections).await;
        }
        let outcome = self.ahead(connections, &request).await;
        let is_refused = outcome.as_ref().is_err_and(|error| error.code() == RefusalCode::TooLarge);
        if is_refused && self.protocol.profile().can_stream && self.can_stream().await? {
            return self.streamed(connections).await;
        }
        outcome
    }

    async fn can_stream(&self) -> Result<bool> {
        Ok(self.group.lacking(Capability::Streaming).await?.is_none())
    }

    /// Deals everything now, on streams that begin with the `request` for a ticket, a party's number and its seed.
    pub(super) async fn ahead(
        &self,
        connections: &[Connection],
        request: impl Fn(&Ticket, usize, Seed) -> Request,
    ) -> Result<Supplied> {
        let Self { manifest, mask, protocol, batch, .. } = *self;
        let ticket = Ticket::new(self.model, protocol, batch, connections.len())?;
        let orders = mask.map_or_else(|| manifest.orders(protocol, batch), |mask| mask.orders(protocol, batch));
        let is_heavy = has_heavy_material(manifest, batch);
        let (streams, own_seed) =
            deal(connections, orders, is_heavy, |party, seed| request(&ticket, party, seed)).await?;
        let masks = protocol.profile().is_verified.then_some(own_seed);
        Ok(Supplied { masks, ..self.supplied(ticket, Lines::Ahead(streams)) })
    }

    async fn streamed(&self, connections: &[Connection]) -> Result<Supplied> {
        let Self { manifest, mask, protocol, batch, .. } = *self;
        let ticket = Ticket::new(self.model, protocol, batch, connections.len())?;
        let stages = mask.map_or_else(|| manifest.stages(protocol, batch, &[]), |mask| mask.stages(protocol, batch));
        let streaming = Streaming::begin(connections, &ticket, stages, has_heavy_material(manifest, batch)).await?;
        Ok(self.supplied(ticket, Lines::Streaming(Box::new(streaming))))
    }

    fn supplied(&self, ticket: Ticket, lines: Lines) -> Supplied {
        let payload_bytes = self.manifest.predict(self.protocol, ticket.parties, self.batch).offline_bytes;
        Supplied { ticket, payload_bytes, lines, masks: None }
    }
}
