//! A party: it holds the weights, keeps its links up, and serves queries.

mod admission;
mod api;
mod deployed;
mod material;
mod query;
mod quota;
mod stock;
mod streamed;

use std::{
    net::{SocketAddr, UdpSocket},
    sync::{Arc, Mutex},
    time::Duration,
};

use admission::Admission;
pub use deployed::serve_party;
use futures::future::BoxFuture;
use quinn::Connection;
pub(super) use quota::Quota;
use stock::Stock;
use tokio::{sync::Semaphore, time::timeout};

use super::{
    config::Limits,
    monitor::{Counters, Monitored},
    web::Web,
};
use crate::{
    Model, Opened, Protocol, Result,
    format::Digest,
    net::{
        Admit, Certificate, Endpoint, Identity, Member, Mesh, Stream, attend, from_caller,
        wire::{self, FirstManifest, Offer, Refusal, Reply, Request},
    },
};

pub(super) struct Settings {
    pub(super) index: usize,
    pub(super) identity: Identity,
    pub(super) members: Vec<Member>,
    pub(super) dealer: Option<Certificate>,
    pub(super) clients: Admit,
    pub(super) models: Vec<(String, Arc<Model>)>,
    pub(super) allows_str: bool,
    pub(super) allows_client_dealing: bool,
    pub(super) quota: Quota,
    pub(super) limits: Limits,
    /// Where to keep what is opened. Only a local cluster has one.
    pub(super) transcript: Option<Arc<Mutex<Vec<Opened>>>>,
}

pub(super) struct Server {
    settings: Settings,
    offers: Vec<Offer>,
    endpoint: Endpoint,
    mesh: Arc<Mesh>,
    admission: Admission,
    stock: Stock,
    visitors: Semaphore,
    counters: Counters,
    /// This party's part of the machine, which parties on loopback share.
    cores: usize,
}

impl Server {
    pub(super) fn new(socket: UdpSocket, settings: Settings) -> Result<Arc<Self>> {
        let mut admit = settings.clients.clone();
        if let Admit::Only(certificates) = &mut admit {
            certificates
                .extend(settings.members.iter().map(|member| &member.certificate).chain(&settings.dealer).cloned());
        }
        let admission = Admission::new(settings.limits);
        let neighbours = settings
            .members
            .iter()
            .filter(|member| member.address.parse().is_ok_and(|address: SocketAddr| address.ip().is_loopback()));
        let offer = |(name, model): &(String, Arc<Model>)| Offer {
            name: name.clone(),
            digest: model.digest(),
            largest_batch: [Protocol::Sealed, Protocol::Str]
                .map(|protocol| admission.largest_batch(model, protocol, settings.members.len())),
        };
        Ok(Arc::new(Self {
            offers: settings.models.iter().map(offer).collect(),
            endpoint: Endpoint::new(socket, settings.identity.clone(), Some(admit))?,
            mesh: Mesh::new(settings.index, settings.members.clone()),
            admission,
            stock: Stock::default(),
            visitors: Semaphore::new(settings.limits.connections.into()),
            counters: Counters::default(),
            cores: std::thread::available_parallelism().map_or(1, usize::from) / neighbours.count().max(1),
            settings,
        }))
    }

    pub(super) async fn connected(&self) {
        self.mesh.connected().await;
    }

