//! What the HTTP API of a party and of the dealer have in common: versions, TLS, CORS, the token and the rate limit.

use std::{
    collections::{HashMap, HashSet},
    net::{IpAddr, SocketAddr},
    sync::{Arc, Mutex, PoisonError},
    time::Instant,
};

use bytes::Bytes;
use http_body_util::{BodyExt, Limited};
use hyper::{
    Method, StatusCode,
    header::{self, HeaderValue},
};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tokio::{net::TcpListener, time::timeout};

use crate::{
    Manifest, Result,
    net::{
        CALLER_LIMIT,
        http::{self, Request, Response},
        wire::Refusal,
    },
    setting::{Caller, reword},
};

/// Callers whose rate is remembered.
const MOST_CALLERS: usize = 1 << 16;

/// A version of the API, which is the first part of every path.
#[derive(Clone, Copy)]
pub(super) enum Version {
    /// It serves only models that its fields describe in full, so that an old client is never silently wrong.
    V1,
    /// It serves every model.
    V2,
}

impl Version {
    /// The version that `request` asks for, and the rest of its path.
    fn of(request: &Request) -> Option<(Self, &str)> {
        match request.uri().path().strip_prefix('/')?.split_once('/')? {
            ("v1", route) => Some((Self::V1, route)),
            ("v2", route) => Some((Self::V2, route)),
            _ => None,
        }
    }

    /// What a client needs to know of a model, if this version serves it.
    pub(super) fn describe(self, manifest: &Manifest) -> Option<Value> {
        match self {
            Self::V1 => manifest.describe_v1(),
            Self::V2 => Some(manifest.describe_v2()),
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
    pub(super) tls: Option<tokio_rustls::TlsAcceptor>,
    pub(super) guard: Guard,
}

pub(super) struct Guard {
    origins: Vec<String>,
    /// The tokens of which a caller must send one, if any is asked for.
    tokens: Option<HashSet<Token>>,
    per_minute: f64,
    /// Each caller's unspent requests, and when they were counted.
    allowances: Mutex<HashMap<IpAddr, (f64, Instant)>>,
}

/// An access token. It is kept as the hash of its header, so that comparing two tells nothing by its time.
///
/// The guard leaves the token that it accepted among a request's extensions.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Token([u8; 32]);

impl Token {
    pub(super) fn new(word: &str) -> Self {
        Self::of_header(format!("Bearer {word}").as_bytes())
    }

    fn of_header(value: &[u8]) -> Self {
        Self(Sha256::digest(value).into())
    }
}

/// An error as the API gives it.
pub(super) struct Rejection {
    status: StatusCode,
    code: &'static str,
    /// It completes a sentence that begins with the name of who answers, or of `party`.
    message: String,
    party: Option<usize>,
}

impl Rejection {
    pub(super) fn new(status: StatusCode, code: &'static str, message: impl Into<String>) -> Self {
        Self { status, code, message: message.into(), party: None }
    }

    pub(super) fn with_code(self, status: StatusCode, code: &'static str) -> Self {
        Self { status, code, ..self }
    }

    pub(super) fn not_found(what: &str) -> Self {
        Self::new(StatusCode::NOT_FOUND, "not_found", format!("has no such {what}"))
    }
}

impl From<Refusal> for Rejection {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Later(why) => Self::new(StatusCode::SERVICE_UNAVAILABLE, "busy", why),
            Refusal::Other(why) => Self::new(StatusCode::BAD_REQUEST, "refused", why),
            Refusal::Lost(peer) => {
                Self { party: Some(peer), ..Self::new(StatusCode::BAD_GATEWAY, "party_down", "cannot be reached") }
            }
            Refusal::Abandoned(peer) => {
                Self { party: Some(peer), ..Self::new(StatusCode::BAD_GATEWAY, "abandoned", "gave up the query") }
            }
        }
    }
}

impl Web {
    /// Plain HTTP on a free loopback port, for a page at one of `origins`.
    pub(super) async fn local(origins: Vec<String>) -> Result<Self> {
        let listener = http::listen(SocketAddr::from(([127, 0, 0, 1], 0))).await?;
        Ok(Self { listener, tls: None, guard: Guard::new(origins, None, 6000) })
    }

