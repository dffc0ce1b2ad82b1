//! A party as a protocol sees it, and the loop that turns its openings into rounds.
//!
//! Protocols do no I/O. [`Party::open`] enqueues a request and waits. When the computation can go no further,
//! [`Party::drive`] opens everything in the queue in one round. So protocols that are joined share rounds, and every
//! party enqueues the same requests in the same order.

use std::{
    any::Any,
    future::{pending, poll_fn},
    ops::ControlFlow,
    pin::pin,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    task::Poll,
};

use futures::{FutureExt, channel::oneshot, future::BoxFuture};

use super::{
    GateError, Link, LinkError, Traffic,
    opening::{Form, Opening, Wides, Words},
    round::round,
    rows::Blocks,
    value::{BitShare, Public, Raw, Share},
};
use crate::{kernel::Vector, share::Wide};

/// One party's handle on a computation. Its clones share one queue, and so their rounds.
#[derive(Clone)]
pub(crate) struct Party {
    /// All ones at the leader, and zero at every other party.
    leader_mask: u64,
    layer: usize,
    queue: Arc<Mutex<Queue>>,
}

#[derive(Default)]
struct Queue {
    openings: Vec<Request>,
    fetches: Vec<BoxFuture<'static, ()>>,
    /// Why a round failed. No opening succeeds after that.
    failure: Option<GateError>,
}

struct Request {
    layer: usize,
    opening: Box<dyn Opening>,
    reply: oneshot::Sender<Box<dyn Any + Send>>,
}

impl Party {
    pub(crate) fn new(index: usize) -> Self {
        Self { leader_mask: if index == 0 { u64::MAX } else { 0 }, layer: 0, queue: Arc::default() }
    }

    /// The same party, with its openings recorded under `layer`.
    pub(crate) fn in_layer(&self, layer: usize) -> Self {
        Self { layer, ..self.clone() }
    }

    /// Whether this is the leader: the one party that adds public constants to its shares.
    pub(crate) fn leads(&self) -> bool {
        self.leader_mask != 0
    }

    /// This party's share of a public `value`: the value at the leader, and zero elsewhere.
    #[inline(always)]
    pub(super) fn constant(&self, value: Public) -> Share {
        Share::from_raw(value.0 & Vector::splat(self.leader_mask))
    }

    /// This party's XOR share of a public bit `plane`.
    #[inline(always)]
    pub(super) fn constant_bits(&self, plane: Public) -> BitShare {
        BitShare::from_raw(plane.0 & Vector::splat(self.leader_mask))
    }

    /// Reveals the values behind `shares`, modulo 2^bits. The bits above those are arbitrary.
    pub(super) async fn open(&self, bits: u32, shares: Blocks<Share>) -> Result<Blocks<Public>, GateError> {
        Ok(self.enqueue(Words::new(Form::Ring(bits), shares)?).await?.into_public())
    }

    /// Reveals the bits behind `shares`, which has this many `planes` in each block.
    pub(super) async fn open_bits(&self, planes: usize, shares: Blocks<BitShare>) -> Result<Blocks<Public>, GateError> {
        Ok(self.enqueue(Words::new(Form::Bits(planes), shares)?).await?.into_public())
    }

    /// Reveals the low `bytes` of each value that `values` are this party's shares of.
    ///
    /// If the round fails, this does not return: [`drive`](Self::drive) drops the computation and reports the link.
    pub(super) async fn open_wide(&self, bytes: usize, values: Vec<Wide>) -> Vec<Wide> {
        match self.enqueue(Wides { bytes, values }).await {
            Ok(opened) => opened.values,
            Err(_) => pending().await,
        }
    }

    async fn enqueue<T: Opening>(&self, opening: T) -> Result<T, GateError> {
        let (reply, opened) = oneshot::channel();
        {
            let mut queue = self.queue();
            if let Some(failure) = &queue.failure {
                return Err(failure.clone());
            }
            queue.openings.push(Request { layer: self.layer, opening: Box::new(opening), reply });
        }
        match opened.await.ok().and_then(|opened| opened.downcast().ok()) {
            Some(opened) => Ok(*opened),
            None => Err(self.queue().failure.clone().unwrap_or_else(|| GateError::new("its round was abandoned"))),
        }
    }

    /// Has `drive` wait for `fetch` before the next round. A computation that waited for I/O by itself would go on
    /// in the order of arrival, which differs between parties.
    pub(super) async fn between_rounds<T: Send + 'static>(&self, fetch: BoxFuture<'static, T>) -> T {
        let (reply, done) = oneshot::channel();
        self.queue().fetches.push(Box::pin(async { drop(reply.send(fetch.await)) }));
        match done.await {
            Ok(fetched) => fetched,
            // The fetch is dropped only with `drive`, which drops this computation too.
            Err(oneshot::Canceled) => pending().await,
        }
    }

    /// Runs `computation`, which opens values through this party, to its end.
    ///
    /// If a round fails, each gate that waits for it fails with a [`GateError`], and so does any later opening. The
    /// link's error is the one returned, because it is the cause and names the peer.
    ///
    /// Not cancel safe: the link is of no use afterwards.
    pub(crate) async fn drive<T>(
        &self,
        link: &mut Link,
        traffic: &mut Traffic,
        computation: impl Future<Output = T>,
    ) -> Result<T, LinkError> {
        let mut computation = pin!(computation);
        loop {
            let next = poll_fn(|context| match computation.as_mut().poll(context) {
                Poll::Ready(result) => Poll::Ready(ControlFlow::Break(result)),
                Poll::Pending if self.queue().is_empty() => Poll::Pending,
                Poll::Pending => Poll::Ready(ControlFlow::Continue(())),
            });
            if let ControlFlow::Break(result) = next.await {
                return Ok(result);
            }
            let fetches = std::mem::take(&mut self.queue().fetches);
            if !fetches.is_empty() {
                for fetch in fetches {
                    fetch.await;
                }
            } else if let Err(error) = self.open_all(link, traffic).await {
                computation.now_or_never();
                return Err(error);
            }
        }
    }

    /// Opens everything in the queue in one round, and wakes those who wait for it.
    async fn open_all(&self, link: &mut Link, traffic: &mut Traffic) -> Result<(), LinkError> {
        let mut requests = std::mem::take(&mut self.queue().openings);
        let mut openings: Vec<&mut dyn Opening> = requests.iter_mut().map(|request| &mut *request.opening).collect();
        if let Err(error) = round(link, traffic, &mut openings).await {
            let reason = format!("an opening failed on the link to party {}: {}", error.peer, error.cause);
            self.queue().failure = Some(GateError::new(reason));
            return Err(error);
        }
        for Request { layer, opening, reply } in requests {
            if let Some(transcript) = &mut traffic.transcript {
                transcript.extend(opening.record(layer));
            }
            reply.send(opening).ok();
        }
        Ok(())
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Queue {
    fn is_empty(&self) -> bool {
        self.openings.is_empty() && self.fetches.is_empty()
    }
}
