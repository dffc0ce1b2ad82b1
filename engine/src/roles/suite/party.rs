//! Plays one party of [`run`](super::run).

use std::sync::Arc;

use futures::future::BoxFuture;
use quinn::{Connection, RecvStream, SendStream};
use strnn_mpc::{
    protocol::{
        self, Material, Traffic, pieces,
        suite::{Need, Party, Shared, Supply},
    },
    share::{Prg, Wide},
};
use tokio::sync::{Mutex, mpsc};

use super::{Call, Function, Layout, Start};
use crate::{
    Error, Result,
    net::{
        Endpoint, Member, Mesh,
        wire::{self, Counts},
    },
};

pub(super) struct Serving {
    mesh: Arc<Mesh>,
    clients: mpsc::Receiver<Connection>,
}

/// Starts the tasks that keep a party's links up.
pub(super) fn serve(index: usize, endpoint: Endpoint, members: Vec<Member>) -> Serving {
    let mesh = Mesh::new(index, members);
    let (arrived, clients) = mpsc::channel(1);
    let links = mesh.clone();
    tokio::spawn(async move {
        links
            .serve(&endpoint, move |connection, _| {
                arrived.try_send(connection).ok();
                std::future::ready(())
            })
            .await;
    });
    Serving { mesh, clients }
}

/// A party reaches the dealer over its stream to the client.
struct DealerLine {
    index: usize,
    parties: usize,
    line: Mutex<(SendStream, RecvStream, Prg)>,
}

impl Supply for DealerLine {
    fn fetch(self: Arc<Self>, need: Need, count: usize) -> BoxFuture<'static, Material> {
        let fetch = async move {
            let (send, receive, prg) = &mut *self.line.lock().await;
            let mut material = Material::default();
            wire::send(send, &Call::Deal(need, count)).await.ok()?;
            for piece in pieces(vec![need.order(0, count)], self.parties) {
                let holds = piece.holder == self.index;
                let corrections: Vec<u8> =
                    wire::receive_words(receive, if holds { piece.order.dealt_bytes() } else { 0 }).await.ok()?;
                piece.store(prg, holds.then(|| corrections.into()), &mut material);
            }
            Some(material)
        };
        Box::pin(async {
            match fetch.await {
                Some(material) => material,
                // The client has left, and its host ends this party.
                None => std::future::pending().await,
            }
        })
    }
}

pub(super) async fn compute(serving: Serving, function: &Function<'_>) -> Result<()> {
    let Serving { mesh, mut clients } = serving;
    let index = mesh.index();
    let lost = || Error::party(index, "lost a link");
    let client = clients.recv().await.ok_or_else(lost)?;
    let (send, mut receive) = client.accept_bi().await.map_err(|_| lost())?;
    let Start { ticket, seed, inputs: layouts } = wire::receive(&mut receive, wire::LARGE).await.map_err(|_| lost())?;
    let mut inputs = Vec::new();
    for Layout { shape, scale } in layouts {
        let shares: Vec<Wide> = wire::receive_words(&mut receive, shape.iter().product()).await.map_err(|_| lost())?;
        inputs.push(Shared::new(&shape, scale, shares));
    }
    let mut joined = mesh.join(&ticket, [0; 32]).await.map_err(|_| lost())?;

    let dealer =
        Arc::new(DealerLine { index, parties: ticket.parties, line: Mutex::new((send, receive, Prg::new(&seed))) });
    let inner = protocol::Party::new(index);
    let mut traffic = Traffic::default();
    let party = Party::new(inner.clone(), dealer.clone());
    let outputs = inner.drive(&mut joined.link, &mut traffic, function(party, inputs)).await.map_err(|_| lost())??;

    let counts =
        Counts { rounds: traffic.rounds, payload_bytes: traffic.bytes_received, udp_bytes: joined.udp_bytes() };
    let mut reply = wire::frame(&Call::Done(outputs.iter().map(Layout::of).collect(), counts));
    let zeros: Vec<Wide> = joined.zero_shares(outputs.iter().map(Shared::len).sum(), |a, b| a + b, |a, b| a - b);
    let answer: Vec<Wide> =
        outputs.iter().flat_map(|output| &output.values).zip(zeros).map(|(&share, zero)| share + zero).collect();
    reply.extend_from_slice(bytemuck::cast_slice(&answer));
    dealer.line.lock().await.0.write_all(&reply).await.map_err(|_| lost())?;
    // Dropping the connection now could cut the answer short.
    client.closed().await;
    Ok(())
}
