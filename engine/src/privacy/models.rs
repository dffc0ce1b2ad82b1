//! What n − 1 parties see of a whole query, and of a model's weights.

use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::{Columns, opened_bits};
use crate::{
    Model, Protocol,
    graph::{
        Op, Weights,
        kinds::{Conv, MaxPool, Relu, Sigmoid, Square},
        tests::Sketch,
    },
    kernel::Axis,
    plan::tests::planned,
    runtime::Query,
    share::Seed,
    testing::{View, World, play},
};

/// Conv, MaxPool, ReLU, Square and Sigmoid on a 3×3 image.
fn model() -> Model {
    model_with(Weights {
        factors: (0..8).map(|at| f64::from(at * 7 % 11) / 9.0 - 0.4).collect(),
        addends: vec![-0.3; 2],
    })
}

fn model_with(weights: Weights) -> Model {
    let mut sketch = Sketch::new(&[&[1, 1, 3, 3]]);
    let mut last = sketch.weighted(Conv { window: [Axis::plain(2); 2], groups: 1, filters: 2 }, weights, 0);
    for op in [Op::from(MaxPool([Axis::plain(2); 2])), Relu.into(), Square.into(), Sigmoid.into()] {
        last = sketch.push(op, &[last]);
    }
    planned(sketch.finish(&[last]), &[vec![1.0; 9]]).unwrap()
}

/// Whether what is opened is uniform and the same for a black and a white image. `hidden` seeds each query's masks.
fn hides_the_image(protocol: Protocol, parties: usize, hidden: fn(u64) -> u64) -> bool {
    let model = model();
    let [black, white] = [0.0, 1.0].map(|shade| {
        Columns::sample(|sample| {
            let mut world = World::new(parties, parties - 1, [1, hidden(2 * sample + shade as u64) + 2]);
            let (materials, corrections) = world.deal(model.orders(protocol, 1), model.manifest().layers().len());
            let (shares, coins) =
                (world.split(&model.manifest().encode(&[shade; 9]).collect::<Vec<_>>()), world.coins());
            let (_, mut traffic) = play(materials, async |(index, party), material| {
                Query::new(&model, protocol, 1, material, &coins)
                    .execute(&model, party, shares[index].clone(), 1)
                    .await
                    .unwrap()
            });
            opened_bits(&View { corrections, opened: traffic.remove(0).transcript.unwrap() }).collect()
        })
    });
    black.is_uniform() && white.is_uniform() && black.resembles(&white)
}

#[test]
fn sealed_shows_n_minus_1_parties_the_same_noise_for_black_and_white() {
    for parties in [2, 3, 5] {
        assert!(hides_the_image(Protocol::Sealed, parties, |query| query), "{parties} parties");
    }
}

#[test]
fn the_same_test_fails_under_str() {
    assert!(!hides_the_image(Protocol::Str, 3, |query| query));
}

#[test]
fn the_same_test_fails_when_masks_serve_twice() {
    assert!(!hides_the_image(Protocol::Sealed, 3, |query| query / 4));
}

/// Whether the files of all parties but `outsider` tell two models of the same scales apart. `hidden` seeds the
/// outsider's share.
fn hides_the_weights(parties: usize, outsider: usize, hidden: fn(u64) -> u64) -> bool {
    let weights = |matrix: [f64; 8], bias: [f64; 2]| Weights { factors: matrix.into(), addends: bias.into() };
    let models = [
        weights([0.7, -0.4, 0.0, 0.3, 0.1, 0.0, -0.2, 0.5], [0.3, -0.1]),
        weights([-0.1, 0.0, 0.6, 0.0, 0.35, 0.65, -0.45, 0.1], [0.0, 0.28]),
    ];
    let [first, second] = [0, 1].map(|which| {
        let model = model_with(models[which].clone());
        Columns::sample_some(1024, |sample| {
            let own = StdRng::seed_from_u64(hidden(2 * sample + which as u64)).random();
            let seeds = (0..parties).map(|party| Seed::public(if party == outsider { own } else { [party as u8; 16] }));
            let mut files = model.split_with(seeds.collect(), [0; 16]).unwrap().parties;
            files.remove(outsider);
            // Less the checksum, which follows from the rest.
            let bytes = files.iter().map(Model::to_bytes).flat_map(|file| file[..file.len() - 32].to_vec());
            bytes.flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1 == 1)).collect()
        })
    });
    let [(first_fixed, first), (second_fixed, second)] = [first, second].map(Columns::set_aside_what_repeats);
    first_fixed == second_fixed
        && first.bits.len() == 64 * 10
        && first.is_uniform()
        && second.is_uniform()
        && first.resembles(&second)
}

#[test]
fn n_minus_1_share_files_are_the_same_noise_for_any_weights() {
    for (parties, outsider) in [(2, 0), (2, 1), (3, 0), (3, 2), (5, 1)] {
        assert!(hides_the_weights(parties, outsider, |sharing| sharing), "{parties} parties without {outsider}");
    }
}

#[test]
fn the_same_test_fails_when_the_last_seed_is_known_or_serves_twice() {
    assert!(!hides_the_weights(3, 2, |_| 7));
    assert!(!hides_the_weights(3, 2, |sharing| sharing / 4));
}
