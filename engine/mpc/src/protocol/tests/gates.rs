//! Each gate against plain integers: share, run on every party, reconstruct, compare.

use proptest::prelude::*;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::{Run, multiply, run_in};
use crate::{
    protocol::{Gate, Kind, Protocol, Truncation},
    testing::{World, cases},
};

fn run(gate: Gate, protocol: Protocol, parties: usize, inputs: &[Vec<i64>], seed: u64) -> Run {
    run_in(&mut World::new(parties, 0, [seed, !seed]), gate, protocol, inputs)
}

/// Values in `−limit..limit`, a third of them at zero or an end.
fn values(seed: u64, count: usize, limit: i64) -> Vec<i64> {
    let mut rng = StdRng::seed_from_u64(seed);
    let mut value =
        || *[0, 1, -1, -limit, limit - 1].get(rng.random_range(0..15)).unwrap_or(&rng.random_range(-limit..limit));
    (0..count).map(|_| value()).collect()
}

fn protocols() -> impl Strategy<Value = Protocol> {
    prop_oneof![Just(Protocol::Sealed), Just(Protocol::Str)]
}

fn sizes() -> impl Strategy<Value = usize> {
    prop_oneof![1..20usize, 505..520usize, Just(4099)]
}

/// With no shift a gate is exact over its whole range. With one, each party's rounding may cost half a unit.
fn shifts() -> impl Strategy<Value = u32> {
    prop_oneof![Just(0), 1..8u32]
}

fn slack(shift: u32, parties: usize) -> i64 {
    if shift == 0 { 0 } else { parties as i64 / 2 + 1 }
}

fn assert_near(run: &Run, expected: impl Iterator<Item = i64>, tolerance: i64) {
    let expected: Vec<i64> = expected.collect();
    assert_eq!(run.outputs.len(), expected.len());
    for (got, want) in run.outputs.iter().zip(expected) {
        assert!((got - want).abs() <= tolerance, "{got} for {want}");
    }
    assert!(!run.alarms.contains(&true));
}

/// Two values overflow by the same multiple of the range, which is the likeliest way for sums to cancel.
#[test]
fn the_alarm_rarely_misses_two_equal_overflows() {
    let gate = Gate { kind: Kind::Rescale(Truncation { shift: 0, width: 12, guard: 8 }), outputs: 2, ring: 20 };
    let multiples = [1, 2, 3, 4, 16, 64, 128];
    let x: Vec<i64> = multiples.iter().flat_map(|multiple| [multiple << 12; 2]).collect();
    let mut misses = [0; 7];
    for seed in 0..20_000 {
        let alarms = run(gate, Protocol::Sealed, 2, std::slice::from_ref(&x), seed).alarms;
        misses.iter_mut().zip(alarms).for_each(|(misses, rang)| *misses += u32::from(!rang));
    }
    println!("misses in 20,000 for excesses of {multiples:?} ranges: {misses:?}");
    assert!(misses[..4] == [0; 4] && misses[4] < 10 && misses[5] < 400 && misses[6] < 5500, "{misses:?}");
}

