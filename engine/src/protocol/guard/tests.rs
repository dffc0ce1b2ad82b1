//! Each gate of the guard against plain integers, and a way to run them for the tests of privacy.

use proptest::prelude::*;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::{Bounded, Distance, Select, Sign, Winner, order};
use crate::{
    protocol::{GateError, Material, Order, Party},
    share::Shares,
    testing::{View, World, cases, play},
};

/// A gate that only the guard uses.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Step {
    /// Bounds values at ±2 to this power.
    Bound(u32),
    /// Tests this many words together.
    Distance(usize),
    /// Compares values of this many bits with zero.
    Sign(u32),
    Select,
}

impl Step {
    /// A small gate of each kind. The comparisons are those with no round of merging, and with two.
    pub(crate) const EVERY: [Self; 5] =
        [Self::Bound(9), Self::Distance(1), Self::Sign(5), Self::Sign(22), Self::Select];

    /// Shares `x`, runs the gate on every party and reconstructs. `Select` takes its bits from `x` in reverse.
    pub(crate) fn run_in(self, world: &mut World, x: &[u64]) -> (Vec<u64>, View) {
        let order = match self {
            Self::Bound(bits) => order(Bounded { size: 0, bits }.lift(), x.len()),
            Self::Distance(words) => order(Distance { words }, x.len() / words),
            Self::Sign(width) => order(Sign::new(width, 64), x.len()),
            Self::Select => order(Select, x.len()),
        };
        run(world, vec![order], x, async |party, material, x| match self {
            Self::Bound(bits) => Bounded { size: 0, bits }.lift().bound(party, material, x).await,
            Self::Distance(words) => Distance { words }.run(party, material, x).await,
            Self::Sign(width) => Sign::new(width, 64).run(party, material, x).await,
            Self::Select => Select.run(party, material, &Shares(x.0.iter().rev().copied().collect()), x).await,
        })
    }
}

fn run(
    world: &mut World,
    orders: Vec<Order>,
    x: &[u64],
    gate: impl AsyncFn(&Party, &mut Material, &Shares) -> Result<Shares, GateError>,
) -> (Vec<u64>, View) {
    let (materials, corrections) = world.deal(orders, 1);
    let shares = world.split(x);
    let (results, mut traffic) = world.play(materials, async |(index, party), mut material| {
        let output = gate(party, &mut material[0], &shares[index]).await.unwrap();
        material[0].check_spent().unwrap();
        output
    });
    let view = View { corrections, opened: traffic.remove(0).transcript.unwrap() };
    (Shares::reconstruct(results.into_iter().map(Result::unwrap)), view)
}

fn world(parties: usize, seed: u64) -> World {
    World::new(parties, 0, [seed, !seed])
}

/// Values from −`limit` to `limit`, many of them at an end, around zero or equal to each other.
fn values(seed: u64, count: usize, limit: i64) -> Vec<i64> {
    let mut rng = StdRng::seed_from_u64(seed);
    let special = [0, 1, -1, -limit, limit, limit - 1];
    let mut value = || *special.get(rng.random_range(0..12)).unwrap_or(&rng.random_range(-limit..=limit));
    (0..count).map(|_| value()).collect()
}

fn sizes() -> impl Strategy<Value = usize> {
    prop_oneof![1..20usize, 505..520usize]
}

#[test]
fn a_thousand_classes_take_three_levels() {
    let rounds = |classes| {
        let orders = Winner { classes, stride: 1 }.orders(Bounded { size: classes, bits: 55 }, 1);
        orders.iter().map(|order| order.recipe.rounds().len()).sum::<usize>()
    };
    assert_eq!([2, 16, 17, 256, 1000, 4096].map(rounds), [6, 6, 14, 14, 21, 21]);
}

