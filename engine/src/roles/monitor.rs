//! Health, readiness and Prometheus metrics. They count queries, and hold nothing of any.

use std::{
    fmt::Write,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use hyper::StatusCode;

use crate::{
    Result,
    net::{http, wire::Refusal},
};

/// A party or a dealer, as its operator watches it.
pub(super) trait Monitored: Send + Sync + 'static {
    /// Whether a query sent now would be taken, capacity aside.
    fn is_ready(&self) -> bool;
    fn counters(&self) -> &Counters;
    /// Gives the name, the meaning and the value of each gauge.
    fn gauges(&self) -> Vec<(&'static str, &'static str, usize)>;
}

#[derive(Default)]
pub(super) struct Counters {
    served: AtomicU64,
    busy: AtomicU64,
    failed: AtomicU64,
    microseconds: AtomicU64,
}

impl Counters {
    pub(super) fn served(&self, took: Duration) {
        self.served.fetch_add(1, Relaxed);
        self.microseconds.fetch_add(took.as_micros() as u64, Relaxed);
    }

    pub(super) fn refused(&self, refusal: &Refusal) {
        if matches!(refusal, Refusal::Later(_)) { &self.busy } else { &self.failed }.fetch_add(1, Relaxed);
    }
}

/// Binds `address`, if there is one. The future that this gives never ends.
pub(super) async fn serve(
    address: Option<SocketAddr>,
    watched: Arc<dyn Monitored>,
) -> Result<impl Future<Output = ()>> {
    let listener = futures::future::OptionFuture::from(address.map(http::listen)).await.transpose()?;
    Ok(async move {
        if let Some(listener) = listener {
            http::serve(listener, None, move |request, _| std::future::ready(respond(&*watched, request.uri().path())))
                .await;
        }
        std::future::pending().await
    })
}

fn respond(watched: &dyn Monitored, path: &str) -> http::Response {
    let (status, body) = match path {
        "/healthz" => (StatusCode::OK, "alive\n".into()),
        "/readyz" if watched.is_ready() => (StatusCode::OK, "ready\n".into()),
        "/readyz" => (StatusCode::SERVICE_UNAVAILABLE, "not ready\n".into()),
        "/metrics" => return http::response(StatusCode::OK, "text/plain; version=0.0.4", metrics(watched)),
        _ => (StatusCode::NOT_FOUND, String::from("try /healthz, /readyz or /metrics\n")),
    };
    http::response(status, "text/plain", body)
}

fn metrics(watched: &dyn Monitored) -> String {
    let Counters { served, busy, failed, microseconds } = watched.counters();
    let [served, busy, failed, microseconds] = [served, busy, failed, microseconds].map(|count| count.load(Relaxed));
    let mut text = format!(
        "# HELP strnn_queries_total Queries by outcome.\n\
         # TYPE strnn_queries_total counter\n\
         strnn_queries_total{{outcome=\"served\"}} {served}\n\
         strnn_queries_total{{outcome=\"busy\"}} {busy}\n\
         strnn_queries_total{{outcome=\"failed\"}} {failed}\n\
         # HELP strnn_query_seconds The time that served queries took here.\n\
         # TYPE strnn_query_seconds summary\n\
         strnn_query_seconds_sum {}\n\
         strnn_query_seconds_count {served}\n",
        microseconds as f64 / 1e6
    );
    let ready = ("ready", "Whether queries are taken.", usize::from(watched.is_ready()));
    for (name, help, value) in [ready].into_iter().chain(watched.gauges()) {
        write!(text, "# HELP strnn_{name} {help}\n# TYPE strnn_{name} gauge\nstrnn_{name} {value}\n").ok();
    }
    text
}
