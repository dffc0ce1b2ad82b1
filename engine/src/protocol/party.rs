//! A party as a protocol sees it, and the loop that turns its openings into rounds.
//!
//! Protocols do no I/O. [`Party::open`] files a request and waits. When the computation can go no further,
//! [`Party::drive`] opens all that was filed in one round. So protocols that are joined share rounds, and every
//! party files the same requests in the same order.

use std::{
    any::Any,
    future::poll_fn,
    ops::ControlFlow,
    pin::pin,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    task::Poll,
};

use futures::{channel::oneshot, future::BoxFuture};

use super::{
    Link, LinkError, Opened,
    opening::{Blocks, Form, Opening, Wides},
};
use crate::{kernel::Vector, share::Wide};

/// With more parties than this, one of them collects the shares: two hops, but traffic linear in their number.
const MOST_PARTIES_FOR_BROADCAST: usize = 3;

#[derive(Clone)]
pub(crate) struct Party {
    index: usize,
    layer: usize,
    filed: Arc<Mutex<Filed>>,
}

#[derive(Default)]
struct Filed {
    openings: Vec<Request>,
    fetches: Vec<BoxFuture<'static, ()>>,
}

struct Request {
    layer: usize,
    opening: Box<dyn Opening>,
    reply: oneshot::Sender<Box<dyn Any + Send>>,
}

/// What one party counted on its link.
#[derive(Default)]
pub(crate) struct Traffic {
    pub(crate) rounds: u64,
    pub(crate) bytes_received: u64,
    /// Set it to an empty list to have the openings recorded.
    pub(crate) transcript: Option<Vec<Opened>>,
}

impl Traffic {
    /// The messages that all parties together send in one round.
    pub(crate) fn messages_per_round(parties: usize) -> usize {
        if parties <= MOST_PARTIES_FOR_BROADCAST { parties * (parties - 1) } else { 2 * (parties - 1) }
    }
}

impl Party {
    pub(crate) fn new(index: usize) -> Self {
        Self { index, layer: 0, filed: Arc::default() }
    }

    /// The same party, with its openings put down to `layer`.
    pub(crate) fn in_layer(&self, layer: usize) -> Self {
        Self { layer, ..self.clone() }
    }

    /// Whether this is the one party that adds public constants to its shares.
    pub(crate) fn leads(&self) -> bool {
        self.index == 0
    }

    /// This party's share of the constant with all bits set. ANDed with a public value, it gives a share of that.
    pub(super) fn ones(&self) -> Vector {
        Vector::splat(if self.leads() { u64::MAX } else { 0 })
    }

    /// Reveals the values that `blocks` are this party's shares of.
    pub(super) async fn open(&self, form: Form, gates: usize, blocks: Vec<Vec<Vector>>) -> Vec<Vec<Vector>> {
        self.file(Blocks { form, gates, blocks }).await.blocks
    }

    /// Reveals the low `bytes` of each value that `values` are this party's shares of.
    pub(super) async fn open_wide(&self, bytes: usize, values: Vec<Wide>) -> Vec<Wide> {
        self.file(Wides { bytes, values }).await.values
    }

    async fn file<T: Opening>(&self, opening: T) -> T {
        let (reply, opened) = oneshot::channel();
        self.filed().openings.push(Request { layer: self.layer, opening: Box::new(opening), reply });
        *answer(opened).await.downcast().expect("an opening comes back as it went")
    }

    /// Has `drive` wait for `fetch` before the next round. A computation that waited for I/O by itself would go on
    /// in the order of arrival, which differs between parties.
    pub(super) async fn between_rounds<T: Send + 'static>(&self, fetch: BoxFuture<'static, T>) -> T {
        let (reply, done) = oneshot::channel();
        self.filed().fetches.push(Box::pin(async { drop(reply.send(fetch.await)) }));
        answer(done).await
    }

    /// Runs `computation`, which opens values through this party, to its end.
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
                Poll::Pending => match std::mem::take(&mut *self.filed()) {
                    filed if filed.openings.is_empty() && filed.fetches.is_empty() => Poll::Pending,
                    filed => Poll::Ready(ControlFlow::Continue(filed)),
                },
            });
            let Filed { openings: mut requests, fetches } = match next.await {
                ControlFlow::Break(result) => return Ok(result),
                ControlFlow::Continue(filed) => filed,
            };
            if !fetches.is_empty() {
                self.filed().openings = requests;
                for fetch in fetches {
                    fetch.await;
                }
                continue;
            }
            round(link, traffic, &mut requests).await?;
            for Request { layer, opening, reply } in requests {
                if let Some(transcript) = &mut traffic.transcript {
                    transcript.extend(opening.record(layer));
                }
                reply.send(opening).ok();
            }
        }
    }

    fn filed(&self) -> MutexGuard<'_, Filed> {
        self.filed.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

async fn answer<T>(reply: oneshot::Receiver<T>) -> T {
    match reply.await {
        Ok(answer) => answer,
        // A round failed, and `drive` drops this computation.
        Err(_) => std::future::pending().await,
    }
}

async fn round(link: &mut Link, traffic: &mut Traffic, requests: &mut [Request]) -> Result<(), LinkError> {
    let encode = |requests: &[Request]| {
        let mut message = Vec::with_capacity(requests.iter().map(|request| request.opening.size()).sum());
        requests.iter().for_each(|request| request.opening.encode(&mut message));
        message
    };
    let decode = |requests: &mut [Request], messages: Vec<Vec<u8>>, merge: fn(&mut dyn Opening, &mut &[u8])| {
        for mut message in messages.iter().map(Vec::as_slice) {
            requests.iter_mut().for_each(|request| merge(&mut *request.opening, &mut message));
        }
        messages.iter().map(|message| message.len() as u64).sum::<u64>()
    };
    let (shares, collector) = (encode(requests), traffic.rounds as usize % link.parties());
    traffic.rounds += 1;
    traffic.bytes_received += if link.parties() <= MOST_PARTIES_FOR_BROADCAST {
        decode(requests, link.exchange(&shares, |_| true, |_| true).await?, |opening, bytes| opening.absorb(bytes))
    } else if link.index == collector {
        let received = decode(requests, link.exchange(&shares, |_| false, |_| true).await?, |opening, bytes| {
            opening.absorb(bytes)
        });
        link.exchange(&encode(requests), |_| true, |_| false).await?;
        received
    } else {
        let collects = |peer| peer == collector;
        decode(requests, link.exchange(&shares, collects, collects).await?, |opening, bytes| opening.replace(bytes))
    };
    Ok(())
}
