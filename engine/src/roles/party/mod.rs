//! A party: it holds the weights, keeps its links up, and serves queries.

mod admission;
mod api;
mod deployed;
mod material;
mod query;
mod quota;
mod stock;
mod streamed;
mod versions;

use std::{
    net::{SocketAddr, UdpSocket},
    sync::{Arc, Mutex},
    time::Duration,
};

use admission::Admission;
pub use deployed::{run_party, serve_party};
use futures::future::BoxFuture;
use quinn::Connection;
use quota::Quota;
pub(super) use stock::CLAIM_TIME;
use stock::Stock;
use tokio::{sync::watch, time::timeout};
use versions::Version;

use super::{
    config::{Limits, QuotaConfig},
    monitor::{Counters, Monitored},
    web::Web,
};
use crate::{
    Model, Opened, Result,
    net::{
        Admit, Capability, Capacity, Certificate, Endpoint, Held, Identity, Member, Mesh, Refusal, Stream, attend,
        dismiss, from_caller, legacy,
        wire::{self, Reply, Request},
    },
    refusal_code::RefusalCode,
};

/// All that a reload may change, besides the models.
pub(super) struct Settings {
    pub(super) identity: Identity,
    pub(super) members: Vec<Member>,
    pub(super) dealer: Option<Certificate>,
    pub(super) clients: Admit,
    pub(super) default_model: Option<String>,
    pub(super) allows_str: bool,
    pub(super) requires_checked: bool,
    pub(super) allows_client_dealing: bool,
    pub(super) quota: Option<QuotaConfig>,
    pub(super) limits: Limits,
    /// Where to keep what is opened. Only a local cluster has one.
    pub(super) transcript: Option<Arc<Mutex<Vec<Opened>>>>,
}

impl Settings {
    /// Settings that allow `clients` whatever is safe, within the default limits.
    pub(super) fn new(identity: Identity, members: Vec<Member>, clients: Admit) -> Self {
        Self {
            identity,
            members,
            dealer: None,
            clients,
            default_model: None,
            allows_str: false,
            requires_checked: false,
            allows_client_dealing: true,
            quota: None,
            limits: Limits::default(),
            transcript: None,
        }
    }

    /// Everyone whose handshake is accepted.
    fn callers(&self) -> Admit {
        let mut callers = self.clients.clone();
        if let Admit::Only(certificates) = &mut callers {
            certificates.extend(self.members.iter().map(|member| &member.certificate).chain(&self.dealer).cloned());
        }
        callers
    }

    /// Whether a client can get an answer without the dealer service. It needs a connection and memory for that.
    fn lets_clients_deal(&self) -> bool {
        self.allows_client_dealing && self.limits.memory_mib > 0 && self.limits.connections > 0
    }

    fn is_dealer(&self, caller: &Certificate) -> bool {
        self.dealer.as_ref() == Some(caller)
    }
}

/// A visitor is a client or the dealer service, on one of its connections.
#[derive(Clone)]
struct Visitor {
    connection: Connection,
    certificate: Certificate,
    is_dealer: bool,
}

pub(super) struct Server {
    settings: watch::Sender<Arc<Settings>>,
    /// Those of one name stand together, the newest first.
    versions: Mutex<Vec<Version>>,
    endpoint: Endpoint,
    mesh: Arc<Mesh>,
    admission: Admission,
    quota: Quota,
    stock: Stock,
    visitors: Capacity,
    /// The connections from the dealer service, which keeps one up while it runs.
    dealer_links: Capacity,
    counters: Counters,
    /// This party's part of the machine, which parties on loopback share.
    cores: usize,
}

impl Server {
    /// The party with the number `index`, which serves `models` under their names.
    pub(super) fn new(
        socket: UdpSocket,
        index: usize,
        settings: Settings,
        models: Vec<(String, Arc<Model>)>,
    ) -> Result<Arc<Self>> {
        let is_loopback =
            |member: &&Member| member.address.parse().is_ok_and(|address: SocketAddr| address.ip().is_loopback());
        let neighbours = settings.members.iter().filter(is_loopback).count();
        let settings = Arc::new(settings);
        let server = Self {
            versions: Mutex::default(),
            endpoint: Endpoint::new(socket, settings.identity.clone(), Some(settings.callers()))?,
            mesh: Mesh::new(index, settings.members.clone()),
            admission: Admission::default(),
            quota: Quota::default(),
            stock: Stock::default(),
            visitors: Capacity::default(),
            dealer_links: Capacity::default(),
            counters: Counters::default(),
            cores: std::thread::available_parallelism().map_or(1, usize::from) / neighbours.max(1),
            settings: watch::Sender::new(settings.clone()),
        };
        server.apply(settings, models);
        Ok(Arc::new(server))
    }

    /// Goes on with other `settings` and `models`. Queries in progress keep their places and their model.
    fn apply(&self, settings: Arc<Settings>, models: Vec<(String, Arc<Model>)>) {
        self.endpoint.set_access(settings.identity.clone(), Some(settings.callers()));
        self.mesh.set_members(settings.members.clone());
        self.quota.set_limit(settings.quota);
        self.set_models(models, &settings);
        self.settings.send_replace(settings);
    }

    fn settings(&self) -> Arc<Settings> {
        self.settings.borrow().clone()
    }

    pub(super) async fn connected(&self) {
        self.mesh.connected().await;
    }

