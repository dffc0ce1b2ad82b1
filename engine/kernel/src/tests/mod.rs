//! Every instruction set against the naive loops.

mod linear;

use std::io::Write;

use proptest::prelude::*;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::{dispatch::Level, *};

/// The same `count` cases on every run.
fn cases(count: u32) -> ProptestConfig {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    ProptestConfig { cases: count, rng_seed, failure_persistence: None, ..ProptestConfig::default() }
}

fn words(seed: u64, count: usize) -> Vec<u64> {
    let mut rng = StdRng::seed_from_u64(seed);
    (0..count).map(|_| rng.random()).collect()
}

fn rows(values: &[u64]) -> Vec<Vector> {
    tabulate(values.len() / LANES, |row| Vector::load(values, row))
}

#[test]
fn a_named_level_runs_where_the_processor_has_it_and_an_unknown_name_is_refused() {
    let levels = Level::available();
    for name in ["avx2", "avx512"].into_iter().filter(|name| levels.iter().all(|level| level.name() != *name)) {
        // The test harness would hide what `eprintln!` writes.
        writeln!(std::io::stderr(), "skipped: the kernels' tests for {name}, which this processor lacks").unwrap();
    }
    let chosen = |levels: &[Level], name: &str| Level::choose(levels, name).map(Level::name);
    for level in &levels {
        assert_eq!(chosen(&levels, &level.name().to_uppercase()), Ok(level.name()));
    }
    assert_eq!(chosen(&levels, ""), Ok(levels.last().unwrap().name()));
    assert_eq!(chosen(&levels[..1], "avx512"), Ok("portable"));
    let refusal = chosen(&levels, "sse9").unwrap_err();
    assert!(refusal.contains("\"sse9\"") && refusal.contains("portable, avx2, avx512"), "{refusal}");
}

proptest! {
    #![proptest_config(cases(200))]

    #[test]
    fn packing_keeps_the_low_bits_and_no_others(count in 0..90usize, bits in 0..=64u32, seed: u64) {
        let values = words(seed, count * LANES);
        let low: Vec<u64> = values.iter().map(|value| value & low_mask(bits)).collect();
        let mut bytes = Vec::new();
        let mut of_low = Vec::new();
        pack::pack(&rows(&values), bits, &mut bytes);
        pack::pack(&rows(&low), bits, &mut of_low);
        prop_assert_eq!(&bytes, &of_low);
        prop_assert_eq!(bytes.len(), pack::size(count, bits));
        let packed = pack::Rows::take(&mut &bytes[..], count, bits);
        let unpacked: Vec<Vector> = (0..count).map(|row| packed.get(row).low(bits)).collect();
        prop_assert_eq!(Vector::values(&unpacked, low.len()), low);
    }

    #[test]
    fn packed_rows_add_as_their_values_do(count in 0..200usize, bits in 0..=64u32, seed: u64, carries: bool) {
        let a = words(seed, count * LANES);
        // A value and its negation carry through every bit.
        let b = if carries { a.iter().map(|a| a.wrapping_neg()).collect() } else { words(!seed, count * LANES) };
        let sums: Vec<u64> = a.iter().zip(&b).map(|(a, b)| a.wrapping_add(*b)).collect();
        let [mut a, b, sums] = [a, b, sums].map(|values| {
            let mut bytes = Vec::new();
            pack::pack(&rows(&values), bits, &mut bytes);
            bytes
        });
        pack::add(&mut a, &b, bits);
        prop_assert_eq!(a, sums);
    }

    #[test]
    fn planes_hold_each_bit_in_its_place(count in 1..=64usize, bits in 1..=64u32, seed: u64) {
        let values = words(seed, count * LANES);
        let planes = bit_planes(&rows(&values), bits);
        for (index, value) in values.iter().enumerate() {
            let bit = |plane: usize| (planes[plane].0[index % LANES] >> (index / LANES) & 1) << plane;
            prop_assert_eq!((0..bits as usize).map(bit).sum::<u64>(), value & low_mask(bits));
        }
    }
}
