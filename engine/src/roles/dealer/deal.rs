//! Makes one query's material from the manifest alone, and streams it to the parties.

use futures::future::try_join;
use quinn::{Connection, SendStream};

use crate::{
    Result,
    net::{Stream, wire::Request},
    protocol::{Order, Piece, pieces},
    roles::{
        aside::aside,
        client::call::{all_ready, open_all},
    },
    share::{Prg, Seed},
};

/// The generators of one query. They only move forward, so no material is made twice.
pub(in crate::roles) struct Deal {
    seeds: Vec<Seed>,
    parties: Vec<Prg>,
    own: Prg,
}

impl Deal {
    pub(in crate::roles) fn new(parties: usize) -> Result<Self> {
        let seeds: Vec<Seed> = (0..parties).map(|_| Seed::fresh()).collect::<Result<_>>()?;
        Ok(Self { parties: seeds.iter().map(Prg::new).collect(), seeds, own: Prg::new(&Seed::fresh()?) })
    }

    pub(in crate::roles) fn seed(&self, party: usize) -> Seed {
        self.seeds[party].clone()
    }

    #[cfg(test)]
    pub(in crate::roles) fn own_generator(&mut self) -> &mut Prg {
        &mut self.own
    }

    /// What the holder of the next `piece` must be sent.
    pub(in crate::roles) fn corrections(&mut self, piece: &Piece) -> Vec<u8> {
        piece.deal(&mut self.parties, &mut self.own)
    }

    /// Sends each party its corrections, a piece at a time, and returns the bytes dealt, seeds included.
    /// If a party stops reading, so does this; its reply says why.
    async fn stream(mut self, orders: Vec<Order>, is_heavy: bool, mut streams: Vec<&mut SendStream>) -> Result<u64> {
        let mut dealt = self.seeds.len() * Seed::BYTES;
        for piece in pieces(orders, streams.len()) {
            // What is written leaves only while this task rests.
            tokio::task::yield_now().await;
            let holder = piece.holder;
            let corrections;
            (corrections, self) = aside(is_heavy, move || (self.corrections(&piece), self)).await;
            dealt += corrections.len();
            if streams[holder].write_chunk(corrections.into()).await.is_err() {
                break;
            }
        }
        Ok(dealt as u64)
    }
}

/// Opens a stream to each party with the `request` for its number and seed, and deals `orders`.
/// Once all are ready, it returns the streams and the bytes dealt.
pub(in crate::roles) async fn deal(
    connections: &[Connection],
    orders: Vec<Order>,
    is_heavy: bool,
    request: impl Fn(usize, Seed) -> Request,
) -> Result<(Vec<Stream>, u64)> {
    let deal = Deal::new(connections.len())?;
    let mut streams = open_all(connections, |party| request(party, deal.seed(party))).await?;
    let (sends, receives) = streams.iter_mut().map(|stream| (&mut stream.send, &mut stream.receive)).unzip();
    let (bytes, ()) = try_join(deal.stream(orders, is_heavy, sends), all_ready(receives)).await?;
    Ok((streams, bytes))
}
