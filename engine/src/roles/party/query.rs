//! One query at a party: take the material, meet the peers, compute, answer.

use std::{io::ErrorKind, sync::Arc};

use futures::future::try_join;
use quinn::{RecvStream, SendStream};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::{Server, from_client};
use crate::{
    Manifest, Model, Protocol,
    error::require,
    net::{
        Certificate, Joined,
        wire::{self, Counts, Refusal, Reply, Ticket},
    },
    plan::Query,
    protocol::{LinkError, Material, Party, Traffic, pieces},
    share::{Prg, Seed, Shares},
};

/// Less work than this, about 20 ms, stays on the thread that serves the links: a hand-off would cost more than
/// the links lose by waiting.
const INLINE_WORK: u64 = 200_000_000;

pub(super) struct Call<'a> {
    pub(super) ticket: Ticket,
    /// The number that the client takes this party to have.
    pub(super) party: usize,
    pub(super) seed: Seed,
    pub(super) client: &'a Certificate,
    pub(super) send: &'a mut SendStream,
    pub(super) receive: &'a mut RecvStream,
}

impl Server {
    pub(super) async fn query(&self, call: Call<'_>) -> Result<(), Refusal> {
        let Call { ticket, party, seed, client, send, receive } = call;
        let model = self.admit(&ticket, party)?;
        let manifest = model.manifest();
        let joining = self.mesh.join(&ticket, client.fingerprint());
        let (joined, material) = try_join(joining, expand(manifest, &ticket, party, &seed, receive)).await?;
        let query = Query::new(model, ticket.protocol, ticket.batch, material, &Seed::public(ticket.id));
        let mut answer =
            Shares(joined.zero_shares(ticket.batch * manifest.answer_size(), u64::wrapping_add, u64::wrapping_sub));
        from_client(wire::send(send, &Reply::Ready)).await?;

        let input = from_client(wire::receive_words(receive, ticket.batch * manifest.interface().input.size())).await?;
        let traffic =
            Traffic { transcript: self.settings.transcript.as_ref().map(|_| Vec::new()), ..Traffic::default() };
        let computing = compute(model.clone(), query, joined, traffic, Shares(input));
        let is_light = manifest.work() * ticket.batch as u64 <= INLINE_WORK;
        let (shares, traffic, udp_bytes) = if is_light { computing.await } else { on_own_thread(computing).await? }?;
        if let (Some(kept), Some(opened)) = (&self.settings.transcript, traffic.transcript) {
            kept.lock().unwrap_or_else(std::sync::PoisonError::into_inner).extend(opened);
        }

        answer.add(&shares);
        let counts = Counts { rounds: traffic.rounds, payload_bytes: traffic.bytes_received, udp_bytes };
        let mut reply = wire::frame(&Reply::Answer(counts));
        reply.extend_from_slice(bytemuck::cast_slice(&answer.0));
        from_client(AsyncWriteExt::write_all(send, &reply)).await
    }

    fn admit(&self, ticket: &Ticket, party: usize) -> Result<&Arc<Model>, Refusal> {
        let (index, parties) = (self.mesh.index(), self.mesh.parties());
        require!(
            (party, ticket.parties) == (index, parties),
            "is party {index} of {parties}; list the parties as they list each other"
        );
        require!(
            ticket.protocol != Protocol::Str || self.settings.allows_str,
            "does not allow the protocol str, which reveals the input"
        );
        let model = self.model(&ticket.model)?;
        let largest = model.manifest().largest_batch(ticket.protocol);
        require!(
            (1..=largest).contains(&ticket.batch),
            "finds a batch of {} too large; send 1 to {largest}",
            ticket.batch
        );
        Ok(model)
    }
}

/// This party's shares of all material, from its seed and from the corrections that arrive on `stream`.
async fn expand(
    manifest: &Manifest,
    ticket: &Ticket,
    party: usize,
    seed: &Seed,
    stream: &mut RecvStream,
) -> Result<Vec<Material>, Refusal> {
    let mut material: Vec<Material> = manifest.layers().iter().map(|_| Material::default()).collect();
    let (mut prg, mut corrections) = (Prg::new(seed), Vec::new());
    for piece in pieces(manifest.orders(ticket.protocol, ticket.batch), ticket.parties) {
        let holds = piece.holder == party;
        if holds {
            corrections.resize(piece.order.dealt_bytes(), 0);
            from_client(AsyncReadExt::read_exact(stream, &mut corrections)).await?;
        }
        piece.expand(&mut prg, holds.then_some(&corrections), &mut material[piece.order.layer]);
        tokio::task::coop::consume_budget().await;
    }
    Ok(material)
}

async fn compute(
    model: Arc<Model>,
    query: Query,
    mut joined: Joined,
    mut traffic: Traffic,
    input: Shares,
) -> Result<(Shares, Traffic, u64), Refusal> {
    let party = Party::new(joined.link.index);
    match party.drive(&mut joined.link, &mut traffic, query.execute(&model, &party, input)).await {
        Ok(shares) => Ok((shares, traffic, joined.udp_bytes())),
        Err(LinkError { peer, cause }) if cause.kind() == ErrorKind::NotConnected => Err(Refusal::Lost(peer)),
        Err(LinkError { peer, .. }) => Err(Refusal::Abandoned(peer)),
    }
}

/// Runs `work` where it cannot keep the links from answering. Dropping this stops it at its next round.
async fn on_own_thread<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> Result<T, Refusal> {
    let (mut sender, result) = tokio::sync::oneshot::channel();
    let runtime = tokio::runtime::Handle::current();
    tokio::task::spawn_blocking(move || {
        runtime.block_on(async {
            tokio::select! {
                biased;
                () = sender.closed() => {}
                outcome = work => drop(sender.send(outcome)),
            }
        });
    });
    Ok(result.await.map_err(|_| "failed while computing; see its log")?)
}
