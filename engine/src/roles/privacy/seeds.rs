//! The dealer's seeds are fresh: distinct for each party and each query, and unrelated to anything public.

use std::sync::{Arc, Mutex};

use strnn_mpc::{
    protocol::{Gate, Kind, Truncation, pieces},
    share::{Prg, Seed},
    testing::{Columns, bits, block_on},
};

use super::{Loopback, PARTIES};
use crate::{
    Protocol,
    net::{
        Endpoint, Stream, attend,
        wire::{self, Reply, Request, Ticket},
    },
    roles::dealer::{Deal, deal},
};

/// Enough for the test of parities on a query's id and its seeds.
const QUERIES: usize = 576;

/// The first bytes that `seed` expands to.
fn stream(seed: &Seed) -> Vec<u8> {
    Prg::new(seed).words(Seed::BYTES)
}

/// Whether the query's id and the seeds that arrive at stand-ins for the parties are uniform together.
///
/// `choose` picks the seed that a party is sent, given the ticket, the party and the dealer's own choice.
fn sent_seeds_are_fresh(choose: impl Fn(&Ticket, usize, Seed) -> Seed) -> bool {
    block_on(async {
        let (loopback, parties) = Loopback::new();
        let arrived = Arc::new(Mutex::new(vec![Vec::new(); PARTIES]));
        for (index, (socket, identity)) in parties.into_iter().enumerate() {
            let endpoint = Endpoint::new(socket, identity, Some(loopback.clients.clone())).unwrap();
            let arrived = arrived.clone();
            let respond = move |request, mut stream: Stream| {
                let Ok(Request::Stock { seed, .. }) = request else { panic!("the dealer sends only material") };
                arrived.lock().unwrap()[index] = strnn_model::codec::encode(&seed);
                async move { wire::send(&mut stream.send, &Reply::Ready).await.unwrap() }
            };
            let visit = move |connection, _| {
                let respond = respond.clone();
                async move { attend(&connection, true, respond).await }
            };
            tokio::spawn(async move { endpoint.serve(visit).await });
        }
        let connections = loopback.connect().await;
        let mut views = Vec::new();
        for _ in 0..QUERIES {
            let ticket = Ticket::new(Default::default(), Protocol::Sealed, 1, PARTIES).unwrap();
            let request =
                |party, seed| Request::Stock { ticket: ticket.clone(), party, seed: choose(&ticket, party, seed) };
            deal(&connections, Vec::new(), false, request).await.unwrap();
            views.push(bits(&ticket.id).chain(bits(&arrived.lock().unwrap().concat())).collect());
        }
        Columns::of(&views).is_uniform()
    })
}

#[test]
fn each_party_is_sent_a_fresh_seed_for_each_query() {
    assert!(sent_seeds_are_fresh(|_, _, seed| seed));
}

#[test]
fn the_same_test_fails_when_two_parties_get_one_seed() {
    let first = Mutex::new(None);
    assert!(!sent_seeds_are_fresh(|_, party, seed| match party {
        0 => first.lock().unwrap().insert(seed).clone(),
        1 => first.lock().unwrap().take().unwrap(),
        _ => seed,
    }));
}

#[test]
fn the_same_test_fails_when_seeds_serve_two_queries() {
    let kept = Mutex::new(vec![None; PARTIES]);
    assert!(!sent_seeds_are_fresh(|_, party, seed| {
        let kept: &mut Option<Seed> = &mut kept.lock().unwrap()[party];
        kept.take().unwrap_or_else(|| kept.insert(seed).clone())
    }));
}

#[test]
fn the_same_test_fails_when_a_seed_is_the_querys_id() {
    assert!(!sent_seeds_are_fresh(|ticket, party, seed| if party == 2 { Seed::public(ticket.id) } else { seed }));
}

/// Whether the parties' streams, the dealer's `own` and the corrections of two like pieces are uniform together.
fn streams_are_unrelated(own: impl Fn(&mut Deal) -> Vec<u8>) -> bool {
    let gate = Gate { kind: Kind::Rescale(Truncation { shift: 0, width: 8, guard: 8 }), outputs: 8, ring: 16 };
    let piece = pieces(gate.orders(Protocol::Sealed, 0, 1, None), PARTIES).next().unwrap();
    let view = |_| {
        let mut deal = Deal::new(PARTIES).unwrap();
        let mut bytes: Vec<u8> = (0..PARTIES).flat_map(|party| stream(&deal.seed(party))).collect();
        bytes.extend(own(&mut deal));
        bytes.extend(deal.corrections(&piece));
        bytes.extend(deal.corrections(&piece));
        bits(&bytes).collect()
    };
    Columns::sample(view).is_uniform()
}

#[test]
fn the_dealers_own_stream_is_no_partys_and_its_corrections_never_repeat() {
    assert!(streams_are_unrelated(|deal| deal.own_generator().words(Seed::BYTES)));
}

#[test]
fn the_same_test_fails_when_the_dealer_draws_from_a_partys_seed() {
    assert!(!streams_are_unrelated(|deal| stream(&deal.seed(1))));
}
