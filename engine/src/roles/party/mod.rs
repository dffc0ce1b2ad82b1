//! A party: it holds the weights, keeps its links up, and serves queries.

mod query;

use std::{
    net::UdpSocket,
    sync::{Arc, Mutex},
    time::Duration,
};

use quinn::{Connection, RecvStream, SendStream};
use tokio::time::timeout;

use crate::{
    Model, Opened, Result,
    net::{
        Admit, Certificate, Endpoint, Identity, Member, Mesh,
        wire::{self, Refusal, Reply, Request},
    },
    plan::Digest,
};

/// How long a party waits for the next thing that a client owes it.
const CLIENT_LIMIT: Duration = Duration::from_secs(60);

pub(super) struct Settings {
    pub(super) index: usize,
    pub(super) identity: Identity,
    pub(super) members: Vec<Member>,
    pub(super) clients: Admit,
    pub(super) models: Vec<(String, Arc<Model>)>,
    pub(super) allows_str: bool,
    /// Where to keep what is opened. Only a local cluster has one.
    pub(super) transcript: Option<Arc<Mutex<Vec<Opened>>>>,
}

pub(super) struct Server {
    settings: Settings,
    endpoint: Endpoint,
    mesh: Arc<Mesh>,
}

impl Server {
    pub(super) fn new(socket: UdpSocket, settings: Settings) -> Result<Arc<Self>> {
        let mut admit = settings.clients.clone();
        if let Admit::Only(certificates) = &mut admit {
            certificates.extend(settings.members.iter().map(|member| member.certificate.clone()));
        }
        let endpoint = Endpoint::new(socket, settings.identity.clone(), Some(admit))?;
        Ok(Arc::new(Self { mesh: Mesh::new(settings.index, settings.members.clone()), endpoint, settings }))
    }

    pub(super) async fn connected(&self) {
        self.mesh.connected().await;
    }

    /// Serves until it is dropped.
    pub(super) async fn run(self: Arc<Self>) {
        let server = self.clone();
        self.mesh
            .serve(&self.endpoint, move |connection, certificate| server.clone().attend(connection, certificate))
            .await;
    }

    async fn attend(self: Arc<Self>, connection: Connection, client: Certificate) {
        if !self.settings.clients.admits(&client) {
            return connection.close(0u32.into(), b"not a client");
        }
        while let Ok((mut send, mut receive)) = connection.accept_bi().await {
            let (server, client) = (self.clone(), client.clone());
            tokio::spawn(async move {
                let abandoned = send.stopped();
                let outcome = tokio::select! {
                    outcome = server.respond(&mut send, &mut receive, &client) => outcome,
                    _ = abandoned => Ok(()),
                };
                if let Err(refusal) = outcome {
                    tracing::warn!(?client, ?refusal, "refused a request");
                    timeout(CLIENT_LIMIT, wire::send(&mut send, &Reply::Refused(refusal))).await.ok();
                }
            });
        }
    }

    async fn respond(
        &self,
        send: &mut SendStream,
        receive: &mut RecvStream,
        client: &Certificate,
    ) -> Result<(), Refusal> {
        let reply = match from_client(wire::receive(receive, wire::SMALL)).await? {
            Request::Models => {
                Reply::Models(self.settings.models.iter().map(|(name, model)| (name.clone(), model.digest())).collect())
            }
            Request::Manifest(digest) => Reply::Manifest(Box::new((**self.model(&digest)?.manifest()).clone())),
            Request::Query { ticket, party, seed } => {
                return self.query(query::Call { ticket, party, seed, client, send, receive }).await;
            }
        };
        from_client(wire::send(send, &reply)).await
    }

    fn model(&self, digest: &Digest) -> Result<&Arc<Model>, Refusal> {
        let found = self.settings.models.iter().find(|(_, model)| model.digest() == *digest);
        Ok(&found.ok_or("holds a different model; give every party the same file")?.1)
    }
}

/// Waits for a step that depends on the client.
async fn from_client<T>(step: impl Future<Output = std::io::Result<T>>) -> Result<T, Refusal> {
    let outcome =
        timeout(CLIENT_LIMIT, step).await.map_err(|_| format!("heard nothing from the client for {CLIENT_LIMIT:?}"))?;
    Ok(outcome.map_err(|cause| format!("cannot follow the request: {cause}"))?)
}
