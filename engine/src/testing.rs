//! What the tests of several modules share.

use std::time::Duration;

use proptest::test_runner::{Config, RngSeed};

use crate::protocol::{Link, Peer};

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
pub(crate) fn memory_links(parties: usize) -> Vec<Link> {
    let mut links: Vec<Link> = (0..parties).map(|index| Link { index, peers: Vec::new() }).collect();
    for (a, b) in (0..parties).flat_map(|b| (0..b).map(move |a| (a, b))) {
        let (near, far) = tokio::io::duplex(4096);
        for (from, index, stream) in [(a, b, near), (b, a, far)] {
            let (receive, send) = tokio::io::split(stream);
            links[from].peers.push(Peer { index, send: Box::new(send), receive: Box::new(receive) });
        }
    }
    links
}
