//! Health, readiness and Prometheus metrics. They count queries, and hold nothing of any.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use hyper::{StatusCode, header};
use prometheus_client::{
    encoding::text::encode,
    metrics::{
        counter::Counter,
        family::Family,
        gauge::ConstGauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};

use crate::{
    Result,
    net::{
        Refusal,
        http::{self, Reception},
    },
};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// A party or a dealer, as its operator watches it.
pub(super) trait Monitored: Send + Sync + 'static {
    /// Why a query sent now would fail, capacity aside.
    fn unreadiness(&self) -> Option<&'static str>;
    fn counters(&self) -> &Counters;
    /// Gives the name, the meaning and the value of each gauge.
    fn gauges(&self) -> Vec<(&'static str, &'static str, usize)>;
}

type ByOutcome = Family<[(&'static str, &'static str); 1], Counter>;

pub(super) struct Counters {
    queries: ByOutcome,
    reloads: ByOutcome,
    seconds: Histogram,
}

impl Default for Counters {
    fn default() -> Self {
        // An alert on a rate needs the series to be there before its first event.
        let zeroed = |outcomes: &[&'static str]| {
            let family = ByOutcome::default();
            outcomes.iter().for_each(|outcome| drop(family.get_or_create(&[("outcome", outcome)])));
            family
        };
        Self {
            queries: zeroed(&["served", "busy", "failed"]),
            reloads: zeroed(&["done", "failed"]),
            seconds: Histogram::new(exponential_buckets(0.001, 4.0, 10)),
        }
    }
}

impl Counters {
    pub(super) fn served(&self, took: Duration) {
        count(&self.queries, "served");
        self.seconds.observe(took.as_secs_f64());
    }

    pub(super) fn refused(&self, refusal: &Refusal) {
        count(&self.queries, if refusal.temporary { "busy" } else { "failed" });
    }

    pub(super) fn reloaded(&self, is_done: bool) {
        count(&self.reloads, if is_done { "done" } else { "failed" });
    }
}

fn count(family: &ByOutcome, outcome: &'static str) {
    family.get_or_create(&[("outcome", outcome)]).inc();
}

/// Binds `address`, if there is one. The future that this gives never ends.
pub(super) fn serve(address: Option<SocketAddr>, watched: Arc<dyn Monitored>) -> Result<impl Future<Output = ()>> {
    let listener = address.map(http::listen).transpose()?;
    Ok(async move {
        let Some(listener) = listener else { return std::future::pending().await };
        let respond = move |request: http::Request, _| std::future::ready(respond(&*watched, request.uri().path()));
        http::serve(listener, Reception::default, respond).await;
    })
}

fn respond(watched: &dyn Monitored, path: &str) -> http::Response {
    let text = |status, body: String| http::response(status, "text/plain", body);
    match (path, watched.unreadiness()) {
        ("/healthz", _) => text(StatusCode::OK, "alive\n".into()),
        ("/readyz", None) => text(StatusCode::OK, "ready\n".into()),
        ("/readyz", Some(why)) => {
            let mut response = text(StatusCode::SERVICE_UNAVAILABLE, format!("not ready\n{why}\n"));
            response.headers_mut().insert(header::RETRY_AFTER, 1.into());
            response
        }
        ("/metrics", _) => http::response(StatusCode::OK, OPEN_METRICS, metrics(watched)),
        _ => text(StatusCode::NOT_FOUND, "try /healthz, /readyz or /metrics\n".into()),
    }
}

fn metrics(watched: &dyn Monitored) -> String {
    let Counters { queries, reloads, seconds } = watched.counters();
    let mut registry = Registry::with_prefix("strnn");
    registry.register("queries", "Queries by outcome", queries.clone());
    registry.register("query_seconds", "The time that served queries took here", seconds.clone());
    registry.register("reloads", "Reloads by outcome", reloads.clone());
    let ready = ("ready", "Whether queries are taken", usize::from(watched.unreadiness().is_none()));
    for (name, help, value) in [ready].into_iter().chain(watched.gauges()) {
        registry.register(name, help, ConstGauge::new(value as i64));
    }
    let mut text = String::new();
    encode(&mut text, &registry).expect("a string grows as needed");
    text
}