    /// Passes the requests that the guard lets in to `api`. It never ends, nor does it without a `web`.
    pub(super) async fn serve<Reply>(web: Option<Self>, api: impl Fn(Request) -> Reply + Clone + Send + 'static)
    where
        Reply: Future<Output = Result<Response, Rejection>> + Send + 'static,
    {
        let Some(Self { listener, tls, guard }) = web else { return std::future::pending().await };
        let guard = Arc::new(guard);
        let respond = move |mut request: Request, caller| {
            let origin = request.headers().get(header::ORIGIN).filter(|origin| guard.allows(origin)).cloned();
            let admitted =
                guard.admit(&mut request, caller).map(|()| (request.method() != Method::OPTIONS).then(|| api(request)));
            async move {
                let outcome = match admitted {
                    Ok(Some(reply)) => reply.await,
                    Ok(None) => Ok(http::response(StatusCode::NO_CONTENT, "text/plain", "")),
                    Err(rejection) => Err(rejection),
                };
                let rejected = |Rejection { status, code, message, party }| {
                    // Only an operator can change a setting, and operators use the command.
                    let message = reword(message, Caller::Command);
                    json(status, &json!({"error": {"code": code, "message": message, "party": party}}))
                };
                with_cors(outcome.unwrap_or_else(rejected), origin)
            }
        };
        http::serve(listener, tls, respond).await;
    }
}

impl Guard {
    pub(super) fn new(origins: Vec<String>, tokens: Option<HashSet<Token>>, per_minute: u32) -> Self {
        Self { origins, tokens, per_minute: per_minute.into(), allowances: Mutex::default() }
    }

    fn allows(&self, origin: &HeaderValue) -> bool {
        self.origins.iter().any(|allowed| allowed == origin)
    }

    fn admit(&self, request: &mut Request, caller: IpAddr) -> Result<(), Rejection> {
        let headers = request.headers();
        if headers.get(header::ORIGIN).is_some_and(|origin| !self.allows(origin)) {
            return Err(Rejection::new(
                StatusCode::FORBIDDEN,
                "origin",
                "does not serve pages from this origin; list it in web.origins",
            ));
        }
        // A browser asks before it sends a token, and could not read a refusal of that question.
        if request.method() == Method::OPTIONS {
            return Ok(());
        }
        if !self.spend(caller) {
            return Err(Rejection::new(
                StatusCode::TOO_MANY_REQUESTS,
                "rate",
                "has had too many requests from this address; wait a minute",
            ));
        }
        let Some(tokens) = &self.tokens else { return Ok(()) };
        let given = headers.get(header::AUTHORIZATION).map(|value| Token::of_header(value.as_bytes()));
        let Some(token) = given.filter(|token| tokens.contains(token)) else {
            return Err(Rejection::new(StatusCode::UNAUTHORIZED, "token", "needs the access token; ask its operator"));
        };
        request.extensions_mut().insert(token);
        Ok(())
    }

    fn spend(&self, caller: IpAddr) -> bool {
        // One IPv6 subscriber has a whole /64.
        let caller = match caller.to_canonical() {
            IpAddr::V6(address) => IpAddr::V6((address.to_bits() >> 64 << 64).into()),
            v4 => v4,
        };
        let mut allowances = self.allowances.lock().unwrap_or_else(PoisonError::into_inner);
        if allowances.len() >= MOST_CALLERS {
            allowances.clear();
        }
        let (left, counted) = allowances.entry(caller).or_insert((self.per_minute, Instant::now()));
        *left = self.per_minute.min(*left + self.per_minute * counted.elapsed().as_secs_f64() / 60.0);
        *counted = Instant::now();
        let has_one = *left >= 1.0;
        *left -= f64::from(has_one);
        has_one
    }
}

fn with_cors(mut response: Response, origin: Option<HeaderValue>) -> Response {
    let headers = response.headers_mut();
    headers.insert(header::VARY, HeaderValue::from_static("origin"));
    if let Some(origin) = origin {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        headers.insert(header::ACCESS_CONTROL_ALLOW_HEADERS, HeaderValue::from_static("authorization, content-type"));
        headers
            .insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static("strnn-rounds, strnn-peer-bytes"));
    }
    response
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

/// The version of a request for `GET /VERSION/models`.
pub(super) fn asks_for_models(request: &Request) -> Option<Version> {
    let (version, route) = Version::of(request)?;
    (request.method() == Method::GET && route == "models").then_some(version)
}

/// The version of a request for `POST /VERSION/COLLECTION/ID`, and the bytes that ID spells in hexadecimal.
pub(super) fn posted_to<const N: usize>(request: &Request, collection: &str) -> Option<(Version, [u8; N])> {
    let (version, route) = Version::of(request).filter(|_| request.method() == Method::POST)?;
    let digits = route.strip_prefix(collection)?.strip_prefix('/')?;
    let mut bytes = [0; N];
    hex::decode_to_slice(digits, &mut bytes).ok()?;
    Some((version, bytes))
}
