//! The sharing of zero: whoever knows all the material and every input share still cannot predict a party's answer.

use std::sync::Arc;

use rand::{RngExt, SeedableRng, rngs::StdRng};
use strnn_model::runtime::Compiled;
use strnn_mpc::{
    share::{Seed, Shares, zero_shares},
    testing::{Columns, bits, block_on},
};

use super::{PARTIES, ask, corrections, serve};
use crate::{Model, Protocol, net::wire::Ticket, roles::dealer::Deal};

const MODEL: &[u8] = include_bytes!("../../../../tools/tests/fixtures/stored/every_layer.v1.strnn");
/// Enough for the test of parities on one word of each party but one.
const QUERIES: usize = 192;

/// Whether the answers of any n − 1 parties are noise, given every party's answer to each repeat of one query.
fn are_masked(queries: &[Vec<Shares>]) -> bool {
    (0..PARTIES).all(|outsider| {
        let first_words = |count: usize| -> Vec<Vec<bool>> {
            let view = |answers: &Vec<Shares>| {
                let others = answers.iter().enumerate().filter(|(party, _)| *party != outsider);
                others.flat_map(|(_, answer)| bits(bytemuck::cast_slice(&answer.0[..count]))).collect()
            };
            queries.iter().map(view).collect()
        };
        Columns::of(&first_words(1)).is_uniform() && Columns::repeats_nothing(&first_words(queries[0][0].len())[..64])
    })
}

/// Sends real parties the same material and the same input shares again and again, each time under a new id.
async fn replay(model: Arc<Compiled>) -> Vec<Vec<Shares>> {
    let (_loopback, connections) = serve(model.clone()).await;
    let mut deal = Deal::new(PARTIES).unwrap();
    let corrections = corrections(&mut deal, &model);
    let input = Shares::split(&vec![0; model.manifest().interface().input.size()], PARTIES).unwrap();

    let mut queries = Vec::new();
    for _ in 0..QUERIES {
        let ticket = Ticket::new(model.digest(), Protocol::Sealed, 1, PARTIES).unwrap();
        queries.push(ask(&connections, &ticket, &deal, &corrections, &input).await);
    }
    queries
}

#[test]
fn a_replayed_query_gets_the_same_result_in_fresh_shares() {
    let queries = block_on(replay(Arc::new(Model::from_bytes(MODEL).unwrap().compile())));
    let first_output = |answers: &Vec<Shares>| Shares::reconstruct(answers.clone())[0];
    assert!(queries.iter().all(|answers| first_output(answers) == first_output(&queries[0])));
    assert!(are_masked(&queries));
}

/// Whether answers of zero are masked, if `key(query, from, to)` decides the seed that one party sends another.
fn seeds_mask(key: fn(usize, usize, usize) -> [usize; 3]) -> bool {
    let seed = |query, from, to| {
        let [query, from, to] = key(query, from, to);
        Seed::public(StdRng::seed_from_u64(((query * PARTIES + from) * PARTIES + to) as u64).random())
    };
    let answer = |query, party| {
        let peers = (0..PARTIES).filter(|&peer| peer != party);
        let seeds: Vec<_> = peers.map(|peer| (seed(query, party, peer), seed(query, peer, party))).collect();
        Shares(zero_shares(&seeds, 5, u64::wrapping_add, u64::wrapping_sub))
    };
    let queries: Vec<Vec<Shares>> =
        (0..QUERIES).map(|query| (0..PARTIES).map(|party| answer(query, party)).collect()).collect();
    assert!(queries.iter().all(|answers| Shares::reconstruct(answers.clone()) == [0; 5]));
    are_masked(&queries)
}

#[test]
fn the_same_test_fails_unless_each_seed_is_fresh_and_goes_one_way() {
    assert!(seeds_mask(|query, from, to| [query, from, to]));
    // The seeds of a link serve all its queries, or two of them.
    assert!(!seeds_mask(|_, from, to| [0, from, to]));
    assert!(!seeds_mask(|query, from, to| [query / 2, from, to]));
    // One seed serves both ways and cancels, so that nothing is added.
    assert!(!seeds_mask(|query, from, to| [query, from.min(to), from.max(to)]));
    // Only the last party's answer is left bare.
    assert!(!seeds_mask(|query, from, to| if from.max(to) == PARTIES - 1 { [0; 3] } else { [query, from, to] }));
}
