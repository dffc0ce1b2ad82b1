//! The attack on the alarm, by which a client that shares values out of range reads the first layer's weights.
//!
//! A pixel of 2^(shift + width) makes each ReLU's excess its weight for that pixel. Each of the alarm's sums is then a
//! linear equation in those weights, modulo 2^guard, which a client can solve if it knows the coefficients.

use std::sync::Arc;

use strnn_model::{
    graph::{
        Weights,
        kinds::{Dense, Relu},
    },
    testing::{Cluster, Sketch, inputs, planned},
};
use strnn_mpc::{
    protocol::{SUMS, Truncation},
    share::{Prg, Seed, Shares},
    testing::{World, block_on},
};

use super::{PARTIES, ask, serve};
use crate::{Model, Protocol, net::wire::Ticket, roles::dealer::Deal};

const PIXELS: usize = 3;
const NEURONS: usize = 6;
/// The queries for each pixel. They give several times the equations that are needed.
const QUERIES: usize = 8;

/// Its weights are multiples of 1/64, so that each has fewer bits than the alarm watches.
fn model() -> Model {
    let factors = (0..NEURONS * PIXELS).map(|at| (at * 37 % 61) as f64 / 64.0 + 1.0 / 64.0).collect();
    let mut net = Sketch::new(&[&[1, PIXELS]]);
    let dense = net.weighted(Dense { outputs: NEURONS }, Weights { factors, addends: vec![0.0; NEURONS] }, 0);
    let relu = net.push(Relu, &[dense]);
    planned(net.finish(&[relu]), &inputs(8, PIXELS, 1)).unwrap()
}

/// The number of weights whose low byte the attack finds. `query` answers an input, with the client's guess of the seed.
async fn recovered_weights(model: &Model, mut query: impl AsyncFnMut(Vec<u64>) -> (Vec<u64>, Seed)) -> usize {
    let (_, relu) = model.manifest().gates().next().unwrap();
    let Truncation { shift, width, guard } = relu.truncations()[0];
    let weights = model.plan().encode(1, &model.network().unwrap().weights()[1]).factors;
    let mut recovered = 0;
    for pixel in 0..PIXELS {
        let mut equations = Vec::new();
        for _ in 0..QUERIES {
            let (answer, seed) = query((0..PIXELS).map(|at| u64::from(at == pixel) << (shift + width)).collect()).await;
            let coefficients: Vec<[u8; SUMS]> = Prg::new(&seed).words(NEURONS);
            for (index, sum) in answer[answer.len() - SUMS..].iter().enumerate() {
                let row = coefficients.iter().map(|bytes| bytes[index] | (index as u8 % 2));
                equations.push(row.chain([(sum >> (64 - guard)) as u8]).collect());
            }
        }
        let column = weights[pixel..].iter().step_by(PIXELS);
        let solution = solve(equations).unwrap_or_default();
        recovered += column.zip(solution).filter(|&(&weight, found)| weight as u8 == found).count();
    }
    recovered
}

/// Gaussian elimination modulo 256. Each equation is its coefficients and then its sum. `None` if they contradict.
fn solve(mut equations: Vec<Vec<u8>>) -> Option<Vec<u8>> {
    for unknown in 0..NEURONS {
        let odd = (unknown..equations.len()).find(|&at| equations[at][unknown] % 2 == 1)?;
        equations.swap(unknown, odd);
        let inverse = (0..=u8::MAX).find(|inverse| inverse.wrapping_mul(equations[unknown][unknown]) == 1)?;
        let pivot: Vec<u8> = equations[unknown].iter().map(|term| term.wrapping_mul(inverse)).collect();
        for equation in &mut equations {
            let factor = equation[unknown];
            equation
                .iter_mut()
                .zip(&pivot)
                .for_each(|(term, pivot)| *term = term.wrapping_sub(factor.wrapping_mul(*pivot)));
        }
        equations[unknown] = pivot;
    }
    let (solved, spare) = equations.split_at(NEURONS);
    spare
        .iter()
        .all(|equation| equation[NEURONS] == 0)
        .then(|| solved.iter().map(|equation| equation[NEURONS]).collect())
}

/// Runs the attack in a test world, where the client knows the seed of the coefficients, as it knows a query's id.
fn recovered_with_known_coefficients(cluster: Cluster) -> usize {
    let mut queries = 0;
    let query = async |words: Vec<u64>| {
        queries += 1;
        let mut answered = cluster.query(&mut World::new(PARTIES, 0, [queries, !queries]), Protocol::Sealed, &words);
        (answered.answers.remove(0), answered.alarm_seed)
    };
    futures::FutureExt::now_or_never(recovered_weights(&model(), query)).unwrap()
}

#[test]
fn known_coefficients_and_no_guard_give_every_weight_away() {
    assert_eq!(recovered_with_known_coefficients(Cluster::public(&model(), PARTIES)), PIXELS * NEURONS);
}

#[test]
fn a_guard_gives_no_weight_away_even_to_a_client_that_knows_the_coefficients() {
    assert_eq!(recovered_with_known_coefficients(Cluster::secret(&model(), PARTIES)), 0);
}

#[test]
fn the_query_id_tells_nothing_of_real_parties_coefficients() {
    let model = model();
    let compiled = Arc::new(model.compile());
    let recovered = block_on(async {
        let (_loopback, connections) = serve(compiled.clone()).await;
        let query = async |words: Vec<u64>| {
            let ticket = Ticket::new(model.digest(), Protocol::Sealed, 1, PARTIES).unwrap();
            let mut deal = Deal::new(PARTIES).unwrap();
            let corrections = super::corrections(&mut deal, &compiled);
            let input = Shares::split(&words, PARTIES).unwrap();
            let answer = Shares::reconstruct(ask(&connections, &ticket, &deal, &corrections, &input).await);
            assert!(answer[NEURONS..] != [0; SUMS], "the attack rings no alarm");
            (answer, Seed::public(ticket.id))
        };
        recovered_weights(&model, query).await
    });
    assert_eq!(recovered, 0);
}