    /// Serves until it is dropped. The box keeps it from being compiled again in each crate that awaits it.
    #[inline(never)]
    pub(super) fn run(self: Arc<Self>, web: Option<Web>) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            let (server, api) = (self.clone(), self.clone());
            let links = self
                .mesh
                .serve(&self.endpoint, move |connection, certificate| server.clone().receive(connection, certificate));
            tokio::join!(links, Web::serve(web, move |request| api.clone().api(request)));
        })
    }

    async fn receive(self: Arc<Self>, connection: Connection, caller: Certificate) {
        let is_dealer = self.settings.dealer.as_ref() == Some(&caller);
        if !is_dealer && !self.settings.clients.admits(&caller) {
            return connection.close(0u32.into(), b"does not list this client");
        }
        let (place, server) = (self.visitors.try_acquire(), self.clone());
        let (has_room, name) = (is_dealer || place.is_ok(), format!("{caller:?}"));
        let dealer = is_dealer.then(|| connection.clone());
        attend(&connection, has_room, move |request, mut stream| {
            let (server, caller, name) = (server.clone(), caller.clone(), name.clone());
            let dealer = dealer.clone();
            async move {
                if let Err(refusal) = server.respond(request, &mut stream, &caller, dealer).await {
                    tracing::warn!(caller = name, ?refusal, "refused a request");
                    server.counters.refused(&refusal);
                    stream.refuse(refusal).await;
                }
            }
        })
        .await;
    }

    /// `dealer` is the caller's connection, if the caller is the dealer service.
    async fn respond(
        &self,
        request: Result<Request, Refusal>,
        stream: &mut Stream,
        caller: &Certificate,
        dealer: Option<Connection>,
    ) -> Result<(), Refusal> {
        let reply = match (request?, dealer.is_some()) {
            (Request::Models, _) => Reply::Models(self.offers.clone()),
            (Request::Manifest(digest), _) => {
                let manifest = FirstManifest::of(self.model(&digest)?.manifest());
                Reply::Manifest(Box::new(manifest.ok_or("serves a model that this client cannot read; upgrade strnn")?))
            }
            (Request::Describe(digest), _) => {
                let json = serde_json::to_string(&**self.model(&digest)?.manifest());
                Reply::Description(json.map_err(|_| "cannot describe its model")?)
            }
            (Request::Query { ticket, party, seed }, false) => {
                return self.in_time(self.query(&ticket, party, seed, caller, stream)).await;
            }
            (Request::Stock { ticket, .. }, true) if self.model(&ticket.model)?.manifest().is_guarded() => {
                return Err("guards this model, which the dealer's release cannot deal for; upgrade the dealer".into());
            }
            (Request::Stock { ticket, party, seed } | Request::GuardedStock { ticket, party, seed }, true) => {
                return self.keep_stock(ticket, party, &seed, stream).await;
            }
            (Request::Streamed { ticket, party, seed }, _) => {
                return self.receive_streamed(ticket, party, &seed, stream, dealer).await;
            }
            (Request::Query { .. }, true) => return Err("takes no queries from its dealer; use a client's key".into()),
            (Request::Stock { .. } | Request::GuardedStock { .. }, false) => {
                return Err("keeps material only from the dealer in its config".into());
            }
            (Request::Ticket { .. }, _) => return Err("is a party, not the dealer; check the addresses".into()),
        };
        from_caller(wire::send(&mut stream.send, &reply)).await
    }

    async fn in_time<T>(&self, work: impl Future<Output = Result<T, Refusal>>) -> Result<T, Refusal> {
        let limit = self.settings.limits.query_seconds;
        timeout(Duration::from_secs(limit.into()), work)
            .await
            .map_err(|_| format!("ends a query after {limit} s; send fewer inputs at a time"))?
    }

    fn model(&self, digest: &Digest) -> Result<&Arc<Model>, Refusal> {
        let found = self.settings.models.iter().find(|(_, model)| model.digest() == *digest);
        Ok(&found.ok_or("holds a different model; give every party the same file, or shares of one sharing")?.1)
    }
}

impl Monitored for Server {
    fn is_ready(&self) -> bool {
        !self.admission.is_closed() && self.mesh.peers_connected() + 1 == self.mesh.parties()
    }

    fn counters(&self) -> &Counters {
        &self.counters
    }

    fn gauges(&self) -> Vec<(&'static str, &'static str, usize)> {
        vec![
            ("peers_connected", "Other parties with a live link.", self.mesh.peers_connected()),
            ("queries_active", "Queries being served.", self.admission.active()),
            ("memory_reserved_bytes", "Memory set aside for those and for stock.", self.admission.reserved()),
            ("stock_queries", "Queries whose material the dealer service has left here.", self.stock.len()),
        ]
    }
}
