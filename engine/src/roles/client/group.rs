//! Standing connections to the parties of one group, and to its dealer.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use quinn::Connection;
use tokio::{
    sync::Mutex,
    time::{Instant, timeout},
};

use super::call::{Callee, Failure, gather, udp_bytes};
use crate::{
    Error, Manifest, Protocol, Result,
    format::Digest,
    net::{
        Catalogue, Endpoint, Member,
        wire::{self, Reply, Request, Ticket},
    },
    roles::dealer::Sale,
    setting::Setting,
};

/// How long a live party may take to describe its models.
const DESCRIBE_LIMIT: Duration = Duration::from_secs(60);

pub(in crate::roles) struct Group {
    endpoint: Endpoint,
    parties: Vec<Line>,
    dealer: Option<Line>,
}

struct Line {
    callee: Callee,
    member: Member,
    /// The last dial: when it ended, and how.
    last: Mutex<Option<(Instant, Result<Connection, String>)>>,
    is_earlier_release: AtomicBool,
}

impl Line {
    fn new(callee: Callee, member: Member) -> Self {
        Self { callee, member, last: Mutex::default(), is_earlier_release: AtomicBool::new(false) }
    }

    fn is_connected(&self) -> bool {
        self.last.try_lock().is_ok_and(|last| matches!(&*last, Some((_, Ok(live))) if live.close_reason().is_none()))
    }

    async fn connection(&self, endpoint: &Endpoint) -> Result<Connection, Failure> {
        let (asked, mut last) = (Instant::now(), self.last.lock().await);
        let outcome = match &*last {
            Some((_, Ok(live))) if live.close_reason().is_none() => Ok(live.clone()),
            // Those who waited for a dial share its failure, or the last would wait for them all.
            Some((ended, Err(why))) if *ended > asked => Err(why.clone()),
            _ => {
                let outcome = endpoint.connect(&self.member).await;
                last.insert((Instant::now(), outcome)).1.clone()
            }
        };
        outcome.map_err(|why| self.callee.failed(why, false))
    }
}

impl Group {
    pub(in crate::roles) fn new(endpoint: Endpoint, members: Vec<Member>) -> Self {
        let parties = members.into_iter().enumerate().map(|(index, member)| Line::new(Callee::Party(index), member));
        Self { endpoint, parties: parties.collect(), dealer: None }
    }

    pub(in crate::roles) fn with_dealer(self, dealer: Option<Member>) -> Self {
        Self { dealer: dealer.map(|dealer| Line::new(Callee::Dealer, dealer)), ..self }
    }

    pub(in crate::roles) fn parties(&self) -> usize {
        self.parties.len()
    }

    /// A live connection to every party.
    pub(in crate::roles) async fn connections(&self) -> Result<Vec<Connection>> {
        gather(self.parties.iter().map(|line| line.connection(&self.endpoint)).collect()).await
    }

    pub(super) fn is_connected(&self) -> bool {
        self.parties.iter().all(Line::is_connected)
    }

    /// Connects to the dealer service, if the group has one.
    pub(super) async fn reach_dealer(&self) -> Result<()> {
        if let Some(dealer) = &self.dealer {
            dealer.connection(&self.endpoint).await?;
        }
        Ok(())
    }

    /// `error` with this end's fingerprint, if a member refused its certificate.
    pub(super) fn with_fingerprint(&self, mut error: Error) -> Error {
        if let Error::Party { reason, .. } | Error::Dealer { reason, .. } = &mut error {
            *reason = self.endpoint.with_fingerprint(std::mem::take(reason));
        }
        error
    }

    /// What each party serves.
    pub(in crate::roles) async fn catalogues(&self) -> Result<Vec<Catalogue>> {
        let take = |reply| match reply {
            Reply::Catalogue(json) => serde_json::from_str(&json).ok(),
            Reply::Models(offers) => Some(Catalogue::of_offers(offers)),
            _ => None,
        };
        let asked = self.parties.iter().map(|line| self.catalogue(line, take));
        gather(asked.collect()).await.map_err(|error| self.with_fingerprint(error))
    }

    async fn catalogue(&self, line: &Line, take: fn(Reply) -> Option<Catalogue>) -> Result<Catalogue, Failure> {
        if !line.is_earlier_release.load(Relaxed) || !line.is_connected() {
            let reply = self.ask_one(line, &Request::Catalogue, take).await;
            // An earlier release does not know that request, and logs each one. So it gets one on each connection.
            let is_unknown = matches!(&reply, Err(Failure::Cause(error)) if error.to_string().contains("malformed"));
            line.is_earlier_release.store(is_unknown, Relaxed);
            if !is_unknown {
                return reply;
            }
        }
        self.ask_one(line, &Request::Models, take).await
    }