proptest! {
    #![proptest_config(cases(96))]

    #[test]
    fn relu_keeps_what_is_positive(
        (protocol, parties, outputs) in (protocols(), 2..=8usize, sizes()),
        (shift, width, spare) in (shifts(), 5..=48u32, 1..16u32),
        seed: u64,
    ) {
        let gate = Gate { kind: Kind::Relu(Truncation { shift, width, guard: 8 }), outputs, ring: width + spare };
        let slack = slack(shift, parties);
        let x = values(seed, outputs, ((1 << (width - 1)) - slack) << shift);
        assert_near(&run(gate, protocol, parties, std::slice::from_ref(&x), seed), x.iter().map(|x| (x >> shift).max(0)), slack);
    }

    #[test]
    fn rescale_drops_the_low_bits(
        (parties, outputs, shift, width) in (2..=8usize, sizes(), shifts(), 6..=48u32),
        seed: u64,
    ) {
        let gate = Gate { kind: Kind::Rescale(Truncation { shift, width, guard: 8 }), outputs, ring: 64 };
        let slack = slack(shift, parties);
        let x = values(seed, outputs, ((1 << (width - 2)) - slack) << shift);
        assert_near(&run(gate, Protocol::Sealed, parties, std::slice::from_ref(&x), seed), x.iter().map(|x| x >> shift), slack);
    }

    #[test]
    fn products_are_those_of_the_truncated_factors(
        (parties, outputs, shift) in (2..=8usize, sizes(), shifts()),
        (left, right, spare) in (6..=30u32, 6..=30u32, 0..5u32),
        seed: u64,
    ) {
        let slack = slack(shift, parties);
        let input = |width| Truncation { shift, width, guard: 8 };
        let draw = |seed, width: u32| values(seed, outputs, ((1 << (width - 2)) - slack) << shift);
        let x = draw(seed, left);
        let y = draw(!seed, right);
        let gate = Gate { kind: Kind::Mul(input(left), input(right)), outputs, ring: left + right + spare };
        let products = x.iter().zip(&y).map(|(x, y)| (x >> shift) * (y >> shift));
        let tolerance = slack << (left.max(right) - 1);
        assert_near(&run(gate, Protocol::Sealed, parties, &[x.clone(), y.clone()], seed), products, tolerance);
        let gate = Gate { kind: Kind::Square(input(left)), outputs, ring: 2 * left + spare };
        let squares = x.iter().map(|x| (x >> shift).pow(2));
        assert_near(&run(gate, Protocol::Sealed, parties, std::slice::from_ref(&x), seed), squares, slack << (left - 1));
    }

    #[test]
    fn secret_weights_give_the_plain_layer(
        (parties, batch, inputs, outputs) in (2..=8usize, sizes(), 1..6usize, 1..6usize),
        seed: u64,
    ) {
        let gate = Gate { kind: Kind::Weighted(inputs), outputs, ring: 40 };
        let x = values(seed, batch * inputs, 1 << 20);
        let plain = multiply(2, [inputs, outputs], bytemuck::cast_slice(&x)).into_iter().map(|y| y as i64);
        assert_near(&run(gate, Protocol::Sealed, parties, std::slice::from_ref(&x), seed), plain, 0);
    }

    #[test]
    fn max_finds_the_largest_among_ties(
        (protocol, parties, batch) in (protocols(), 2..=8usize, 1..4usize),
        (outputs, taps, shift, width) in (1..70usize, 2..20usize, shifts(), 9..=33u32),
        seed: u64,
    ) {
        let input = Truncation { shift, width, guard: 8 };
        let gate = Gate { kind: Kind::Max(input, taps), outputs, ring: input.bits_read() };
        let tolerance = 6 * slack(shift, parties);
        let x = values(seed, batch * taps * outputs, ((1 << (width - 2)) - tolerance) << shift);
        let largest = x.chunks(taps * outputs).flat_map(|x| {
            (0..outputs).map(move |at| *x[at..].iter().step_by(outputs).max().unwrap())
        });
        assert_near(&run(gate, protocol, parties, std::slice::from_ref(&x), seed), largest, tolerance << shift);
    }

    #[test]
    fn sigmoid_is_close_wherever_the_clamp_leaves_it(
        (protocol, parties, outputs, shift) in (protocols(), 2..=8usize, 1..600usize, shifts()),
        seed: u64,
    ) {
        let gate = Gate { kind: Kind::Sigmoid(Truncation { shift, width: 27, guard: 8 }), outputs, ring: 41 };
        let x = values(seed, outputs, 22 << (20 + shift));
        let exact = |&x: &i64| (2f64.powi(38) / (1.0 + (-x as f64 / 2f64.powi(20 + shift as i32)).exp())) as i64;
        assert_near(&run(gate, protocol, parties, std::slice::from_ref(&x), seed), x.iter().map(exact), (9e-5 * 2f64.powi(38)) as i64);
    }

    #[test]
    fn the_alarm_rings_for_the_input_that_overflowed_and_no_other(
        (protocol, parties, outputs, kind) in (protocols(), 2..=8usize, sizes(), 0..5usize),
        (place, times) in (any::<prop::sample::Index>(), prop_oneof![-100..-2i64, 3..100i64]),
        seed: u64,
    ) {
        let input = Truncation { shift: 5, width: 21, guard: 9 };
        let kinds = [Kind::Rescale(input), Kind::Square(input), Kind::Mul(input, input), Kind::Relu(input), Kind::Max(input, 4)];
        let size = outputs * if kind == 4 { 4 } else { 1 };
        let fitting = values(seed, 3 * size, 1 << 22);
        let mut x = values(!seed, 3 * size, 1 << 22);
        x[size + place.index(size)] = times << 26;
        let inputs = if kind == 2 { vec![fitting, x] } else { vec![x] };
        let gate = Gate { kind: kinds[kind], outputs, ring: 50 };
        prop_assert_eq!(run(gate, protocol, parties, &inputs, seed).alarms, [false, true, false]);
    }
}
