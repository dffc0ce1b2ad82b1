//! What the HTTP API of a party and of the dealer have in common: versions, errors, and the way to the guard.

mod guard;
mod origin;
mod rate;

use std::{
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::Duration,
};

use bytes::Bytes;
pub(super) use guard::{Guard, Token};
use http_body_util::{BodyExt, Limited};
use hyper::{
    Method, StatusCode,
    header::{self, HeaderName, HeaderValue},
};
pub use origin::normalise_origin;
use serde_json::{Value, json};
use tokio::{net::TcpListener, time::timeout};

use crate::{
    Manifest, Result,
    net::{
        CALLER_LIMIT, Refusal,
        http::{self, Reception, Request, Response},
        lock,
    },
    refusal_code::RefusalCode,
};

/// When a caller is asked to come back to a server that is busy.
const BUSY_PAUSE: Duration = Duration::from_secs(1);

/// A version of the API, which is the first part of every path.
#[derive(Clone, Copy)]
pub(super) enum Version {
    /// It serves only models that its fields describe in full, so that an old client is never silently wrong.
    V1,
    /// It serves every model, and lists those whose preprocessing has no placement.
    V2,
    /// `/v2/all-models`, which lists every model in the form of `V2`.
    V2All,
}

impl Version {
    /// The version that `request` asks for, and the rest of its path.
    fn of(request: &Request) -> Option<(Self, &str)> {
        match request.uri().path().strip_prefix('/')?.split_once('/')? {
            ("v1", route) => Some((Self::V1, route)),
            ("v2", "all-models") => Some((Self::V2All, "models")),
            ("v2", route) => Some((Self::V2, route)),
            _ => None,
        }
    }

    /// What a client needs to know of a model, if this version serves it.
    pub(super) fn describe(self, manifest: &Manifest) -> Option<Value> {
        match self {
            Self::V1 => manifest.describe_v1(),
            Self::V2 => manifest.fits_v2().then(|| manifest.describe_v2()),
            Self::V2All => Some(manifest.describe_v2()),
        }
    }

    pub(super) fn check_serves(self, manifest: &Manifest) -> Result<(), Refusal> {
        if matches!(self, Self::V1) && manifest.describe_v1().is_none() {
            return Err("cannot serve this model under /v1, which cannot describe it; use the routes under /v2".into());
        }
        Ok(())
    }
}

pub(super) struct Web {
    pub(super) listener: TcpListener,
    pub(super) guard: CurrentGuard,
}

/// The guard of a running API, which a reload replaces.
#[derive(Clone)]
pub(super) struct CurrentGuard(Arc<Mutex<Arc<Guard>>>);

impl CurrentGuard {
    pub(super) fn replace(&self, mut guard: Guard) {
        let mut current = lock(&self.0);
        guard.take_over(&current);
        *current = Arc::new(guard);
    }

    fn get(&self) -> Arc<Guard> {
        lock(&self.0).clone()
    }
}

/// An error as the API gives it.
pub(super) struct Rejection {
    status: StatusCode,
    code: &'static str,
    /// It completes a sentence that begins with the name of who answers, or of `party`.
    message: String,
    party: Option<usize>,
    /// The header that HTTP asks for with this status.
    header: Option<Box<(HeaderName, HeaderValue)>>,
}

impl Rejection {
    pub(super) fn new(status: StatusCode, code: &'static str, message: impl Into<String>) -> Self {
        Self { status, code, message: message.into(), party: None, header: None }
    }

    fn with_header(self, name: HeaderName, value: HeaderValue) -> Self {
        Self { header: Some(Box::new((name, value))), ..self }
    }

    pub(super) fn retry_after(self, wait: Duration) -> Self {
        self.with_header(header::RETRY_AFTER, (wait.as_secs_f64().ceil() as u64).max(1).into())
    }

    fn into_response(self) -> Response {
        let Self { status, code, message, party, header } = self;
        let mut response = json(status, &json!({"error": {"code": code, "message": message, "party": party}}));
        response.headers_mut().extend(header.map(|header| *header));
        response
    }

