//! Makes one query's material from the manifest alone, and streams it to the parties.

use quinn::SendStream;

use crate::{
    Manifest, Result,
    net::wire::Ticket,
    protocol::pieces,
    share::{Prg, Seed},
};

/// The seeds of one query. Dealing consumes them, so that no material is made twice.
pub(super) struct Deal {
    seeds: Vec<Seed>,
    own: Seed,
}

impl Deal {
    pub(super) fn new(parties: usize) -> Result<Self> {
        Ok(Self { seeds: (0..parties).map(|_| Seed::fresh()).collect::<Result<_>>()?, own: Seed::fresh()? })
    }

    pub(super) fn seed(&self, party: usize) -> Seed {
        self.seeds[party].clone()
    }

    /// Sends each party its corrections, a piece at a time, and returns the bytes dealt, seeds included.
    /// `None` means that a party stopped reading; its reply says why.
    pub(super) async fn stream(self, manifest: &Manifest, ticket: &Ticket, streams: &mut [SendStream]) -> Option<u64> {
        let (mut parties, mut own): (Vec<Prg>, _) = (self.seeds.iter().map(Prg::new).collect(), Prg::new(&self.own));
        let mut dealt = self.seeds.len() * Seed::BYTES;
        for piece in pieces(manifest.orders(ticket.protocol, ticket.batch), ticket.parties) {
            // What is written leaves only while this task rests.
            tokio::task::yield_now().await;
            let corrections = piece.deal(&mut parties, &mut own);
            dealt += corrections.len();
            streams[piece.holder].write_chunk(corrections.into()).await.ok()?;
        }
        Some(dealt as u64)
    }
}