    /// The manifest that every party gives for `model`. The first release's form has no estimate of the error, and is
    /// taken only if the group `may_be_old`.
    pub(in crate::roles) async fn manifest(&self, model: Digest, may_be_old: bool) -> Result<Arc<Manifest>> {
        let take = |reply| match reply {
            Reply::Description(json) => Some(serde_json::from_str(&json).map_err(|cause| cause.to_string())),
            Reply::Manifest(manifest) => Some(manifest.check()),
            _ => None,
        };
        let replies = match self.ask(&Request::Describe(model), take).await {
            // A party of the first release does not know that request.
            Err(Error::Party { reason, .. }) if may_be_old && reason.contains("malformed") => {
                self.ask(&Request::Manifest(model), take).await?
            }
            replies => replies?,
        };
        let checked = replies.into_iter().enumerate().map(|(index, manifest)| {
            manifest.map_err(|why| {
                let cure = if why.starts_with("unknown") { "upgrade strnn" } else { "check its model file" };
                Error::party(index, format!("sent a manifest that cannot be used: {why}; {cure}"))
            })
        });
        let mut manifests: Vec<Manifest> = checked.collect::<Result<_>>()?;
        match manifests.iter().position(|manifest| *manifest != manifests[0]) {
            Some(index) => {
                Err(Error::party(index, "describes the model unlike party 0; run the same release everywhere"))
            }
            None => Ok(Arc::new(manifests.swap_remove(0))),
        }
    }

    /// A ticket from the dealer service. `need` says why no other dealer will do, if that is so.
    pub(super) async fn ticket(
        &self,
        model: Digest,
        protocol: Protocol,
        batch: usize,
        need: Option<&str>,
    ) -> Result<Sale> {
        let absent = || {
            Error::InvalidSetting(match need {
                Some(need) => format!("the config names no dealer for this group; add one, as {need}"),
                None => format!("the config names no dealer for this group; add one, or use {}", Setting::DealerClient),
            })
        };
        let dealer = self.dealer.as_ref().ok_or_else(absent)?;
        let connection = dealer.connection(&self.endpoint).await.map_err(|failure| {
            match (self.with_fingerprint(failure.into()), need) {
                (Error::Dealer { reason, temporary }, Some(need)) => {
                    Error::Dealer { reason: format!("{reason}. It is needed because {need}"), temporary }
                }
                (error, _) => error,
            }
        })?;
        let counted = || udp_bytes(std::slice::from_ref(&connection));
        let udp_before = counted();
        let mut stream = Callee::Dealer.open(&connection, &Request::Ticket { model, protocol, batch }).await?;
        let take = |reply| match reply {
            Reply::Ticket(ticket, delivery) => Some(Sale { ticket, delivery, masks: None }),
            Reply::CheckedTicket(ticket, delivery, seed) => Some(Sale { ticket, delivery, masks: Some(seed) }),
            _ => None,
        };
        let sale = Callee::Dealer.reply(&mut stream.receive, wire::SMALL, take).await.map_err(Error::from);
        let Sale { ticket, mut delivery, masks } = match sale {
            Err(Error::Dealer { reason, .. }) if protocol == Protocol::Checked && reason.contains("malformed") => {
                return Err(Callee::Dealer
                    .failed("runs a release without the protocol checked; upgrade it", false)
                    .into());
            }
            sale => sale?,
        };
        // Above all, the dealer must not choose the protocol.
        if ticket != (Ticket { id: ticket.id, model, protocol, batch, parties: self.parties() })
            || masks.is_some() != (protocol == Protocol::Checked)
        {
            return Err(Callee::Dealer.failed("dealt for another query or group; check its config", false).into());
        }
        delivery.udp_bytes = delivery.udp_bytes.saturating_add(counted() - udp_before);
        Ok(Sale { ticket, delivery, masks })
    }

    /// Ends every connection of this group's socket.
    pub(in crate::roles) async fn close(&self) {
        self.endpoint.close().await;
    }

    /// Puts `request` to every party, and returns what `take` finds in each reply.
    async fn ask<T>(&self, request: &Request, take: fn(Reply) -> Option<T>) -> Result<Vec<T>> {
        gather(self.parties.iter().map(|line| self.ask_one(line, request, take)).collect()).await
    }

    async fn ask_one<T>(&self, line: &Line, request: &Request, take: fn(Reply) -> Option<T>) -> Result<T, Failure> {
        let call = async {
            let mut stream = line.callee.open(&line.connection(&self.endpoint).await?, request).await?;
            line.callee.reply(&mut stream.receive, wire::LARGE, take).await
        };
        let late = |_| line.callee.failed(format!("did not reply within {DESCRIBE_LIMIT:?}"), false);
        timeout(DESCRIBE_LIMIT, call).await.map_err(late)?
    }
}