    pub(super) fn not_found(what: &str) -> Self {
        Self::new(StatusCode::NOT_FOUND, "not_found", format!("has no such {what}"))
    }
}

impl From<Refusal> for Rejection {
    fn from(refusal: Refusal) -> Self {
        let message = refusal.to_string();
        let of_peer = |code, message| Self { party: refusal.peer, ..Self::new(StatusCode::BAD_GATEWAY, code, message) };
        match refusal.code {
            RefusalCode::CheckFailed => Self::new(StatusCode::BAD_GATEWAY, "check_failed", message),
            RefusalCode::PeerLost => of_peer("party_down", "cannot be reached"),
            RefusalCode::PeerGaveUp => of_peer("abandoned", "gave up the query"),
            _ if refusal.temporary => {
                Self::new(StatusCode::SERVICE_UNAVAILABLE, "busy", message).retry_after(BUSY_PAUSE)
            }
            _ => Self::new(StatusCode::BAD_REQUEST, "refused", message),
        }
    }
}

impl Web {
    pub(super) fn new(address: SocketAddr, guard: Guard) -> Result<Self> {
        Ok(Self { listener: http::listen(address)?, guard: CurrentGuard(Arc::new(Mutex::new(Arc::new(guard)))) })
    }

    /// Plain HTTP on a free loopback port, for a page at one of `origins`.
    pub(super) fn local(origins: Vec<String>) -> Result<Self> {
        Self::new(SocketAddr::from(([127, 0, 0, 1], 0)), Guard::new(Reception::default(), origins, None, 6000))
    }

    /// Passes the requests that the guard lets in to `api`. It never ends, nor does it without a `web`.
    pub(super) async fn serve<Reply>(web: Option<Self>, api: impl Fn(Request) -> Reply + Clone + Send + 'static)
    where
        Reply: Future<Output = Result<Response, Rejection>> + Send + 'static,
    {
        let Some(Self { listener, guard }) = web else { return std::future::pending().await };
        let current = guard.clone();
        let respond = move |request, caller| current.get().pass(request, caller, api.clone());
        http::serve(listener, || guard.get().reception.clone(), respond).await;
    }
}

pub(super) fn json(status: StatusCode, value: &Value) -> Response {
    http::response(status, "application/json", value.to_string())
}

/// The body, which must have exactly `size` bytes.
pub(super) async fn body(request: Request, size: usize) -> Result<Bytes, Rejection> {
    let wrong = |status| Rejection::new(status, "size", format!("takes a body of exactly {size} bytes here"));
    let read = timeout(CALLER_LIMIT, Limited::new(request.into_body(), size).collect()).await;
    match read.map_err(|_| wrong(StatusCode::REQUEST_TIMEOUT))?.map(|body| body.to_bytes()) {
        Ok(body) if body.len() == size => Ok(body),
        Ok(_) => Err(wrong(StatusCode::BAD_REQUEST)),
        Err(_) => Err(wrong(StatusCode::PAYLOAD_TOO_LARGE)),
    }
}

/// The version of a request for `GET /VERSION/models`, or for its headers.
pub(super) fn asks_for_models(request: &Request) -> Option<Version> {
    let (version, route) = Version::of(request)?;
    ([Method::GET, Method::HEAD].contains(request.method()) && route == "models").then_some(version)
}

/// The version of a request for `POST /VERSION/COLLECTION/ID`, and the bytes that ID spells in hexadecimal.
pub(super) fn posted_to<const N: usize>(request: &Request, collection: &str) -> Option<(Version, [u8; N])> {
    let (version, route) = Version::of(request).filter(|_| request.method() == Method::POST)?;
    let digits = route.strip_prefix(collection)?.strip_prefix('/')?;
    let mut bytes = [0; N];
    hex::decode_to_slice(digits, &mut bytes).ok()?;
    Some((version, bytes))
}
