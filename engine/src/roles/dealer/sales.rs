//! How the dealer service answers its clients.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};

use futures::future::OptionFuture;
use quinn::Connection;
use strnn_model::format::Digest;
use strnn_mpc::{error::require, refusal_code::RefusalCode};
use tokio::time::sleep;

use super::{Sale, Service, stocked::Stocked};
use crate::{
    Error, Manifest, Protocol, Result,
    net::{
        Capability, Certificate, Refusal, Stream, attend, dismiss,
        wire::{self, Claimant, Reply, Request},
    },
};

/// A query waits this long while the dealer makes room for it at the parties.
const ROOM_LIMIT: Duration = Duration::from_secs(5);
/// The parties get this long to free what the dealer has given up.
const ROOM_PAUSE: Duration = Duration::from_millis(50);

impl Service {
    /// Serves a client for as long as the settings list it.
    pub(super) async fn receive(self: Arc<Self>, connection: Connection, caller: Certificate) {
        let place = self.visitors.take(1, self.settings().limits.connections.into());
        let mut settings = self.settings.subscribe();
        let service = self.clone();
        let buyer = Claimant::Client(caller.id());
        let own_connection = connection.clone();
        let respond = move |request, mut stream: Stream| {
            let service = service.clone();
            let connection = own_connection.clone();
            async move {
                match service.respond(request, buyer).await {
                    Ok(reply) => drop(wire::send(&mut stream.send, &reply).await),
                    Err(refusal) => stream.refuse(&connection, refusal).await,
                }
            }
        };
        tokio::select! {
            biased;
            _ = async { settings.wait_for(|settings| !settings.clients.admits(&caller)).await.is_ok() } => dismiss(&connection, &caller),
            () = attend(&connection, place.is_some(), respond) => {}
        }
    }

    async fn respond(&self, request: Result<Request, Refusal>, buyer: Claimant) -> Result<Reply, Refusal> {
        match request? {
            Request::Capabilities => Ok(Reply::Capabilities(Capability::OWN.into())),
            Request::Ticket { model, protocol, batch } => {
                let (Sale { ticket, delivery, masks }, _) =
                    self.sell(model, protocol, batch, buyer, |_| Ok(())).await?;
                Ok(match masks {
                    Some(seed) => Reply::CheckedTicket(ticket, delivery, seed),
                    None => Reply::Ticket(ticket, delivery),
                })
            }
            _ => Err("is not a party; check the addresses".into()),
        }
    }

    /// Gives a ticket that only `buyer` can spend, from stock if there is one. It also gives the model's manifest,
    /// which must pass `check_model`.
    pub(crate) async fn sell(
        &self,
        model: Digest,
        protocol: Protocol,
        batch: usize,
        buyer: Claimant,
        check_model: impl FnOnce(&Manifest) -> Result<(), Refusal>,
    ) -> Result<(Sale, Arc<Manifest>), Refusal> {
        let start = Instant::now();
        let sale = async {
            if self.stopping.load(Relaxed) {
                return Err(Refusal::busy("is shutting down"));
            }
            let manifest = self.manifest(model).await.map_err(relay)?;
            check_model(&manifest)?;
            manifest.check_protocol(protocol).map_err(relay)?;
            require!((1..=manifest.largest_batch(protocol)).contains(&batch), "finds a batch of {batch} too large");
            let _place =
                self.dealing.take(1, self.settings().limits.queries.into()).ok_or_else(|| Refusal::busy("is busy"))?;
            let fits =
                |stocked: &mut Stocked| (stocked.sale.ticket.protocol, stocked.sale.ticket.batch) == (protocol, batch);
            let (stocked, bytes) =
                self.shelves().by_model.get_mut(&model).map_or((None, 0), |shelf| {
                    (shelf.ready.pop_front_if(fits), shelf.query_bytes.saturating_mul(batch))
                });
            let stocked = match stocked {
                Some(stocked) => stocked,
                None => self.deal_now(&manifest, model, protocol, batch, bytes).await.map_err(relay)?,
            };
            let sold = stocked.sale.clone();
            self.see_through(stocked, buyer, bytes);
            Ok((sold, manifest))
        };
        sale.await.inspect(|_| self.counters.served(start.elapsed())).inspect_err(|refusal| {
            tracing::warn!(%refusal, "refused a request");
            self.counters.refused(refusal);
        })
    }

    /// Deals for a client that waits. Stock and unused tickets give way to its material, of about so many `bytes`.
    async fn deal_now(
        &self,
        manifest: &Manifest,
        model: Digest,
        protocol: Protocol,
        batch: usize,
        bytes: usize,
    ) -> Result<Stocked> {
        let start = Instant::now();
        let mut waiting = None;
        loop {
            match self.deal(manifest, model, protocol, batch, true).await {
                Err(error) if error.code() == RefusalCode::StockFull && start.elapsed() < ROOM_LIMIT => {
                    waiting.get_or_insert_with(|| self.awaiting_room.count_one());
                    self.shelves().make_room(bytes.max(1));
                    sleep(ROOM_PAUSE).await;
                }
                outcome => return outcome,
            }
        }
    }

    /// Keeps the material of a ticket at the parties until it is spent or must lapse.
    fn see_through(&self, stocked: Stocked, buyer: Claimant, bytes: usize) {
        // The dealer cannot tell whether a streamed query has begun, so the parties let those tickets lapse.
        let lapse = (!stocked.is_streamed()).then(|| self.shelves().note_sold(bytes));
        let counted = self.tickets.count_one();
        let spent = self.spent.clone();
        tokio::spawn(async move {
            tokio::select! {
                () = stocked.see_through(buyer) => {}
                Some(_) = OptionFuture::from(lapse) => {}
            }
            drop(counted);
            spent.notify_one();
        });
    }
}

/// Passes a failure of the dealing on to the client.
fn relay(error: Error) -> Refusal {
    let Error::Party { index, reason, temporary, code, .. } = error else {
        return format!("cannot deal: {error}").into();
    };
    // Other codes, such as that of a lost link, would be taken to speak of the dealer.
    let is_about_query =
        matches!(code, RefusalCode::OtherModel | RefusalCode::NeedsChecked | RefusalCode::TooLarge | RefusalCode::Busy);
    let code = if is_about_query { code } else { RefusalCode::Other };
    Refusal { temporary, ..Refusal::new(code, format!("cannot deal: party {index} {reason}")) }
}
