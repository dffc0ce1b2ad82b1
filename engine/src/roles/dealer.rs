//! Makes one query's material from the manifest alone, and streams it to the parties.

use quinn::SendStream;

use crate::{
    Manifest, Result,
    net::wire::Ticket,
    protocol::{Piece, pieces},
    share::{Prg, Seed},
};

/// The generators of one query. They only move forward, so no material is made twice.
pub(super) struct Deal {
    seeds: Vec<Seed>,
    parties: Vec<Prg>,
    own: Prg,
}

impl Deal {
    pub(super) fn new(parties: usize) -> Result<Self> {
        let seeds: Vec<Seed> = (0..parties).map(|_| Seed::fresh()).collect::<Result<_>>()?;
        Ok(Self { parties: seeds.iter().map(Prg::new).collect(), seeds, own: Prg::new(&Seed::fresh()?) })
    }

    pub(super) fn seed(&self, party: usize) -> Seed {
        self.seeds[party].clone()
    }

    /// What the holder of the next `piece` must be sent.
    pub(super) fn corrections(&mut self, piece: &Piece) -> Vec<u8> {
        piece.deal(&mut self.parties, &mut self.own)
    }

    /// Sends each party its corrections, a piece at a time, and returns the bytes dealt, seeds included.
    /// `None` means that a party stopped reading; its reply says why.
    pub(super) async fn stream(
        mut self,
        manifest: &Manifest,
        ticket: &Ticket,
        streams: &mut [SendStream],
    ) -> Option<u64> {
        let mut dealt = self.seeds.len() * Seed::BYTES;
        for piece in pieces(manifest.orders(ticket.protocol, ticket.batch), ticket.parties) {
            // What is written leaves only while this task rests.
            tokio::task::yield_now().await;
            let corrections = self.corrections(&piece);
            dealt += corrections.len();
            streams[piece.holder].write_chunk(corrections.into()).await.ok()?;
        }
        Some(dealt as u64)
    }
}
