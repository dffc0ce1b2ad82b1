//! One query at a party: take the material, meet the peers, compute, answer.

use std::{
    io::ErrorKind,
    sync::Arc,
    time::{Duration, Instant},
};

use futures::future::try_join;
use quinn::RecvStream;
use tokio::{
    io::AsyncWriteExt,
    sync::{OwnedSemaphorePermit, oneshot},
};

use super::{Server, admission::Budget};
use crate::{
    Model, Protocol,
    error::require,
    net::{
        Certificate, Joined, Stream, from_caller,
        wire::{self, Counts, Refusal, Reply, Ticket},
    },
    protocol::{LinkError, Material, Party, Traffic, pieces},
    roles::aside::{INLINE_WORK, aside, has_heavy_material},
    runtime::Query,
    setting::Setting,
    share::{Prg, Seed, Shares},
};

/// About the most by which parties on one network drift apart in a round.
const SPIN: Duration = Duration::from_millis(1);

/// This party's shares of a query's material, and the memory set aside for the query.
pub(super) struct Dealt {
    protocol: Protocol,
    /// The material of each layer.
    material: Vec<Material>,
    memory: OwnedSemaphorePermit,
    /// Dropped with the material, for whoever waits for that.
    pub(super) receipt: Option<oneshot::Sender<()>>,
}

impl Server {
    /// Serves a client's stream. With a `seed`, the client deals.
    pub(super) async fn query(
        &self,
        ticket: &Ticket,
        party: usize,
        seed: Option<Seed>,
        client: &Certificate,
        stream: &mut Stream,
    ) -> Result<(), Refusal> {
        let (Stream { send, receive }, start) = (stream, Instant::now());
        // Taken first, so that a query which is turned away frees its ticket.
        let source = seed.ok_or_else(|| self.stock.take(ticket.id));
        let (model, _place) = (self.check(ticket, party)?, self.admission.enter()?);
        let quota = self.reserve_quota(client, ticket.batch)?;
        let arrivals = async {
            let dealt = match source {
                // Whoever deals knows the mask of secret weights, and can undo a guard with bad material.
                Ok(_) if model.manifest().is_guarded() => Err(format!(
                    "takes material for this model only from the dealer service; use {}",
                    Setting::DealerService
                )
                .into()),
                Ok(_) if !self.settings.allows_client_dealing => Err(super::admission::no_client_dealing()),
                Ok(seed) => self.expand(model, ticket, &seed, &self.admission.memory, receive).await,
                Err(stocked) => stocked.and_then(|(dealt_for, dealt)| {
                    (dealt_for == *ticket).then_some(dealt).ok_or("was dealt for another query under this id".into())
                }),
            }?;
            from_caller(wire::send(send, &Reply::Ready)).await?;
            let size = ticket.batch * model.manifest().interface().input.size();
            Ok((dealt, from_caller(wire::receive_words(receive, size)).await?))
        };
        // The peers meet while the input is on its way, which saves a hop.
        let ((dealt, input), joined) = try_join(arrivals, self.mesh.join(ticket, client.fingerprint())).await?;
        quota.spend();
        let (answer, counts) = self.answer(model, ticket.batch, joined, dealt, Shares(input)).await?;
        let mut reply = zeroize::Zeroizing::new(wire::frame(&Reply::Answer(counts)));
        reply.extend_from_slice(bytemuck::cast_slice(&zeroize::Zeroizing::new(answer.0)));
        from_caller(AsyncWriteExt::write_all(send, &reply)).await?;
        self.note_served(&format!("{client:?}"), ticket, start);
        // A party that is draining must not leave before the answer has arrived.
        send.finish().ok();
        from_caller(async {
            send.stopped().await.ok();
            Ok(())
        })
        .await
    }

    pub(super) fn note_served(&self, client: &str, ticket: &Ticket, start: Instant) {
        self.counters.served(start.elapsed());
        tracing::info!(client, protocol = %ticket.protocol, batch = ticket.batch, ms = start.elapsed().as_millis() as u64, "served a query");
    }

