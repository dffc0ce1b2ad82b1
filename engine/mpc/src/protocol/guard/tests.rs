//! Each gate of the guard against plain integers, and a way to run them for the tests of privacy.

use proptest::prelude::*;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::{Bounded, Tournament, Winner, phase};
use crate::{
    protocol::{
        Alarm, Backend, Coefficients, Context, Material, Party,
        backend::{Circuit, Operands},
        sealed::Sealed,
    },
    share::{Seed, Shares},
    testing::{View, World, cases, play},
};

/// A gate that only the guard uses.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Step {
    /// Bounds values at ±2 to this power.
    Bound(u32),
    /// Tests words that come in runs of this many.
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
        let circuit = match self {
            Self::Bound(bits) => Bounded { size: 0, bits }.lift::<Sealed>(),
            Self::Distance(words) => Sealed::distance(words, (64 * words).ilog2() + 1),
            Self::Sign(width) => Sealed::sign(width, 64),
            Self::Select => Sealed::selection(),
        };
        run(world, &*circuit.unwrap(), x)
    }
}

fn context(party: &Party, material: Material) -> Context {
    Context { party: party.clone(), material, alarm: Alarm::new(&Coefficients::new(&Seed::public([0; 16]), 0), 1) }
}

/// Runs `circuit` on `x`. Its second operand is `x` in reverse.
fn run(world: &mut World, circuit: &dyn Circuit<Context>, x: &[u64]) -> (Vec<u64>, View) {
    let (materials, corrections) = world.deal(circuit.orders(0, x.len()), 1);
    let shares = world.split(x);
    let (results, mut traffic) = world.play(materials, async |(index, party), mut material| {
        let mut context = context(party, material.remove(0));
        let reversed = Shares(shares[index].0.iter().rev().copied().collect());
        let output = circuit.run(&mut context, Operands::two(&shares[index], &reversed)).await.unwrap();
        context.material.check_spent().unwrap();
        output
    });
    let view = View { corrections, opened: traffic.remove(0).transcript.unwrap() };
    (Shares::reconstruct(results.into_iter().map(Result::unwrap)), view)
}

fn tournament(classes: usize, stride: usize) -> Tournament<Context> {
    Tournament::of::<Sealed>(Winner { classes, stride }, 55).unwrap()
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
    let rounds = |classes| phase(&tournament(classes, 1), classes).rounds;
    assert_eq!([2, 16, 17, 256, 1000, 4096].map(rounds), [6, 6, 14, 14, 21, 21]);
}

#[test]
fn a_gate_fails_on_material_that_was_dealt_for_another() {
    let (materials, _) = world(2, 1).deal(Sealed::sign(5, 64).unwrap().orders(0, 8), 1);
    let x = Shares(vec![0; 8]);
    let (failures, _) = play(materials, async |(_, party), mut material| {
        let mut context = context(party, material.remove(0));
        Sealed::selection().unwrap().run(&mut context, Operands::one(&x)).await.unwrap_err().to_string()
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
    fn a_distance_is_zero_only_where_the_word_is(
        (parties, count, words) in (2..=8usize, sizes(), 1..5usize),
        seed: u64,
    ) {
        let mut rng = StdRng::seed_from_u64(seed);
        let x: Vec<u64> = (0..count * words).map(|_| 1u64.checked_shl(rng.random_range(0..200)).unwrap_or(0)).collect();
        let (distances, _) = Step::Distance(words).run_in(&mut world(parties, seed), &x);
        for (distance, word) in distances.into_iter().zip(x) {
            let distance = distance % (2 << (64 * words).ilog2());
            prop_assert!(distance <= 64 && (distance == 0) == (word == 0));
        }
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
        let output = Bounded { size: classes * stride, bits: 55 };
        let x = values(seed, batch * output.size, 3 << 55);
        let wins = |at: usize| {
            let rivals = (at / output.size * output.size + at % stride..).step_by(stride).take(classes);
            u64::from(rivals.max_by_key(|&rival| (x[rival], std::cmp::Reverse(rival))) == Some(at))
        };
        let (one_hot, _) = run(&mut world(parties, seed), &tournament(classes, stride), bytemuck::cast_slice(&x));
        prop_assert_eq!(one_hot, (0..x.len()).map(wins).collect::<Vec<_>>());
    }
}