    /// Serves until it is dropped. The box keeps it from being compiled again in each crate that awaits it.
    #[inline(never)]
    pub(super) fn run(self: Arc<Self>, web: Option<Web>) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            let server = self.clone();
            let links = self
                .mesh
                .serve(&self.endpoint, move |connection, certificate| server.clone().receive(connection, certificate));
            let api = self.clone();
            tokio::join!(links, self.retire_versions(), Web::serve(web, move |request| api.clone().api(request)));
        })
    }

    /// Serves a client or the dealer for as long as the settings give it that role.
    async fn receive(self: Arc<Self>, connection: Connection, caller: Certificate) {
        let mut settings = self.settings.subscribe();
        let is_dealer = self.settings().is_dealer(&caller);
        let is_revoked = |settings: &Arc<Settings>| {
            settings.is_dealer(&caller) != is_dealer || !is_dealer && !settings.clients.admits(&caller)
        };
        let place = self.visitors.take(1, self.settings().limits.connections.into());
        let _counted = is_dealer.then(|| self.dealer_links.count_one());
        let server = self.clone();
        let visitor = Visitor { connection: connection.clone(), certificate: caller.clone(), is_dealer };
        let respond = move |request, mut stream: Stream| {
            let server = server.clone();
            let visitor = visitor.clone();
            async move {
                if let Err(refusal) = server.respond(request, &mut stream, &visitor).await {
                    server.refuse(&visitor, &mut stream, refusal).await;
                }
            }
        };
        tokio::select! {
            biased;
            _ = async { settings.wait_for(is_revoked).await.is_ok() } => dismiss(&connection, &caller),
            () = attend(&connection, is_dealer || place.is_some(), respond) => {}
        }
    }

    async fn refuse(&self, visitor: &Visitor, stream: &mut Stream, refusal: Refusal) {
        self.note_refused(&visitor.certificate.to_string(), &refusal);
        stream.refuse(&visitor.connection, refusal).await;
    }

    fn note_refused(&self, caller: &str, refusal: &Refusal) {
        // The dealer makes room and tries again, so no query has failed.
        if refusal.code == RefusalCode::StockFull {
            return tracing::debug!(caller, "has no room for more stock");
        }
        tracing::warn!(caller, %refusal, "refused a request");
        self.counters.refused(refusal);
    }

    /// A place among the running queries.
    fn enter(&self) -> Result<Held, Refusal> {
        self.admission.enter(&self.settings().limits)
    }

    async fn respond(
        &self,
        request: Result<Request, Refusal>,
        stream: &mut Stream,
        visitor: &Visitor,
    ) -> Result<(), Refusal> {
        let reply = match request? {
            Request::Capabilities => Reply::Capabilities(Capability::OWN.into()),
            Request::Catalogue => Reply::Catalogue(self.catalogue()),
            Request::Describe(digest) => {
                let json = serde_json::to_string(&**self.version(&digest)?.model.manifest());
                Reply::Description(json.map_err(|_| "cannot describe its model")?)
            }
            Request::Models => legacy::list_models(self.mesh.index(), self.current_offers(), self.all_offers()),
            Request::Manifest(digest) => legacy::send_manifest(self.version(&digest)?.model.manifest())?,
            Request::Query { .. } if visitor.is_dealer => {
                return Err("takes no queries from its dealer; use a client's key".into());
            }
            Request::Query { ticket, party, seed } => {
                return self.in_time(self.query(&ticket, party, seed, &visitor.certificate, stream)).await;
            }
            Request::Stock { .. } | Request::GuardedStock { .. } if !visitor.is_dealer => {
                return Err("keeps material only from the dealer in its config".into());
            }
            Request::Stock { ticket, party, seed } => {
                legacy::check_unguarded(self.version(&ticket.model)?.model.manifest())?;
                return self.keep_stock(ticket, party, &seed, stream, visitor).await;
            }
            Request::GuardedStock { ticket, party, seed } => {
                return self.keep_stock(ticket, party, &seed, stream, visitor).await;
            }
            Request::Streamed { ticket, party, seed } => {
                return self.receive_streamed(ticket, party, &seed, stream, visitor).await;
            }
            Request::Ticket { .. } => return Err("is a party, not the dealer; check the addresses".into()),
        };
        from_caller(wire::send(&mut stream.send, &reply)).await
    }

    async fn in_time<T>(&self, work: impl Future<Output = Result<T, Refusal>>) -> Result<T, Refusal> {
        let limit = self.settings().limits.query_seconds;
        timeout(Duration::from_secs(limit.into()), work)
            .await
            .map_err(|_| format!("ends a query after {limit} s; send fewer inputs at a time"))?
    }
}

impl Monitored for Server {
    fn unreadiness(&self) -> Option<&'static str> {
        let settings = self.settings();
        let shared = self.shared_versions();
        let needs_dealer = |version: &Version| !settings.lets_clients_deal() || version.model.manifest().is_guarded();
        if self.admission.is_closed() {
            Some("it is shutting down")
        } else if !self.mesh.is_whole() {
            Some("it does not reach every other party")
        } else if shared.is_empty() {
            Some("the parties share no model")
        } else if self.dealer_links.used() > 0 || !shared.iter().all(needs_dealer) {
            None
        } else if settings.dealer.is_some() {
            Some("every query needs the dealer service, which is not connected")
        } else {
            Some("every query needs the dealer service, and the config names none")
        }
    }

    fn counters(&self) -> &Counters {
        &self.counters
    }

    fn gauges(&self) -> Vec<(&'static str, &'static str, usize)> {
        vec![
            ("peers_connected", "Other parties with a live link", self.mesh.peers_connected()),
            ("models_shared", "Models of which every party holds the same version", self.shared_versions().len()),
            (
                "model_versions",
                "Versions that are held, those that await retirement included",
                self.held_models().len(),
            ),
            ("queries_active", "Queries being served", self.admission.active()),
            ("memory_reserved_bytes", "Memory set aside for those and for stock", self.admission.reserved()),
            ("stock_queries", "Queries whose material the dealer service has left here", self.stock.len()),
        ]
    }
}
