//! Decides who gets to the HTTP API, by the page's origin, the caller's rate and the token.

use std::{collections::HashSet, convert::Infallible, net::IpAddr, sync::Arc};

use futures::FutureExt;
use hyper::{
    Method, StatusCode,
    header::{self, HeaderName, HeaderValue},
};
use sha2::{Digest, Sha256};
use tower::{Layer, ServiceExt, service_fn};
use tower_http::cors::{AllowOrigin, CorsLayer};

use super::{Rejection, normalise_origin, rate::Allowances};
use crate::{
    http::server::{Reception, Request, Response},
    roles::party::Account,
};

pub(crate) struct Gatekeeper {
    pub(super) reception: Reception,
    origins: Vec<HeaderValue>,
    cors: CorsLayer,
    /// The tokens of which a caller must send one, if any is asked for.
    tokens: Option<HashSet<Token>>,
    requests: Arc<Allowances>,
    /// A browser asks with OPTIONS before a request, and cannot read a refusal of that. So these have an allowance of
    /// their own, which lasts longer than that of the requests.
    preflights: Arc<Allowances>,
}

/// An access token is kept as a hash, so that comparing two tells nothing by its time.
///
/// The gatekeeper leaves the token that it accepted among a request's extensions.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Token([u8; 32]);

impl Token {
    pub(crate) fn new(word: &str) -> Self {
        Self(Sha256::digest(word).into())
    }

    pub(super) fn account(&self) -> Account {
        Account::Token(self.0)
    }

    /// The scheme's name may be in any case, and several spaces may follow it (RFC 9110, 11.1 and 11.4).
    fn of_header(value: &HeaderValue) -> Option<Self> {
        let (scheme, word) = value.to_str().ok()?.split_once(' ')?;
        scheme.eq_ignore_ascii_case("bearer").then(|| Self::new(word.trim()))
    }
}

impl Gatekeeper {
    pub(crate) fn new(
        reception: Reception,
        origins: Vec<String>,
        tokens: Option<HashSet<Token>>,
        per_minute: u32,
    ) -> Self {
        let origins: Vec<HeaderValue> = origins.iter().filter_map(|origin| as_header(origin)).collect();
        let allowed = origins.clone();
        let cors = CorsLayer::new()
            .allow_origin(AllowOrigin::predicate(move |origin, _| is_among(origin, &allowed)))
            .allow_methods([Method::GET, Method::HEAD, Method::POST])
            .allow_headers([header::AUTHORIZATION, header::CONTENT_TYPE])
            .expose_headers(["strnn-rounds", "strnn-peer-bytes", "retry-after"].map(HeaderName::from_static));
        let requests = Arc::new(Allowances::new(per_minute));
        let preflights = Arc::new(Allowances::new(per_minute.saturating_mul(2)));
        Self { reception, origins, cors, tokens, requests, preflights }
    }

    /// Keeps what callers have spent under the `earlier` gatekeeper, unless the rate has changed.
    pub(super) fn take_over(&mut self, earlier: &Self) {
        if self.requests.per_minute == earlier.requests.per_minute {
            self.requests = earlier.requests.clone();
            self.preflights = earlier.preflights.clone();
        }
    }

    /// Answers `request` with `api`, or refuses it.
    pub(super) async fn pass<Reply>(
        self: Arc<Self>,
        request: Request,
        caller: IpAddr,
        api: impl Fn(Request) -> Reply + Send,
    ) -> Response
    where
        Reply: Future<Output = Result<Response, Rejection>> + Send + 'static,
    {
        let is_preflight = request.method() == Method::OPTIONS;
        if let Err(rejection) = self.check_page(&request, caller, is_preflight) {
            return rejection.into_response();
        }
        let gatekeeper = self.clone();
        let inner = service_fn(move |mut request: Request| {
            let admitted = gatekeeper.admit(&mut request, caller).map(|()| api(request));
            async move { Ok::<_, Infallible>(async { admitted?.await }.await.unwrap_or_else(Rejection::into_response)) }
                .boxed()
        });
        let Ok(mut response) = self.cors.layer(inner).oneshot(request).await;
        if is_preflight {
            *response.status_mut() = StatusCode::NO_CONTENT;
        }
        response
    }

    fn check_page(&self, request: &Request, caller: IpAddr, is_preflight: bool) -> Result<(), Rejection> {
        if is_preflight {
            spend(&self.preflights, caller)?;
        }
        if request.headers().get(header::ORIGIN).is_some_and(|origin| !is_among(origin, &self.origins)) {
            let why = "does not serve pages from this origin; list it in web.origins";
            return Err(Rejection::new(StatusCode::FORBIDDEN, "origin", why));
        }
        Ok(())
    }

    fn admit(&self, request: &mut Request, caller: IpAddr) -> Result<(), Rejection> {
        spend(&self.requests, caller)?;
        let Some(tokens) = &self.tokens else { return Ok(()) };
        let given = request.headers().get(header::AUTHORIZATION).and_then(Token::of_header);
        let Some(token) = given.filter(|token| tokens.contains(token)) else {
            // These are the challenges of RFC 6750, section 3.
            let challenge = match given {
                Some(_) => r#"Bearer realm="strnn", error="invalid_token""#,
                None => r#"Bearer realm="strnn""#,
            };
            let rejection =
                Rejection::new(StatusCode::UNAUTHORIZED, "token", "needs the access token; ask its operator");
            return Err(rejection.with_header(header::WWW_AUTHENTICATE, HeaderValue::from_static(challenge)));
        };
        request.extensions_mut().insert(token);
        Ok(())
    }
}

fn spend(allowances: &Allowances, caller: IpAddr) -> Result<(), Rejection> {
    allowances.spend(caller).map_err(|wait| {
        let why = "has had too many requests from this address; wait a minute";
        Rejection::new(StatusCode::TOO_MANY_REQUESTS, "rate", why).retry_after(wait)
    })
}

fn as_header(origin: &str) -> Option<HeaderValue> {
    normalise_origin(origin)?.try_into().ok()
}

fn is_among(origin: &HeaderValue, allowed: &[HeaderValue]) -> bool {
    origin.to_str().ok().and_then(as_header).is_some_and(|origin| allowed.contains(&origin))
}
