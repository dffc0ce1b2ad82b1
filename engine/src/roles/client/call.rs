//! One request to a party or the dealer, and who is to blame when it fails.

use std::{io, time::Duration};

use futures::{StreamExt, stream::FuturesUnordered};
use quinn::{Connection, ConnectionError, ReadError, RecvStream};
use tokio::time::timeout;

use crate::{
    Error, Result,
    net::{
        Stream, explain,
        wire::{self, Refusal, Reply, Request},
    },
};

/// After one party says that another gave up, how long to wait for that one's own reason.
const REASON_LIMIT: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
pub(in crate::roles) enum Callee {
    Party(usize),
    Dealer,
}

pub(in crate::roles) enum Failure {
    Cause(Error),
    /// It only followed from another party's failure.
    Effect(Error),
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        let (Failure::Cause(error) | Failure::Effect(error)) = failure;
        error
    }
}

impl Callee {
    /// `reason` completes a sentence that begins with the callee's name.
    pub(in crate::roles) fn failed(self, reason: impl Into<String>, temporary: bool) -> Failure {
        let reason = reason.into();
        Failure::Cause(match self {
            Self::Party(index) => Error::Party { index, reason, temporary },
            Self::Dealer => Error::Dealer { reason, temporary },
        })
    }

    pub(in crate::roles) async fn open(self, connection: &Connection, request: &Request) -> Result<Stream, Failure> {
        let (mut send, receive) = connection.open_bi().await.map_err(|cause| self.lost(&cause))?;
        // If this fails, reading the reply tells why.
        wire::send(&mut send, request).await.ok();
        Ok(Stream { send, receive })
    }

    /// What `take` finds in the next reply.
    pub(in crate::roles) async fn reply<T>(
        self,
        stream: &mut RecvStream,
        limit: usize,
        take: fn(Reply) -> Option<T>,
    ) -> Result<T, Failure> {
        Err(match wire::receive(stream, limit).await.map_err(|cause| self.broke_off(&cause))? {
            Reply::Refused(Refusal::Other(why)) if why == wire::DEALER_LOST => {
                Self::Dealer.failed("stopped answering during the query; check that it is running", false)
            }
            Reply::Refused(Refusal::Other(why)) if why == wire::DEALER_GAVE_UP => {
                Failure::Effect(self.failed(why, false).into())
            }
            Reply::Refused(Refusal::Other(why)) if why == wire::CHECK_FAILED => Failure::Cause(Error::CheckFailed),
            Reply::Refused(Refusal::Other(why)) => self.failed(why, false),
            Reply::Refused(Refusal::Later(why)) => self.failed(why, true),
            Reply::Refused(Refusal::Lost(peer)) => Self::Party(peer)
                .failed("cannot be reached by its peers; check that it is running and lists the same parties", false),
            Reply::Refused(Refusal::Abandoned(peer)) => {
                Failure::Effect(Error::party(peer, "gave up the query; see its log"))
            }
            other => return take(other).ok_or_else(|| self.failed("replied out of turn", false)),
        })
    }

    /// The failure of a read.
    pub(in crate::roles) fn broke_off(self, cause: &io::Error) -> Failure {
        match cause.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(ReadError::ConnectionLost(cause)) => self.lost(cause),
            _ => self.failed(format!("broke off its reply ({cause}); see its log"), false),
        }
    }

    fn lost(self, cause: &ConnectionError) -> Failure {
        self.failed(explain(cause), matches!(cause, ConnectionError::Reset | ConnectionError::ApplicationClosed(_)))
    }
}

/// The results of one call to each party, in order, or the failure that is the cause of the others.
pub(in crate::roles) async fn gather<T>(calls: Vec<impl Future<Output = Result<T, Failure>>>) -> Result<Vec<T>> {
    let mut numbered = FuturesUnordered::new();
    for (index, call) in calls.into_iter().enumerate() {
        numbered.push(async move { (index, call.await) });
    }
    let mut results = Vec::new();
    while let Some((index, result)) = numbered.next().await {
        match result {
            Ok(result) => results.push((index, result)),
            Err(Failure::Cause(error)) => return Err(error),
            Err(Failure::Effect(effect)) => {
                let cause = async {
                    loop {
                        if let (_, Err(Failure::Cause(cause))) = numbered.next().await? {
                            return Some(cause);
                        }
                    }
                };
                return Err(timeout(REASON_LIMIT, cause).await.ok().flatten().unwrap_or(effect));
            }
        }
    }
    results.sort_by_key(|(index, _)| *index);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}

/// Waits until every party is ready for the input.
pub(in crate::roles) async fn all_ready(streams: Vec<&mut RecvStream>) -> Result<()> {
    all_reply(streams, |reply| matches!(reply, Reply::Ready).then_some(())).await
}

/// Waits until every party has given a reply that `take` accepts.
pub(in crate::roles) async fn all_reply(streams: Vec<&mut RecvStream>, take: fn(Reply) -> Option<()>) -> Result<()> {
    let replies =
        streams.into_iter().enumerate().map(|(party, stream)| Callee::Party(party).reply(stream, wire::SMALL, take));
    gather(replies.collect()).await.map(drop)
}

/// Opens a stream to every party, each with its own request.
pub(in crate::roles) async fn open_all(
    connections: &[Connection],
    request: impl Fn(usize) -> Request,
) -> Result<Vec<Stream>> {
    let mut streams = Vec::new();
    for (party, connection) in connections.iter().enumerate() {
        streams.push(Callee::Party(party).open(connection, &request(party)).await?);
    }
    Ok(streams)
}

/// All that `connections` have sent and received.
pub(in crate::roles) fn udp_bytes(connections: &[Connection]) -> u64 {
    connections.iter().map(Connection::stats).map(|stats| stats.udp_tx.bytes + stats.udp_rx.bytes).sum()
}
