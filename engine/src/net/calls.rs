//! The answering side of a client's or a dealer's connection: one request on each stream.

use std::{io, time::Duration};

use quinn::{Connection, RecvStream, SendStream};
use strnn_mpc::refusal_code::RefusalCode;
use tokio::time::timeout;

use super::{
    Certificate, Refusal, legacy,
    wire::{self, Request},
};

/// How long a server waits for the next thing that a caller owes it.
pub(crate) const CALLER_LIMIT: Duration = Duration::from_secs(30);
/// A connection beyond the limit is kept for this long, so that its caller can be told that the server is busy.
const APOLOGY_LIMIT: Duration = Duration::from_secs(1);

pub(crate) struct Stream {
    pub(crate) send: SendStream,
    pub(crate) receive: RecvStream,
}

impl Stream {
    /// Sends `refusal` on this stream of `connection`.
    pub(crate) async fn refuse(&mut self, connection: &Connection, refusal: Refusal) {
        from_caller(wire::send(&mut self.send, &legacy::refusal_for(connection, refusal))).await.ok();
    }
}

/// Runs `respond` on each request of `connection`, and drops it when the caller loses interest.
pub(crate) async fn attend<Response>(
    connection: &Connection,
    has_room: bool,
    respond: impl Fn(Result<Request, Refusal>, Stream) -> Response + Clone + Send + 'static,
) where
    Response: Future<Output = ()> + Send,
{
    let accept = async {
        while let Ok((send, mut receive)) = connection.accept_bi().await {
            let respond = respond.clone();
            let abandoned = send.stopped();
            let work = async move {
                let request = from_caller(wire::receive(&mut receive, wire::SMALL)).await;
                let full = || Refusal::busy("is busy: it has its limit of connections");
                respond(if has_room { request } else { Err(full()) }, Stream { send, receive }).await;
            };
            tokio::spawn(async move {
                tokio::select! {
                    biased;
                    () = work => {}
                    _ = abandoned => {}
                }
            });
        }
    };
    tokio::select! {
        () = accept => {}
        () = tokio::time::sleep(APOLOGY_LIMIT), if !has_room => connection.close(0u32.into(), b"is busy"),
        Ok(_) = connection.accept_uni() => {
            tracing::warn!(from = %connection.remote_address(), "a caller that is no party sent a party's traffic");
            connection.close(0u32.into(), b"takes a party's traffic only from the parties in its config");
        }
    }
}

/// Ends the connection of a `caller` that the config does not list, or no longer does.
pub(crate) fn dismiss(connection: &Connection, caller: &Certificate) {
    tracing::warn!(%caller, "closed the connection of a caller that is not listed");
    let reason = format!("does not list this client; ask its operator to (fingerprint {caller})");
    connection.close(0u32.into(), reason.as_bytes());
}

/// Waits for a step that depends on the caller.
pub(crate) async fn from_caller<T>(step: impl Future<Output = io::Result<T>>) -> Result<T, Refusal> {
    let outcome =
        timeout(CALLER_LIMIT, step).await.map_err(|_| format!("heard nothing from its caller for {CALLER_LIMIT:?}"))?;
    outcome.map_err(|cause| {
        let code = if cause.kind() == io::ErrorKind::InvalidData { RefusalCode::Malformed } else { RefusalCode::Other };
        Refusal::new(code, format!("cannot follow the request: {cause}"))
    })
}