#[test]
fn a_gate_fails_on_material_that_was_dealt_for_another() {
    let (materials, _) = world(2, 1).deal(vec![order(Sign::new(5, 64), 8)], 1);
    let x = Shares(vec![0; 8]);
    let (failures, _) = play(materials, async |(_, party), mut material| {
        Select.run(party, &mut material[0], &x, &x).await.unwrap_err().to_string()
    });
    assert!(failures.iter().all(|failure| failure.contains("dealt for another gate")), "{failures:?}");
}

proptest! {
    #![proptest_config(cases(32))]

    #[test]
    fn a_bound_keeps_what_is_in_range_and_limits_all_else(
        (parties, count, bits) in (2..=8usize, sizes(), 1..=61u32),
        seed: u64,
    ) {
        let fitting: Vec<u64> = bytemuck::cast_vec(values(seed, count, 1 << bits));
        prop_assert_eq!(Step::Bound(bits).run_in(&mut world(parties, seed), &fitting).0, fitting);
        let wild: Vec<u64> = bytemuck::cast_vec(values(seed, count, i64::MAX));
        let (bounded, _) = Step::Bound(bits).run_in(&mut world(parties, seed), &wild);
        prop_assert!(bounded.iter().all(|&v| (v as i64).unsigned_abs() <= 3 << bits));
    }

    #[test]
    fn a_distance_is_zero_only_where_every_word_is(
        (parties, count, words) in (2..=8usize, sizes(), 1..5usize),
        seed: u64,
    ) {
        let mut rng = StdRng::seed_from_u64(seed);
        let x: Vec<u64> = (0..count * words).map(|_| 1u64.checked_shl(rng.random_range(0..200)).unwrap_or(0)).collect();
        let (distances, _) = Step::Distance(words).run_in(&mut world(parties, seed), &x);
        let is_zero: Vec<bool> = distances.iter().map(|distance| distance % (1 << Distance { words }.bits()) == 0).collect();
        prop_assert_eq!(is_zero, x.chunks(words).map(|words| words.iter().all(|&word| word == 0)).collect::<Vec<_>>());
    }

    #[test]
    fn a_sign_is_exact((parties, count, width) in (2..=8usize, sizes(), 3..=63u32), seed: u64) {
        let x = values(seed, count, (1 << (width - 1)) - 1);
        let (signs, _) = Step::Sign(width).run_in(&mut world(parties, seed), bytemuck::cast_slice(&x));
        prop_assert_eq!(signs, x.iter().map(|&x| u64::from(x >= 0)).collect::<Vec<_>>());
    }

    #[test]
    fn a_selection_keeps_all_of_a_value_or_nothing((parties, count) in (2..=8usize, sizes()), seed: u64) {
        let x: Vec<u64> = bytemuck::cast_vec(values(seed, count, i64::MAX));
        let kept: Vec<u64> = x.iter().zip(x.iter().rev()).map(|(x, bit)| x * (bit & 1)).collect();
        prop_assert_eq!(Step::Select.run_in(&mut world(parties, seed), &x).0, kept);
    }

    #[test]
    fn the_first_of_the_largest_scores_wins(
        (parties, batch) in (prop::sample::select(vec![2, 3, 5]), 1..3usize),
        (classes, stride) in (prop_oneof![2..40usize, Just(257), Just(1000)], 1..3usize),
        seed: u64,
    ) {
        let winner = Winner { classes, stride };
        let output = Bounded { size: classes * stride, bits: 55 };
        let x = values(seed, batch * output.size, 3 << 55);
        let wins = |at: usize| {
            let rivals = (at / output.size * output.size + at % stride..).step_by(stride).take(classes);
            u64::from(rivals.max_by_key(|&rival| (x[rival], std::cmp::Reverse(rival))) == Some(at))
        };
        let orders = winner.orders(output, batch);
        let (one_hot, _) = run(&mut world(parties, seed), orders, bytemuck::cast_slice(&x), async |party, material, x| {
            winner.run(party, material, output, x).await
        });
        prop_assert_eq!(one_hot, (0..x.len()).map(wins).collect::<Vec<_>>());
    }
}
