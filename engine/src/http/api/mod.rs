//! The HTTP API of a party and of the dealer service. Every request passes a [`Gatekeeper`] first.

mod dealer;
mod gatekeeper;
mod origin;
mod party;
mod rate;
mod rejection;
mod request;

use std::{
    net::SocketAddr,
    sync::{Arc, Mutex},
};

use futures::future::BoxFuture;
pub(crate) use gatekeeper::{Gatekeeper, Token};
use hyper::StatusCode;
pub use origin::normalise_origin;
use rejection::Rejection;
use serde_json::Value;
use tokio::net::TcpListener;

use super::server::{self, Reception, Request, Response};
use crate::{
    Result,
    net::lock,
    roles::{dealer::Service, party::Server},
};

/// This is the socket at which a member offers the API.
pub(crate) struct Api {
    listener: TcpListener,
    /// A reload replaces it.
    gatekeeper: Mutex<Arc<Gatekeeper>>,
}

impl Api {
    pub(crate) fn new(address: SocketAddr, gatekeeper: Gatekeeper) -> Result<Arc<Self>> {
        Ok(Arc::new(Self { listener: server::listen(address)?, gatekeeper: Mutex::new(Arc::new(gatekeeper)) }))
    }

    /// Offers plain HTTP on a free loopback port, for a page at one of `origins`.
    pub(crate) fn local(origins: Vec<String>) -> Result<Arc<Self>> {
        Self::new(SocketAddr::from(([127, 0, 0, 1], 0)), Gatekeeper::new(Reception::default(), origins, None, 6000))
    }

    pub(crate) fn address(&self) -> Option<SocketAddr> {
        self.listener.local_addr().ok()
    }

    pub(crate) fn replace_gatekeeper(&self, mut gatekeeper: Gatekeeper) {
        let mut current = lock(&self.gatekeeper);
        gatekeeper.take_over(&current);
        *current = Arc::new(gatekeeper);
    }

    fn gatekeeper(&self) -> Arc<Gatekeeper> {
        lock(&self.gatekeeper).clone()
    }
}

/// Serves the routes of `party` at `api`, if there is one. It never ends.
///
/// The box keeps it from being compiled again in each crate that awaits it.
#[inline(never)]
pub(crate) fn serve_party(api: Option<Arc<Api>>, party: Arc<Server>) -> BoxFuture<'static, ()> {
    Box::pin(serve(api, move |request| party::respond(party.clone(), request)))
}

/// Does for the `dealer` service what [`serve_party`] does for a party.
#[inline(never)]
pub(crate) fn serve_dealer(api: Option<Arc<Api>>, dealer: Arc<Service>) -> BoxFuture<'static, ()> {
    Box::pin(serve(api, move |request| dealer::respond(dealer.clone(), request)))
}

async fn serve<Reply>(api: Option<Arc<Api>>, routes: impl Fn(Request) -> Reply + Clone + Send + 'static)
where
    Reply: Future<Output = Result<Response, Rejection>> + Send + 'static,
{
    let Some(api) = api else { return std::future::pending().await };
    let own = api.clone();
    let respond = move |request, caller| own.gatekeeper().pass(request, caller, routes.clone());
    server::serve(&api.listener, || api.gatekeeper().reception.clone(), respond).await;
}

fn json(status: StatusCode, value: &Value) -> Response {
    server::response(status, "application/json", value.to_string())
}
