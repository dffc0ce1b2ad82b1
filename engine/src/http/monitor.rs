//! The routes at which an operator watches a party or the dealer service.

use std::{net::SocketAddr, sync::Arc};

use hyper::{StatusCode, header};

use super::server::{self, Reception, Request, Response, response};
use crate::{
    Result,
    roles::status::{Monitored, metrics},
};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// Binds `address`, if there is one, and gives a future that serves it for ever.
pub(crate) fn serve(address: Option<SocketAddr>, watched: Arc<dyn Monitored>) -> Result<impl Future<Output = ()>> {
    let listener = address.map(server::listen).transpose()?;
    Ok(async move {
        let Some(listener) = listener else { return std::future::pending().await };
        let respond = move |request: Request, _| std::future::ready(respond(&*watched, request.uri().path()));
        server::serve(&listener, Reception::default, respond).await;
    })
}

fn respond(watched: &dyn Monitored, path: &str) -> Response {
    let text = |status, body: String| response(status, "text/plain", body);
    match (path, watched.unreadiness()) {
        ("/healthz", _) => text(StatusCode::OK, "alive\n".into()),
        ("/readyz", None) => text(StatusCode::OK, "ready\n".into()),
        ("/readyz", Some(why)) => {
            let mut response = text(StatusCode::SERVICE_UNAVAILABLE, format!("not ready\n{why}\n"));
            response.headers_mut().insert(header::RETRY_AFTER, 1.into());
            response
        }
        ("/metrics", _) => response(StatusCode::OK, OPEN_METRICS, metrics(watched)),
        _ => text(StatusCode::NOT_FOUND, "try /healthz, /readyz or /metrics\n".into()),
    }
}
