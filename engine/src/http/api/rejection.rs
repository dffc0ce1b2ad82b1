//! Errors as the API gives them.

use std::time::Duration;

use hyper::{
    StatusCode,
    header::{self, HeaderName, HeaderValue},
};
use serde_json::json;
use strnn_mpc::refusal_code::RefusalCode;

use super::json;
use crate::{http::server::Response, net::Refusal, roles::party::QuotaExceeded};

/// A caller is asked to come back to a busy server after this time.
const BUSY_PAUSE: Duration = Duration::from_secs(1);
/// A caller whose quota has no period is asked to come back after this time. The operator may have raised it by then.
const ENDLESS_QUOTA_PAUSE: Duration = Duration::from_secs(3600);

/// A rejection is the response to a request that is not served.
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

    pub(super) fn with_header(self, name: HeaderName, value: HeaderValue) -> Self {
        Self { header: Some(Box::new((name, value))), ..self }
    }

    pub(super) fn retry_after(self, wait: Duration) -> Self {
        self.with_header(header::RETRY_AFTER, (wait.as_secs_f64().ceil() as u64).max(1).into())
    }

    pub(super) fn into_response(self) -> Response {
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

impl From<QuotaExceeded> for Rejection {
    fn from(QuotaExceeded { why, wait }: QuotaExceeded) -> Self {
        Self::new(StatusCode::TOO_MANY_REQUESTS, "quota", why).retry_after(wait.unwrap_or(ENDLESS_QUOTA_PAUSE))
    }
}
