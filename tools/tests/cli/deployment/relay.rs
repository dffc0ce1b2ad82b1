//! Relays in front of a cluster's members, through which its client meets other releases and dishonest replies.

use futures::{FutureExt, StreamExt, future::join_all, stream::FuturesUnordered};
use quinn::{Connection, Endpoint, RecvStream, SendStream};

use super::{
    Cluster,
    raw::{self, ANSWER, framed, read_frame},
};

pub(super) struct Relays<'a> {
    /// The only wire version that they speak, on both sides.
    pub(super) version: &'a [u8],
    /// This may change a request to the member with this number.
    pub(super) request: &'a (dyn Fn(usize, &mut Vec<u8>) + Sync),
    /// This may change a reply of the member with this number.
    pub(super) reply: &'a (dyn Fn(usize, &mut Vec<u8>) + Sync),
}

impl Relays<'_> {
    /// Runs `body`, during which `client.toml` leads to the relays.
    pub(super) fn run(&self, cluster: &Cluster, body: impl FnOnce()) {
        let members = || 0..=cluster.parties;
        let front = |member| cluster.address(10 + member);
        members().for_each(|member| cluster.edit("client.toml", &cluster.address(member), &front(member)));
        let (listening, is_listening) = std::sync::mpsc::channel();
        let relays = move || {
            let serve =
                |member| self.serve(cluster, member, raw::listen(cluster, member, &front(member), self.version));
            let serving: Vec<_> = members().map(serve).collect();
            listening.send(()).unwrap();
            join_all(serving)
        };
        raw::beside(relays, || {
            is_listening.recv().unwrap();
            body();
        });
        members().for_each(|member| cluster.edit("client.toml", &front(member), &cluster.address(member)));
    }

    async fn serve(&self, cluster: &Cluster, member: usize, endpoint: Endpoint) {
        let mut calls = FuturesUnordered::new();
        loop {
            tokio::select! {
                Some(incoming) = endpoint.accept() => calls.push(async move {
                    let client = incoming.await.ok()?;
                    let callee = raw::connect(cluster, member, "client.key", self.version).await.ok()?;
                    self.attend(member, client, callee).await
                }),
                Some(_) = calls.next() => {}
            }
        }
    }

    async fn attend(&self, member: usize, client: Connection, callee: Connection) -> Option<()> {
        let mut streams = FuturesUnordered::new();
        loop {
            tokio::select! {
                accepted = client.accept_bi() => {
                    let (to_client, from_client) = accepted.ok()?;
                    let (to_callee, from_callee) = callee.open_bi().await.ok()?;
                    streams.push(self.pass_request(member, from_client, to_callee).boxed_local());
                    streams.push(self.pass_replies(member, from_callee, to_client).boxed_local());
                }
                Some(_) = streams.next() => {}
            }
        }
    }

    async fn pass_request(&self, member: usize, mut from: RecvStream, mut to: SendStream) -> Option<u64> {
        let mut request = read_frame(&mut from).await?;
        (self.request)(member, &mut request);
        to.write_all(&framed(&request)).await.ok()?;
        tokio::io::copy(&mut from, &mut to).await.ok()
    }

    async fn pass_replies(&self, member: usize, mut from: RecvStream, mut to: SendStream) -> Option<u64> {
        loop {
            let mut reply = read_frame(&mut from).await?;
            let shares_follow = reply[0] == ANSWER;
            (self.reply)(member, &mut reply);
            to.write_all(&framed(&reply)).await.ok()?;
            if shares_follow {
                return tokio::io::copy(&mut from, &mut to).await.ok();
            }
        }
    }
}
