//! Chooses how one query's material reaches the parties: all before the input, or streamed beside the computation.

use quinn::Connection;

use super::deal::{Streaming, deal};
use crate::{
    Error, Manifest, Model, Protocol, Result,
    format::Digest,
    net::{
        Stream,
        wire::{self, Request, Ticket},
    },
    roles::aside::has_heavy_material,
    share::Seed,
};

/// What to deal for.
pub(in crate::roles) struct Supply<'a> {
    pub(in crate::roles) manifest: &'a Manifest,
    /// The dealer's share of the model, if its weights are secret.
    pub(in crate::roles) mask: Option<&'a Model>,
    pub(in crate::roles) model: Digest,
    pub(in crate::roles) protocol: Protocol,
    pub(in crate::roles) batch: usize,
}

/// A query for whose input every party is ready.
pub(in crate::roles) struct Supplied {
    pub(in crate::roles) ticket: Ticket,
    /// All the bytes that are dealt, seeds included, whether or not they have been yet.
    pub(in crate::roles) payload_bytes: u64,
    pub(in crate::roles) lines: Lines,
    /// Under `checked`, the seed of the client's masks.
    pub(in crate::roles) masks: Option<Seed>,
}

/// The dealer's streams to the parties.
pub(in crate::roles) enum Lines {
    /// They have carried all the corrections.
    Dealt(Vec<Stream>),
    Streaming(Box<Streaming>),
}

impl Supply<'_> {
    /// Deals [ahead](Self::ahead), unless the query is too large for that or a party finds it so. Each try has its own
    /// ticket and seeds.
    pub(in crate::roles) async fn either_way(
        &self,
        connections: &[Connection],
        request: impl Fn(&Ticket, usize, Seed) -> Request,
    ) -> Result<Supplied> {
        let refusal = match self.manifest.needs_streaming(self.protocol, self.batch) {
            true => None,
            false => match self.ahead(connections, &request).await {
                Err(refusal) if says(&refusal, wire::TOO_LARGE) && self.protocol != Protocol::Checked => Some(refusal),
                outcome => return outcome,
            },
        };
        match (self.streamed(connections).await, refusal) {
            // A party of the first release does not know streaming.
            (Err(error), Some(refusal)) if says(&error, "malformed") => Err(refusal),
            (Err(error), None) if says(&error, "malformed") => self.ahead(connections, &request).await,
            (outcome, _) => outcome,
        }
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
        let masks = (protocol == Protocol::Checked).then_some(own_seed);
        Ok(Supplied { masks, ..self.supplied(ticket, Lines::Dealt(streams)) })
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

/// Whether `error` is a party's refusal with these `words` in it.
pub(super) fn says(error: &Error, words: &str) -> bool {
    matches!(error, Error::Party { reason, .. } if reason.contains(words))
}
