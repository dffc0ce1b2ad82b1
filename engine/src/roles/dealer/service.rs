//! The dealer service. It leaves material at the parties and gives clients the ticket to it. It never sees a share.

use std::{
    collections::{HashMap, VecDeque},
    net::UdpSocket,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use futures::future::BoxFuture;
use hyper::StatusCode;
use quinn::Connection;
use serde_json::json;
use tokio::{
    sync::{Notify, Semaphore},
    time::timeout,
};

use super::{
    Supply,
    stocked::{Stocked, TICKET_LIFE},
};
use crate::{
    Error, Manifest, Model, Protocol, Result,
    error::require,
    format::Digest,
    net::{
        Admit, Endpoint, Identity, Member, attend, http,
        wire::{self, Delivery, Refusal, Reply, Request, Ticket},
    },
    roles::{
        client::group::Group,
        config::DealerLimits,
        monitor::{Counters, Monitored},
        web::{self, Rejection, Version, Web},
    },
};

/// How often the parties' models and the stock are looked at when nothing prompts it.
const RESTOCK_PAUSE: Duration = Duration::from_millis(500);

pub(in crate::roles) struct Settings {
    pub(in crate::roles) identity: Identity,
    pub(in crate::roles) members: Vec<Member>,
    pub(in crate::roles) clients: Admit,
    pub(in crate::roles) limits: DealerLimits,
    /// The dealer's shares of the models whose weights are secret.
    pub(in crate::roles) masks: Vec<Model>,
}

pub(in crate::roles) struct Service {
    endpoint: Endpoint,
    parties: Group,
    limits: DealerLimits,
    masks: Vec<Model>,
    shelves: Mutex<HashMap<Digest, Shelf>>,
    spent: Arc<Notify>,
    orders: Arc<Semaphore>,
    visitors: Semaphore,
    reaches_parties: AtomicBool,
    stopping: AtomicBool,
    counters: Counters,
}

struct Shelf {
    manifest: Arc<Manifest>,
    /// For one input under `sealed`.
    ready: VecDeque<Stocked>,
}

impl Service {
    pub(in crate::roles) fn new(socket: UdpSocket, settings: Settings) -> Result<Arc<Self>> {
        let Settings { identity, members, clients, limits, masks } = settings;
        Ok(Arc::new(Self {
            endpoint: Endpoint::new(socket, identity.clone(), Some(clients))?,
            parties: Group::new(Endpoint::new(Endpoint::bind_any()?, identity, None)?, members),
            limits,
            masks,
            shelves: Mutex::default(),
            spent: Arc::default(),
            orders: Arc::new(Semaphore::new(limits.queries.into())),
            visitors: Semaphore::new(limits.connections.into()),
            reaches_parties: AtomicBool::new(false),
            stopping: AtomicBool::new(false),
            counters: Counters::default(),
        }))
    }

    /// Serves until it is dropped. It is boxed as a party's `run` is.
    #[inline(never)]
    pub(in crate::roles) fn run(self: Arc<Self>, web: Option<Web>) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            let (service, api) = (self.clone(), self.clone());
            let clients = self.endpoint.serve(move |connection, _| service.clone().receive(connection));
            tokio::join!(clients, self.keep_stock(), Web::serve(web, move |request| api.clone().api(request)));
        })
    }

    pub(super) async fn drain(&self) {
        self.stopping.store(true, Relaxed);
        timeout(2 * TICKET_LIFE, self.orders.acquire_many(self.limits.queries.into())).await.ok();
    }

    pub(super) async fn close(&self) {
        tokio::join!(self.endpoint.close(), self.parties.close());
    }

    async fn api(self: Arc<Self>, request: http::Request) -> Result<http::Response, Rejection> {
        let (version, model) = web::posted_to(&request, "tickets").ok_or(Rejection::not_found("route"))?;
        web::body(request, 0).await?;
        let (ticket, delivery) = self.sell(model, Protocol::Sealed, 1, Some(version)).await?;
        Ok(web::json(StatusCode::OK, &json!({"id": hex::encode(ticket.id), "dealt_bytes": delivery.payload_bytes})))
    }

    async fn receive(self: Arc<Self>, connection: Connection) {
        let (place, service) = (self.visitors.try_acquire(), self.clone());
        attend(&connection, place.is_ok(), move |request, mut stream| {
            let service = service.clone();
            async move {
                let sold = match request {
                    Ok(Request::Ticket { model, protocol, batch }) => service.sell(model, protocol, batch, None).await,
                    Ok(_) => Err("is not a party; check the addresses".into()),
                    Err(refusal) => Err(refusal),
                };
                match sold {
                    Ok((ticket, delivery)) => {
                        drop(wire::send(&mut stream.send, &Reply::Ticket(ticket, delivery)).await)
                    }
                    Err(refusal) => stream.refuse(refusal).await,
                }
            }
        })
        .await;
    }

    /// A ticket that nobody else gets, from stock if there is one. `api` is set for a caller over HTTP.
    async fn sell(
        &self,
        model: Digest,
        protocol: Protocol,
        batch: usize,
        api: Option<Version>,
    ) -> Result<(Ticket, Delivery), Refusal> {
        let start = Instant::now();
        let sale = async {
            let busy = |why: &str| Refusal::Later(format!("is {why}; try again"));
            if self.stopping.load(Relaxed) {
                return Err(busy("shutting down"));
            }
            let place = self.orders.clone().try_acquire_owned().map_err(|_| busy("busy"))?;
            let manifest = self.manifest(model).await.map_err(relay)?;
            api.map_or(Ok(()), |version| version.check_serves(&manifest))?;
            require!((1..=manifest.largest_batch(protocol)).contains(&batch), "finds a batch of {batch} too large");
            let ready = (protocol, batch) == (Protocol::Sealed, 1);
            let stocked = match self.with_stock(model, |stock| stock.pop_front_if(|_| ready)).flatten() {
                Some(stocked) => stocked,
                None => self.deal(&manifest, model, protocol, batch, true).await.map_err(relay)?,
            };
            let sold = (stocked.ticket.clone(), stocked.delivery);
            let spent = self.spent.clone();
            tokio::spawn(async move {
                stocked.see_through().await;
                drop(place);
                spent.notify_one();
            });
            Ok(sold)
        };
        sale.await.inspect(|_| self.counters.served(start.elapsed())).inspect_err(|refusal| {
            tracing::warn!(?refusal, "refused a request");
            self.counters.refused(refusal);
        })
    }

    async fn manifest(&self, model: Digest) -> Result<Arc<Manifest>> {
        if let Some(shelf) = self.shelves().get(&model) {
            return Ok(shelf.manifest.clone());
        }
        let manifest = self.parties.manifest(model).await?;
        Ok(self.shelves().entry(model).or_insert(Shelf { manifest, ready: VecDeque::new() }).manifest.clone())
    }

    /// Deals one query. Only one that `is_sold` may be streamed, as a stream that nobody claims soon lapses.
    async fn deal(
        &self,
        manifest: &Manifest,
        model: Digest,
        protocol: Protocol,
        batch: usize,
        is_sold: bool,
    ) -> Result<Stocked> {
        let mask = self.masks.iter().find(|mask| mask.digest() == model);
        if mask.is_none() && manifest.has_secret_weights() {
            return Err(Error::InvalidSetting(
                "the model's weights are secret; start the dealer with the .dealer.strnn file of the same sharing"
                    .into(),
            ));
        }
        let supply = Supply { manifest, mask, model, protocol, batch };
        Stocked::new(supply, self.parties.connections().await?, is_sold).await
    }

    async fn keep_stock(&self) {
        let mut last_complaint = None;
        loop {
            let complaint = self.restock().await.err().map(|error| error.to_string());
            if complaint != last_complaint {
                match &complaint {
                    Some(why) => tracing::warn!("cannot restock: {why}"),
                    None => tracing::info!("restocked"),
                }
            }
            last_complaint = complaint;
            timeout(RESTOCK_PAUSE, self.spent.notified()).await.ok();
        }
    }

    async fn restock(&self) -> Result<()> {
        let offers = self.parties.offers().await;
        self.reaches_parties.store(offers.is_ok(), Relaxed);
        let offers = offers?.swap_remove(0);
        self.shelves().retain(|model, _| offers.iter().any(|offer| offer.digest == *model));
        // One model that the parties refuse must not keep the others out of stock.
        let mut outcome = Ok(());
        for model in offers.iter().map(|offer| offer.digest) {
            let fill = async {
                let manifest = self.manifest(model).await?;
                if manifest.needs_streaming(Protocol::Sealed, 1) {
                    return Ok(());
                }
                while self.with_stock(model, |stock| stock.len() < self.limits.stock.into()) == Some(true) {
                    let stocked = self.deal(&manifest, model, Protocol::Sealed, 1, false).await?;
                    self.with_stock(model, |stock| stock.push_back(stocked));
                }
                Ok(())
            };
            outcome = outcome.and(fill.await);
        }
        outcome
    }

    /// Lets `act` at the stock of `model`, less what a party has lost.
    fn with_stock<T>(&self, model: Digest, act: impl FnOnce(&mut VecDeque<Stocked>) -> T) -> Option<T> {
        let mut shelves = self.shelves();
        let stock = &mut shelves.get_mut(&model)?.ready;
        stock.retain(Stocked::is_intact);
        Some(act(stock))
    }

    fn shelves(&self) -> MutexGuard<'_, HashMap<Digest, Shelf>> {
        self.shelves.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A party's failure, as the dealer tells it to the client.
fn relay(error: Error) -> Refusal {
    let why = format!("cannot deal: {error}");
    if error.is_temporary() { Refusal::Later(why) } else { Refusal::Other(why) }
}

impl Monitored for Service {
    fn is_ready(&self) -> bool {
        self.reaches_parties.load(Relaxed) && !self.stopping.load(Relaxed)
    }

    fn counters(&self) -> &Counters {
        &self.counters
    }

    fn gauges(&self) -> Vec<(&'static str, &'static str, usize)> {
        let stock =
            self.shelves().values().flat_map(|shelf| &shelf.ready).filter(|stocked| stocked.is_intact()).count();
        vec![
            (
                "queries_active",
                "Queries being dealt or awaiting their client.",
                usize::from(self.limits.queries) - self.orders.available_permits(),
            ),
            ("stock_queries", "Queries whose material is ready at the parties.", stock),
        ]
    }
}
