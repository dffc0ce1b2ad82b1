//! Standing connections to the parties of one group, and the blame when a call to them fails.

use std::{io, time::Duration};

use futures::{StreamExt, stream::FuturesUnordered};
use quinn::{Connection, ReadError, RecvStream, SendStream};
use tokio::{sync::Mutex, time::timeout};

use crate::{
    Error, Result,
    net::{
        Endpoint, Member, explain,
        wire::{self, Refusal, Reply, Request},
    },
};

/// How long a live party may take to describe its models.
const DESCRIBE_LIMIT: Duration = Duration::from_secs(60);
/// After one party says that another gave up, how long to wait for that one's own reason.
const REASON_LIMIT: Duration = Duration::from_secs(2);

pub(in crate::roles) struct Group {
    endpoint: Endpoint,
    members: Vec<(Member, Mutex<Option<Connection>>)>,
}

/// Why a call to one party failed.
pub(in crate::roles) enum Failure {
    Cause(Error),
    /// It only followed from another party's failure.
    Effect(Error),
}

impl Group {
    pub(in crate::roles) fn new(endpoint: Endpoint, members: Vec<Member>) -> Self {
        Self { endpoint, members: members.into_iter().map(|member| (member, Mutex::default())).collect() }
    }

    pub(in crate::roles) fn parties(&self) -> usize {
        self.members.len()
    }

    /// A live connection to every party.
    pub(in crate::roles) async fn connections(&self) -> Result<Vec<Connection>> {
        gather(self.members.iter().enumerate().map(|(index, (member, kept))| async move {
            let mut kept = kept.lock().await;
            if let Some(live) = kept.as_ref().filter(|kept| kept.close_reason().is_none()) {
                return Ok(live.clone());
            }
            let connection =
                self.endpoint.connect(member).await.map_err(|why| Failure::Cause(Error::party(index, why)))?;
            Ok(kept.insert(connection).clone())
        }))
        .await
    }

    /// Puts `request` to every party, and returns what `take` finds in each reply.
    pub(in crate::roles) async fn ask<T>(&self, request: &Request, take: fn(Reply) -> Option<T>) -> Result<Vec<T>> {
        let connections = self.connections().await?;
        gather(connections.iter().enumerate().map(|(index, connection)| async move {
            let call = async { reply(index, &mut open(index, connection, request).await?.1, wire::LARGE, take).await };
            let late = || Failure::Cause(Error::party(index, format!("did not reply within {DESCRIBE_LIMIT:?}")));
            timeout(DESCRIBE_LIMIT, call).await.map_err(|_| late())?
        }))
        .await
    }
}

/// All that `connections` have sent and received.
pub(in crate::roles) fn udp_bytes(connections: &[Connection]) -> u64 {
    connections.iter().map(Connection::stats).map(|stats| stats.udp_tx.bytes + stats.udp_rx.bytes).sum()
}

/// Opens a stream to party `index` with `request`.
pub(in crate::roles) async fn open(
    index: usize,
    connection: &Connection,
    request: &Request,
) -> Result<(SendStream, RecvStream), Failure> {
    let (mut send, receive) =
        connection.open_bi().await.map_err(|cause| Failure::Cause(Error::party(index, explain(&cause))))?;
    // If this fails, reading the reply tells why.
    wire::send(&mut send, request).await.ok();
    Ok((send, receive))
}

/// What `take` finds in the next reply of party `index`.
pub(in crate::roles) async fn reply<T>(
    index: usize,
    stream: &mut RecvStream,
    limit: usize,
    take: fn(Reply) -> Option<T>,
) -> Result<T, Failure> {
    Err(match wire::receive(stream, limit).await.map_err(|cause| broken(index, &cause))? {
        Reply::Refused(Refusal::Other(why)) => Failure::Cause(Error::party(index, why)),
        Reply::Refused(Refusal::Lost(peer)) => Failure::Cause(Error::party(
            peer,
            format!("cannot be reached by party {index}; check that it is running and lists the same peers"),
        )),
        Reply::Refused(Refusal::Abandoned(peer)) => {
            Failure::Effect(Error::party(peer, "gave up the query; see its log"))
        }
        other => return take(other).ok_or_else(|| Failure::Cause(Error::party(index, "replied out of turn"))),
    })
}

/// The failure of a read from party `index`.
pub(in crate::roles) fn broken(index: usize, cause: &io::Error) -> Failure {
    let why = match cause.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(ReadError::ConnectionLost(cause)) => explain(cause),
        _ => format!("broke off its reply ({cause}); see its log"),
    };
    Failure::Cause(Error::party(index, why))
}

/// The results of one call to each party, in order, or the failure that is the cause of the others.
pub(in crate::roles) async fn gather<T>(
    calls: impl Iterator<Item = impl Future<Output = Result<T, Failure>>>,
) -> Result<Vec<T>> {
    let mut calls: FuturesUnordered<_> =
        calls.enumerate().map(|(index, call)| async move { (index, call.await) }).collect();
    let mut results = Vec::new();
    while let Some((index, result)) = calls.next().await {
        match result {
            Ok(result) => results.push((index, result)),
            Err(Failure::Cause(error)) => return Err(error),
            Err(Failure::Effect(effect)) => {
                let causes = calls.filter_map(|(_, result)| async {
                    if let Err(Failure::Cause(cause)) = result { Some(cause) } else { None }
                });
                return Err(timeout(REASON_LIMIT, std::pin::pin!(causes).next())
                    .await
                    .ok()
                    .flatten()
                    .unwrap_or(effect));
            }
        }
    }
    results.sort_by_key(|(index, _)| *index);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}
