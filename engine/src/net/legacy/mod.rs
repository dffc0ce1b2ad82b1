//! All that is known of the two releases that speak `strnn/1`. The rest of the engine deals in `strnn/2` alone.
//!
//! Neither release has refusal codes, lists its capabilities, or names the buyers of tickets. The *first release* also
//! lacks catalogues, manifests in JSON, the guard, streaming and `checked`.

mod models;
mod refusal;

use std::{io, time::Duration};

pub(crate) use models::{FirstManifest, list_models, send_manifest};
use quinn::{Connection, crypto::rustls::HandshakeData};
pub(crate) use refusal::WordedRefusal;
use serde::Deserialize;
use strnn_mpc::{error::require, refusal_code::RefusalCode, share::Seed};
use tokio::io::AsyncRead;

use super::{
    Capability, Refusal, line,
    wire::{self, Hello, QueryId, Reply, Request, Ticket},
};
use crate::Manifest;

/// The name of their wire version in the handshake.
pub(super) const WIRE_VERSION: &[u8] = b"strnn/1";

/// Whether the other end of `connection` runs one of these releases.
pub(super) fn is_spoken_on(connection: &Connection) -> bool {
    let handshake = connection.handshake_data().and_then(|data| data.downcast::<HandshakeData>().ok());
    handshake.is_some_and(|handshake| handshake.protocol.as_deref() == Some(WIRE_VERSION))
}

/// Whether the dealer names the buyer of each ticket, on a `connection` between it and a party.
pub(crate) fn names_buyers(connection: &Connection) -> bool {
    !is_spoken_on(connection)
}

/// How long to wait for the peer on `connection` to tell of its models, if it may never do so.
pub(super) fn telling_limit(connection: &Connection) -> Option<Duration> {
    is_spoken_on(connection).then_some(Duration::from_secs(2))
}

/// `refusal` in the form that the caller on `connection` reads.
pub(super) fn refusal_for(connection: &Connection, refusal: Refusal) -> Reply {
    if is_spoken_on(connection) { Reply::RefusedInWords(refusal.into()) } else { Reply::Refused(refusal) }
}

/// Tells the two releases apart by a request that only the second knows. The first logs it, once for each connection.
pub(super) async fn probe_capabilities(connection: &Connection) -> Result<Vec<Capability>, Refusal> {
    match line::ask(connection, &Request::Catalogue).await {
        Err(Refusal { code: RefusalCode::Malformed, .. }) => Ok(Vec::new()),
        // A dealer knows the request too, and refuses it as meant for a party.
        Ok(_) | Err(Refusal { code: RefusalCode::Other, temporary: false, .. }) => {
            Ok(vec![Capability::Checked, Capability::Guard, Capability::Streaming])
        }
        Err(refusal) => Err(refusal),
    }
}

/// Puts `request` to a member with these `capabilities`, and gives the reply that a present one would.
///
/// The first release's manifest has no estimate of the error. A party gains nothing by posing as that release, since
/// each party is asked in its own terms, and all manifests must agree.
pub(super) async fn ask(
    connection: &Connection,
    capabilities: &[Capability],
    request: &Request,
) -> Result<Reply, Refusal> {
    let is_first_release = capabilities.is_empty();
    let reply = match request {
        Request::Catalogue if is_first_release => line::ask(connection, &Request::Models).await,
        Request::Describe(model) if is_first_release => line::ask(connection, &Request::Manifest(*model)).await,
        _ => line::ask(connection, request).await,
    };
    match reply? {
        Reply::Models(offers) => Ok(Reply::Catalogue(models::catalogue(offers))),
        Reply::Manifest(manifest) => manifest.describe().map(Reply::Description),
        reply => Ok(reply),
    }
}

/// Refuses a plain `Request::Stock` for a guarded model. Only the first release sends that, and it deals no guard.
pub(crate) fn check_unguarded(manifest: &Manifest) -> Result<(), Refusal> {
    require!(
        !manifest.is_guarded(),
        "guards this model, which the dealer's release cannot deal for; upgrade the dealer"
    );
    Ok(())
}

/// The first release's greeting has no part of the alarm's seed.
#[derive(Deserialize)]
struct FirstHello {
    ticket: Ticket,
    _client: [u8; 32],
    _seed: Seed,
}

/// Reads the greeting of `peer`, and gives its query's id. A query with a peer of the first release must be refused.
pub(super) async fn receive_hello(
    stream: &mut (impl AsyncRead + Unpin),
    peer: usize,
) -> io::Result<(QueryId, Result<Hello, Refusal>)> {
    let body = wire::receive_frame(stream, wire::SMALL).await?;
    if let Ok(hello) = wire::decode::<Hello>(&body) {
        return Ok((hello.ticket.id, Ok(hello)));
    }
    let FirstHello { ticket, .. } = wire::decode(&body)?;
    Ok((ticket.id, Err(format!("finds that party {peer} runs an earlier release; upgrade every party").into())))
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;
    use serde::Serialize;

    use super::*;
    use crate::Protocol;

    /// Whether a greeting that ends with `alarm_part` lets a query go on.
    fn is_taken(alarm_part: impl Serialize) -> io::Result<bool> {
        let ticket = Ticket::new([1; 32], Protocol::Sealed, 1, 2).unwrap();
        let sent = wire::frame(&(ticket, [2u8; 32], Seed::public([3; 16]), alarm_part));
        receive_hello(&mut &sent[..], 1).now_or_never().unwrap().map(|(_, hello)| hello.is_ok())
    }

    #[test]
    fn a_greeting_of_the_first_release_is_told_from_a_present_and_a_malformed_one() {
        assert!(is_taken(Seed::public([4; 16])).unwrap());
        assert!(!is_taken(()).unwrap());
        assert_eq!(is_taken(5u8).unwrap_err().kind(), io::ErrorKind::InvalidData);
    }
}
