//! The dealer service. It leaves material at the parties and gives clients the ticket to it. It never sees a share.

use std::{
    collections::VecDeque,
    net::UdpSocket,
    sync::{
        Arc, Mutex, MutexGuard,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use futures::future::{BoxFuture, OptionFuture};
use hyper::StatusCode;
use quinn::Connection;
use serde_json::json;
use tokio::{
    sync::{Notify, watch},
    time::{sleep, timeout},
};

use super::{
    Supply,
    restock::UNREACHED,
    shelves::{Shelf, Shelves},
    stocked::{Sale, Stocked, TICKET_LIFE},
};
use crate::{
    Error, Manifest, Model, Protocol, Result,
    error::require,
    format::Digest,
    net::{
        Admit, Capability, Capacity, Certificate, Endpoint, Identity, Member, Refusal, Stream, attend, dismiss, http,
        lock,
        wire::{self, Claimant, Reply, Request},
    },
    refusal_code::RefusalCode,
    roles::{
        client::group::Group,
        config::DealerLimits,
        monitor::{Counters, Monitored},
        web::{self, Rejection, Version, Web},
    },
};

/// For how long a query waits while the dealer makes room for it at the parties.
const ROOM_LIMIT: Duration = Duration::from_secs(5);
/// How long the parties get to free what the dealer has given up.
const ROOM_PAUSE: Duration = Duration::from_millis(50);

/// All that a reload may change.
pub(in crate::roles) struct Settings {
    pub(in crate::roles) identity: Identity,
    pub(in crate::roles) members: Vec<Member>,
    pub(in crate::roles) clients: Admit,
    pub(in crate::roles) limits: DealerLimits,
    /// The dealer's shares of the models whose weights are secret.
    pub(in crate::roles) masks: Vec<Arc<Model>>,
}

pub(in crate::roles) struct Service {
    settings: watch::Sender<Arc<Settings>>,
    /// Where clients call.
    endpoint: Endpoint,
    /// Where the parties are called from.
    dialler: Endpoint,
    parties: Mutex<Arc<Group>>,
    /// Masks that a reload has replaced. They stay while a party holds their model.
    pub(super) replaced_masks: Mutex<Vec<Arc<Model>>>,
    shelves: Mutex<Shelves>,
    pub(super) spent: Arc<Notify>,
    dealing: Capacity,
    /// Queries for which room is being made. The stock is not refilled meanwhile.
    pub(super) awaiting_room: Capacity,
    tickets: Capacity,
    visitors: Capacity,
    /// Why the last look at the parties found nothing to deal for.
    pub(super) obstacle: Mutex<Option<&'static str>>,
    stopping: AtomicBool,
    counters: Counters,
}

impl Service {
    pub(in crate::roles) fn new(socket: UdpSocket, settings: Settings) -> Result<Arc<Self>> {
        let dialler = Endpoint::new(Endpoint::bind_any()?, settings.identity.clone(), None)?;
        Ok(Arc::new(Self {
            endpoint: Endpoint::new(socket, settings.identity.clone(), Some(settings.clients.clone()))?,
            parties: Mutex::new(Arc::new(Group::new(dialler.clone(), settings.members.clone()))),
            dialler,
            settings: watch::Sender::new(Arc::new(settings)),
            replaced_masks: Mutex::default(),
            shelves: Mutex::default(),
            spent: Arc::default(),
            dealing: Capacity::default(),
            awaiting_room: Capacity::default(),
            tickets: Capacity::default(),
            visitors: Capacity::default(),
            obstacle: Mutex::new(Some(UNREACHED)),
            stopping: AtomicBool::new(false),
            counters: Counters::default(),
        }))
    }

    /// Goes on with other `settings`.
    pub(super) fn apply(&self, settings: Settings) {
        let old = self.settings();
        self.endpoint.set_access(settings.identity.clone(), Some(settings.clients.clone()));
        self.dialler.set_access(settings.identity.clone(), None);
        if (&old.members, &old.identity.certificate) != (&settings.members, &settings.identity.certificate) {
            *lock(&self.parties) = Arc::new(Group::new(self.dialler.clone(), settings.members.clone()));
            // The stock lies with whoever held the old keys.
            self.shelves().by_model.clear();
        }
        let mut replaced = self.held_masks();
        replaced.retain(|mask| settings.masks.iter().all(|new| new.digest() != mask.digest()));
        *lock(&self.replaced_masks) = replaced;
        self.settings.send_replace(Arc::new(settings));
        self.spent.notify_one();
    }

    pub(super) fn settings(&self) -> Arc<Settings> {
        self.settings.borrow().clone()
    }

    pub(super) fn parties(&self) -> Arc<Group> {
        lock(&self.parties).clone()
    }

    pub(super) fn held_masks(&self) -> Vec<Arc<Model>> {
        self.settings().masks.iter().chain(lock(&self.replaced_masks).iter()).cloned().collect()
    }

    /// Serves until it is dropped. It is boxed as a party's `run` is.
    #[inline(never)]
    pub(in crate::roles) fn run(self: Arc<Self>, web: Option<Web>) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            let service = self.clone();
            let api = self.clone();
            let clients = self.endpoint.serve(move |connection, caller| service.clone().receive(connection, caller));
            tokio::join!(clients, self.keep_stock(), Web::serve(web, move |request| api.clone().api(request)));
        })
    }

    pub(super) async fn drain(&self) {
        self.stopping.store(true, Relaxed);
        let finished = async {
            self.dealing.emptied().await;
            self.tickets.emptied().await;
        };
        timeout(2 * TICKET_LIFE, finished).await.ok();
    }

    pub(super) async fn close(&self) {
        tokio::join!(self.endpoint.close(), self.dialler.close());
    }

    async fn api(self: Arc<Self>, request: http::Request) -> Result<http::Response, Rejection> {
        let (protocol, version, model) = match web::posted_to(&request, "checked-tickets") {
            Some((version @ Version::V2, model)) => (Protocol::Checked, version, model),
            _ => {
                let (version, model) = web::posted_to(&request, "tickets").ok_or(Rejection::not_found("route"))?;
                (Protocol::Sealed, version, model)
            }
        };
        web::body(request, 0).await?;
        let Sale { ticket, delivery, masks } = self.sell(model, protocol, 1, Claimant::Http, Some(version)).await?;
        let mut reply = json!({"id": hex::encode(ticket.id), "dealt_bytes": delivery.payload_bytes});
        // Browsers cannot run our generator, so they get the masks and not their seed.
        if let Some(seed) = masks {
            let masks = self.manifest(model).await.map_err(relay)?.client_masks(&seed, 1);
            reply["input_masks"] = hex::encode(bytemuck::cast_slice::<u64, u8>(&masks.input.0)).into();
            reply["answer_masks"] = hex::encode(bytemuck::cast_slice::<u64, u8>(&masks.answer.0)).into();
        }
        Ok(web::json(StatusCode::OK, &reply))
    }

    /// Serves a client for as long as the settings list it.
    async fn receive(self: Arc<Self>, connection: Connection, caller: Certificate) {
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
                let Sale { ticket, delivery, masks } = self.sell(model, protocol, batch, buyer, None).await?;
                Ok(match masks {
                    Some(seed) => Reply::CheckedTicket(ticket, delivery, seed),
                    None => Reply::Ticket(ticket, delivery),
                })
            }
            _ => Err("is not a party; check the addresses".into()),
        }
    }

    /// Gives a ticket that only `buyer` can spend, from stock if there is one. `api` is set for a caller over HTTP.
    async fn sell(
        &self,
        model: Digest,
        protocol: Protocol,
        batch: usize,
        buyer: Claimant,
        api: Option<Version>,
    ) -> Result<Sale, Refusal> {
        let start = Instant::now();
        let sale = async {
            if self.stopping.load(Relaxed) {
                return Err(Refusal::busy("is shutting down"));
            }
            let manifest = self.manifest(model).await.map_err(relay)?;
            api.map_or(Ok(()), |version| version.check_serves(&manifest))?;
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
            Ok(sold)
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

    pub(super) async fn manifest(&self, model: Digest) -> Result<Arc<Manifest>> {
        if let Some(shelf) = self.shelves().by_model.get(&model) {
            return Ok(shelf.manifest.clone());
        }
        let parties = self.parties();
        let manifest = parties.manifest(model).await?;
        // This guess holds until a party says how much room a query takes.
        let query_bytes = manifest.predict(Protocol::Sealed, parties.parties(), 1).offline_bytes as usize;
        let shelf = Shelf { manifest, query_bytes, ready: VecDeque::new() };
        Ok(self.shelves().by_model.entry(model).or_insert(shelf).manifest.clone())
    }

    /// Deals one query. Only one that `is_sold` may be streamed, as a stream that nobody claims soon lapses.
    pub(super) async fn deal(
        &self,
        manifest: &Manifest,
        model: Digest,
        protocol: Protocol,
        batch: usize,
        is_sold: bool,
    ) -> Result<Stocked> {
        let mask = self.held_masks().into_iter().find(|mask| mask.digest() == model);
        if mask.is_none() && manifest.has_secret_weights() {
            return Err(Error::InvalidSetting(
                "the model's weights are secret; start the dealer with the .dealer.strnn file of the same sharing"
                    .into(),
            ));
        }
        let group = &self.parties();
        Stocked::new(Supply { group, manifest, mask: mask.as_deref(), model, protocol, batch }, is_sold).await
    }

    /// The shelves, less what the parties have lost or used.
    pub(super) fn shelves(&self) -> MutexGuard<'_, Shelves> {
        let mut shelves = lock(&self.shelves);
        shelves.tidy();
        shelves
    }
}

