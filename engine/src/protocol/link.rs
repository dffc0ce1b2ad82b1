//! One query's byte streams between a party and its peers.

use std::{
    io,
    time::{Duration, Instant},
};

use futures::future::{try_join, try_join_all};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

/// The two directions of a stream to one peer.
pub(crate) struct Peer {
    pub(crate) index: usize,
    pub(crate) send: Box<dyn AsyncWrite + Send + Unpin>,
    pub(crate) receive: Box<dyn AsyncRead + Send + Unpin>,
}

/// A stream to every other party. Both ends know each message's size, so nothing frames it.
pub(crate) struct Link {
    pub(crate) index: usize,
    pub(crate) peers: Vec<Peer>,
    /// For how long to keep looking for a peer's message before going to sleep, from which waking is slow.
    pub(crate) spin: Duration,
}

/// A failure to send to a peer, or to receive from it.
#[derive(Debug)]
pub(crate) struct LinkError {
    pub(crate) peer: usize,
    pub(crate) cause: io::Error,
}

impl Link {
    pub(crate) fn new(index: usize, peers: Vec<Peer>) -> Self {
        Self { index, peers, spin: Duration::ZERO }
    }

    pub(crate) fn parties(&self) -> usize {
        self.peers.len() + 1
    }

    /// Sends `message` to the peers that `to` picks, and meanwhile takes one of the same size from those that
    /// `from` picks. Doing one after the other would deadlock once a message exceeds the window.
    ///
    /// Not cancel safe: the link is of no use afterwards.
    pub(crate) async fn exchange(
        &mut self,
        message: &[u8],
        to: impl Fn(usize) -> bool,
        from: impl Fn(usize) -> bool,
    ) -> Result<Vec<Vec<u8>>, LinkError> {
        let mut sends = Vec::new();
        let mut receives = Vec::new();
        for Peer { index, send, receive } in &mut self.peers {
            let peer = *index;
            let blame = move |cause| LinkError { peer, cause };
            if to(peer) {
                sends.push(async move { send.write_all(message).await.map_err(blame) });
            }
            if from(peer) {
                receives.push(async move {
                    let mut bytes = vec![0; message.len()];
                    receive.read_exact(&mut bytes).await.map_err(blame)?;
                    Ok(bytes)
                });
            }
        }
        let send_all = async {
            try_join_all(sends).await?;
            // What is written leaves only while this task rests. Computing on first would hold up the peers.
            tokio::task::yield_now().await;
            Ok(())
        };
        let start = Instant::now();
        let limit = self.spin;
        let spin = async {
            while start.elapsed() < limit {
                tokio::task::yield_now().await;
                std::thread::yield_now();
            }
            std::future::pending().await
        };
        tokio::select! {
            biased;
            done = try_join(send_all, try_join_all(receives)) => Ok(done?.1),
            never = spin => never,
        }
    }
}
