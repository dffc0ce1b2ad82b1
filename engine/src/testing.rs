//! What the tests of several modules share.

use std::time::Duration;

use proptest::test_runner::{Config, RngSeed};

use futures::future::join_all;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::{
    protocol::{Link, Material, Opened, Order, Party, Peer, Traffic, pieces},
    share::{Prg, Seed, Shares},
};

/// The same `count` cases on every run.
pub(crate) fn cases(count: u32) -> Config {
    Config { cases: count, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// Runs `work`, and fails instead of hanging.
pub(crate) fn block_on<T>(work: impl Future<Output = T>) -> T {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async { tokio::time::timeout(Duration::from_secs(300), work).await.expect("a hang") })
}

/// Links through memory, with a window small enough to show a deadlock.
fn memory_links(parties: usize) -> Vec<Link> {
    let mut links: Vec<Link> = (0..parties).map(|index| Link::new(index, Vec::new())).collect();
    for (a, b) in (0..parties).flat_map(|b| (0..b).map(move |a| (a, b))) {
        let (near, far) = tokio::io::duplex(4096);
        for (from, index, stream) in [(a, b, near), (b, a, far)] {
            let (receive, send) = tokio::io::split(stream);
            links[from].peers.push(Peer { index, send: Box::new(send), receive: Box::new(receive) });
        }
    }
    links
}

/// All the randomness of a query, in two parts: what every party but one holds, and the rest.
pub(crate) struct World {
    parties: usize,
    outsider: usize,
    known: StdRng,
    hidden: StdRng,
}

/// What the parties other than the outsider receive, besides their seeds and input shares.
pub(crate) struct View {
    pub(crate) corrections: Vec<u8>,
    pub(crate) opened: Vec<Opened>,
}

impl World {
    pub(crate) fn new(parties: usize, outsider: usize, [known, hidden]: [u64; 2]) -> Self {
        Self { parties, outsider, known: StdRng::seed_from_u64(known), hidden: StdRng::seed_from_u64(hidden) }
    }

    pub(crate) fn parties(&self) -> usize {
        self.parties
    }

    pub(crate) fn coins(&mut self) -> Seed {
        Seed::public(self.known.random())
    }

    pub(crate) fn split(&mut self, secrets: &[u64]) -> Vec<Shares> {
        let mut shares: Vec<Shares> =
            (1..self.parties).map(|_| Shares(secrets.iter().map(|_| self.known.random()).collect())).collect();
        let mut rest = Shares(secrets.to_vec());
        shares.iter().for_each(|share| rest.subtract(share));
        shares.insert(self.outsider, rest);
        shares
    }

    /// Each party's material by layer, and the corrections that did not go to the outsider.
    pub(crate) fn deal(&mut self, orders: Vec<Order>, layers: usize) -> (Vec<Vec<Material>>, Vec<u8>) {
        let mut own = Prg::new(&Seed::public(self.hidden.random()));
        let seed =
            |party| Seed::public(if party == self.outsider { &mut self.hidden } else { &mut self.known }.random());
        let seeds: Vec<Seed> = (0..self.parties).map(seed).collect();
        let [mut dealers, mut prgs] = [(); 2].map(|()| seeds.iter().map(Prg::new).collect::<Vec<_>>());
        let mut materials: Vec<Vec<Material>> =
            seeds.iter().map(|_| (0..layers).map(|_| Material::default()).collect()).collect();
        let mut seen = Vec::new();
        for piece in pieces(orders, self.parties) {
            let corrections = piece.deal(&mut dealers, &mut own);
            assert_eq!(corrections.len(), piece.order.dealt_bytes());
            for (party, (prg, material)) in prgs.iter_mut().zip(&mut materials).enumerate() {
                piece.expand(prg, (party == piece.holder).then_some(&corrections), &mut material[piece.order.layer]);
            }
            seen.extend(corrections.iter().filter(|_| piece.holder != self.outsider));
        }
        (materials, seen)
    }
}

/// Runs `part` as every party, with its number and its material, and records what is opened.
pub(crate) fn play<T>(
    materials: Vec<Vec<Material>>,
    part: impl AsyncFn((usize, &Party), Vec<Material>) -> T,
) -> (Vec<T>, Vec<Traffic>) {
    let runs = memory_links(materials.len()).into_iter().zip(materials).map(async |(mut link, material)| {
        let (party, mut traffic) =
            (Party::new(link.index), Traffic { transcript: Some(Vec::new()), ..Traffic::default() });
        let work = part((link.index, &party), material);
        (party.drive(&mut link, &mut traffic, work).await.unwrap(), traffic)
    });
    block_on(join_all(runs)).into_iter().unzip()
}