/// Passes a failure of the dealing on to the client.
fn relay(error: Error) -> Refusal {
    let Error::Party { index, reason, temporary, code } = error else { return format!("cannot deal: {error}").into() };
    // Other codes, such as that of a lost link, would be taken to speak of the dealer.
    let is_about_query =
        matches!(code, RefusalCode::OtherModel | RefusalCode::NeedsChecked | RefusalCode::TooLarge | RefusalCode::Busy);
    let code = if is_about_query { code } else { RefusalCode::Other };
    Refusal { temporary, ..Refusal::new(code, format!("cannot deal: party {index} {reason}")) }
}

impl Monitored for Service {
    fn unreadiness(&self) -> Option<&'static str> {
        if self.stopping.load(Relaxed) { Some("it is shutting down") } else { *lock(&self.obstacle) }
    }

    fn counters(&self) -> &Counters {
        &self.counters
    }

    fn gauges(&self) -> Vec<(&'static str, &'static str, usize)> {
        let stock = self.shelves().by_model.values().map(|shelf| shelf.ready.len()).sum();
        vec![
            (
                "queries_active",
                "Queries being dealt or awaiting their client",
                self.dealing.used() + self.tickets.used(),
            ),
            ("stock_queries", "Queries whose material is ready at the parties", stock),
        ]
    }
}