    /// The model of `ticket`, if this party would serve it.
    pub(super) fn check(&self, ticket: &Ticket, party: usize) -> Result<&Arc<Model>, Refusal> {
        let (index, parties) = (self.mesh.index(), self.mesh.parties());
        require!(
            (party, ticket.parties) == (index, parties),
            "is party {index} of {parties}; list the parties as they list each other"
        );
        let is_allowed = ticket.protocol != Protocol::Str || self.settings.allows_str;
        require!(
            is_allowed,
            "does not allow the protocol str, which reveals the input; use sealed, or have every operator set allow_str"
        );
        let model = self.model(&ticket.model)?;
        let largest = self
            .offers
            .iter()
            .find(|offer| offer.digest == ticket.model)
            .map_or(0, |offer| offer.largest_batch(ticket.protocol));
        require!(
            (1..=largest).contains(&ticket.batch),
            "finds a batch of {} too large; send 1 to {largest}",
            ticket.batch
        );
        Ok(model)
    }

    /// Expands this party's shares from its seed and from the corrections that arrive on `stream`.
    pub(super) async fn expand(
        &self,
        model: &Model,
        ticket: &Ticket,
        seed: &Seed,
        budget: &Budget,
        stream: &mut RecvStream,
    ) -> Result<Dealt, Refusal> {
        let manifest = model.manifest();
        self.admission.check_new(ticket.id)?;
        let memory = budget.reserve(manifest.memory(ticket.protocol, ticket.batch))?;
        let mut material: Vec<Material> = manifest.layers().iter().map(|_| Material::default()).collect();
        let mut prg = Prg::new(seed);
        let is_heavy = has_heavy_material(manifest, ticket.batch);
        for piece in pieces(model.orders(ticket.protocol, ticket.batch), ticket.parties) {
            let corrections = match piece.holder == self.mesh.index() {
                true => Some(from_caller(wire::receive_bytes(stream, piece.order.dealt_bytes())).await?),
                false => None,
            };
            (prg, material) = aside(is_heavy, move || {
                piece.store(&mut prg, corrections, &mut material[piece.order.layer]);
                (prg, material)
            })
            .await;
            tokio::task::coop::consume_budget().await;
        }
        Ok(Dealt { protocol: ticket.protocol, material, memory, receipt: None })
    }

    pub(super) async fn answer(
        &self,
        model: &Arc<Model>,
        batch: usize,
        mut joined: Joined,
        dealt: Dealt,
        input: Shares,
    ) -> Result<(Shares, Counts), Refusal> {
        // A sharing of zero, so that the dealer cannot tell this party's share of the answer from the masks.
        let mut answer =
            Shares(joined.zero_shares(batch * model.manifest().answer_size(), u64::wrapping_add, u64::wrapping_sub));
        let traffic =
            Traffic { transcript: self.settings.transcript.as_ref().map(|_| Vec::new()), ..Traffic::default() };
        let is_light = model.manifest().work() * (batch * self.admission.active()) as u64 <= INLINE_WORK;
        joined.link.spin = if is_light { SPIN } else { Duration::ZERO };
        let computing = compute(
            model.clone(),
            batch,
            dealt,
            joined,
            traffic,
            input,
            (self.cores / self.admission.active().max(1)).max(1),
        );
        let (shares, traffic, udp_bytes) = if is_light { computing.await } else { on_own_thread(computing).await? }?;
        if let (Some(kept), Some(opened)) = (&self.settings.transcript, traffic.transcript) {
            kept.lock().unwrap_or_else(std::sync::PoisonError::into_inner).extend(opened);
        }
        answer.add(&shares);
        model.manifest().round_outputs(&mut answer);
        Ok((answer, Counts { rounds: traffic.rounds, payload_bytes: traffic.bytes_received, udp_bytes }))
    }
}

async fn compute(
    model: Arc<Model>,
    batch: usize,
    dealt: Dealt,
    mut joined: Joined,
    mut traffic: Traffic,
    input: Shares,
    threads: usize,
) -> Result<(Shares, Traffic, u64), Refusal> {
    let Dealt { protocol, material, memory: _memory, receipt: _receipt } = dealt;
    let party = Party::new(joined.link.index);
    let query = Query::new(&model, protocol, batch, material, &joined.alarm_seed);
    match party.drive(&mut joined.link, &mut traffic, query.execute(&model, &party, input, threads)).await {
        Ok(Ok(shares)) => Ok((shares, traffic, joined.udp_bytes())),
        Ok(Err(failure)) => Err(failure.to_string().into()),
        Err(LinkError { peer, cause }) if cause.kind() == ErrorKind::NotConnected => Err(Refusal::Lost(peer)),
        Err(LinkError { peer, .. }) => Err(Refusal::Abandoned(peer)),
    }
}

/// Runs `work` where it cannot keep the links from answering. Dropping this stops it at its next round.
async fn on_own_thread<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> Result<T, Refusal> {
    let (mut sender, result) = oneshot::channel();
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
