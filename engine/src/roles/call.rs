//! One request to a party or the dealer, and who is to blame when it fails.

use std::{io, time::Duration};

use futures::{StreamExt, stream::FuturesUnordered};
use quinn::{Connection, RecvStream};
use strnn_mpc::refusal_code::RefusalCode;
use tokio::time::timeout;

use crate::{
    Error, Result,
    net::{
        Refusal, Stream, line,
        wire::{self, Reply, Request},
    },
};

/// The longest that one query may take, whatever the parties allow.
pub(crate) const QUERY_LIMIT: Duration = Duration::from_secs(3600);
/// After one party says that another gave up, a caller waits this long for that one's own reason.
pub(crate) const REASON_LIMIT: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
pub(crate) enum Callee {
    Party(usize),
    Dealer,
}

pub(crate) enum Failure {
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
    /// The error that names this callee.
    pub(crate) fn error(self, refusal: impl Into<Refusal>) -> Error {
        let Refusal { code, temporary, reason, .. } = refusal.into();
        match self {
            Self::Party(index) => Error::member(Some(index), reason, temporary, code),
            Self::Dealer => Error::member(None, reason, temporary, code),
        }
    }

    /// Finds who is to blame for this callee's `refusal`.
    pub(crate) fn blame(self, refusal: Refusal) -> Failure {
        match (refusal.code, refusal.peer) {
            (RefusalCode::CheckFailed, _) => Failure::Cause(Error::check_failed()),
            (RefusalCode::DealerLost, _) => {
                Failure::Cause(Self::Dealer.error("stopped answering during the query; check that it is running"))
            }
            (RefusalCode::DealerGaveUp, _) => Failure::Effect(self.error(refusal)),
            (RefusalCode::PeerLost, Some(peer)) => Failure::Cause(Error::party(
                peer,
                "cannot be reached by its peers; check that it is running and lists the same parties",
            )),
            (RefusalCode::PeerGaveUp, Some(peer)) => {
                Failure::Effect(Error::party(peer, "gave up the query; see its log"))
            }
            _ => Failure::Cause(self.error(refusal)),
        }
    }

    /// What `take` finds in the next reply.
    pub(crate) async fn reply<T>(self, stream: &mut RecvStream, take: fn(Reply) -> Option<T>) -> Result<T, Failure> {
        let reply = line::receive_reply(stream, wire::SMALL).await;
        reply.and_then(|reply| take(reply).ok_or_else(line::out_of_turn)).map_err(|refusal| self.blame(refusal))
    }

    /// The failure of a read.
    pub(crate) fn broke_off(self, cause: &io::Error) -> Failure {
        self.blame(line::broke_off(cause))
    }
}

/// The results of one call to each party, in order, or the failure that is the cause of the others.
pub(crate) async fn gather<T>(calls: Vec<impl Future<Output = Result<T, Failure>>>) -> Result<Vec<T>> {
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
pub(crate) async fn all_ready(streams: Vec<&mut RecvStream>) -> Result<()> {
    all_reply(streams, |reply| matches!(reply, Reply::Ready).then_some(())).await
}

/// Waits until every party has given a reply that `take` accepts.
pub(crate) async fn all_reply(streams: Vec<&mut RecvStream>, take: fn(Reply) -> Option<()>) -> Result<()> {
    let replies = streams.into_iter().enumerate().map(|(party, stream)| Callee::Party(party).reply(stream, take));
    gather(replies.collect()).await.map(drop)
}

/// Opens a stream to every party, each with its own request.
pub(crate) async fn open_all(connections: &[Connection], request: impl Fn(usize) -> Request) -> Result<Vec<Stream>> {
    let mut streams = Vec::new();
    for (party, connection) in connections.iter().enumerate() {
        let opened = line::open(connection, &request(party)).await;
        streams.push(opened.map_err(|refusal| Callee::Party(party).error(refusal))?);
    }
    Ok(streams)
}
