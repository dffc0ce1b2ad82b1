//! Every instruction set against the naive loops.

use proptest::prelude::*;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::{dispatch::Level, *};
use crate::{
    share::fixed::{self, low_mask},
    testing::cases,
};

fn words(seed: u64, count: usize) -> Vec<u64> {
    let mut rng = StdRng::seed_from_u64(seed);
    (0..count).map(|_| rng.random()).collect()
}

fn signed(values: Vec<u64>, bits: u32) -> Vec<u64> {
    values.into_iter().map(|value| fixed::signed(value, bits) as u64).collect()
}

fn rows(values: &[u64]) -> Vec<Vector> {
    tabulate(values.len() / LANES, |row| Vector::load(values, row))
}

fn axis() -> impl Strategy<Value = Axis> {
    let any = (1..5usize, 1..4usize, 1..3usize, 0..4usize, 0..4usize);
    let any = any.prop_map(|(size, stride, dilation, pad_before, pad_after)| Axis {
        size,
        stride,
        dilation,
        pad_before,
        pad_after,
    });
    prop_oneof![3 => any, 1 => Just(Axis::plain(1))]
}

#[test]
fn a_named_level_runs_where_the_processor_has_it_and_an_unknown_name_is_refused() {
    let levels = Level::available();
    let chosen = |levels: &[Level], name: &str| Level::choose(levels, name).map(Level::name);
    for level in &levels {
        assert_eq!(chosen(&levels, &level.name().to_uppercase()), Ok(level.name()));
    }
    assert_eq!(chosen(&levels, ""), Ok(levels.last().unwrap().name()));
    assert_eq!(chosen(&levels[..1], "avx512"), Ok("portable"));
    let refusal = chosen(&levels, "sse9").unwrap_err();
    assert!(refusal.contains("\"sse9\"") && refusal.contains("portable, avx2, avx512"), "{refusal}");
}

/// Equal weights on equal shares make the sums as large as they get.
#[cfg(target_arch = "x86_64")]
#[test]
fn limbs_are_exact_up_to_their_bound_and_unused_beyond_it() {
    let image = [8, 8, 8];
    let window = [Axis::plain(3); 2];
    let ring = 50;
    // Each share becomes −1 at the point of the corner weight.
    let x: Vec<u64> = (0..8 * 8 * 8).map(|at| if at % 64 == 4 * 8 + 4 { -9i64 as u64 } else { 0 }).collect();
    for (weight, fits) in [(1 << 24, true), (-1 << 24, true), ((1 << 24) + 1, false), ((-1 << 24) - 1, false)] {
        let weights: Vec<u64> = (0..24 * 8 * 9).map(|at| if at % 9 == 0 { weight as i64 as u64 } else { 0 }).collect();
        let expected = Conv::new(image, window, 24, 1, &weights, 64).apply(&x, &[0; 24], 1);
        for level in Level::available() {
            let conv = Conv::new_at(level, image, window, [24, 1], &weights, ring);
            let conv::Method::Winograd(winograd) = &conv.method else { panic!("the layer suits Winograd") };
            assert_eq!(winograd.uses_limbs(), fits && level.set() == dispatch::Set::Avx2, "{weight} {level:?}");
            assert_eq!(conv.apply(&x, &[0; 24], 1), expected, "{weight} {level:?}");
        }
    }
}

proptest! {
    #![proptest_config(cases(200))]

    #[test]
    fn conv_matches_the_naive_loops(
        (down, across) in (axis(), axis()),
        (height, width) in (1..12usize, 1..22usize),
        (images, groups, channels, filters) in (1..3usize, 1..4usize, 1..4usize, 1..7usize),
        seed: u64,
    ) {
        let rows = down.outputs(height);
        let columns = across.outputs(width);
        prop_assume!(rows * columns > 0);
        let x = words(seed, images * groups * channels * height * width);
        let weights = words(seed ^ 1, groups * filters * channels * down.size * across.size);
        let bias = words(seed ^ 2, groups * filters);
        let mut expected = Vec::new();
        for (image, filter, y, column) in ndarray::indices((images, groups * filters, rows, columns)) {
            let mut sum = bias[filter];
            for (channel, i, j) in ndarray::indices((channels, down.size, across.size)) {
                let at_y = (y * down.stride + i * down.dilation).wrapping_sub(down.pad_before);
                let at_x = (column * across.stride + j * across.dilation).wrapping_sub(across.pad_before);
                if at_y < height && at_x < width {
                    let plane = (image * groups + filter / filters) * channels + channel;
                    let weight = weights[((filter * channels + channel) * down.size + i) * across.size + j];
                    sum = sum.wrapping_add(weight.wrapping_mul(x[(plane * height + at_y) * width + at_x]));
                }
            }
            expected.push(sum);
        }
        for level in Level::available() {
            let conv = Conv::new_at(level, [groups * channels, height, width], [down, across], [groups * filters, groups], &weights, 64);
            prop_assert_eq!(&conv.apply(&x, &bias, 1 + seed as usize % 3), &expected, "{:?}", level);
        }
    }

    #[test]
    fn winograd_gives_the_direct_sums_in_the_bits_asked_for(
        (images, channels, filters) in (1..3usize, 8..20usize, 24..42usize),
        (height, width, pads) in (8..22usize, 8..22usize, [0..3usize, 0..3, 0..3, 0..3]),
        (ring, weight_bits) in (16..=58u32, prop_oneof![3 => 2..32u32, 1 => Just(64)]),
        seed: u64,
    ) {
        let image = [channels, height, width];
        let window = [0, 2].map(|at| Axis { pad_before: pads[at], pad_after: pads[at + 1], ..Axis::plain(3) });
        let x = words(seed, images * channels * height * width);
        let bias = words(seed ^ 1, filters);
        let weights = signed(words(!seed, filters * channels * 9), weight_bits);
        let direct = Conv::new(image, window, filters, 1, &weights, 64);
        prop_assert!(matches!(direct.method, conv::Method::Direct(_)));
        let sums = signed(direct.apply(&x, &vec![0; filters], 1), ring);
        let planes = sums.chunks(sums.len() / images / filters).zip(bias.iter().cycle());
        let expected: Vec<u64> = planes.flat_map(|(plane, &bias)| plane.iter().map(move |sum| sum.plus(bias))).collect();
        for level in Level::available() {
            let winograd = Conv::new_at(level, image, window, [filters, 1], &weights, ring);
            prop_assert!(matches!(winograd.method, conv::Method::Winograd(_)));
            prop_assert_eq!(&winograd.apply(&x, &bias, 1 + seed as usize % 3), &expected, "{:?}", level);
        }
    }

    #[test]
    fn dense_matches_the_naive_loops(rows in 1..10usize, inputs in 1..40usize, outputs in 1..50usize, seed: u64) {
        let x = words(seed, rows * inputs);
        let weights = words(seed ^ 1, inputs * outputs);
        let bias = words(!seed, outputs);
        let dot = |a: &[u64], b: &[u64], start| a.iter().zip(b).fold(start, |s: u64, (a, b)| s.plus(a.times(*b)));
        let expected: Vec<u64> = x
            .chunks(inputs)
            .flat_map(|row| weights.chunks(inputs).zip(&bias).map(|(weights, &bias)| dot(row, weights, bias)))
            .collect();
        for level in Level::available() {
            prop_assert_eq!(&Dense::new(outputs, &weights).apply_at(level, &x, &bias), &expected, "{:?}", level);
        }
    }

    #[test]
    fn packing_keeps_the_low_bits_and_no_others(count in 0..90usize, bits in 0..=64u32, seed: u64) {
        let values = words(seed, count * LANES);
        let low: Vec<u64> = values.iter().map(|value| value & low_mask(bits)).collect();
        let mut bytes = Vec::new();
        let mut of_low = Vec::new();
        let mut unpacked = vec![Vector::ZERO; count];
        pack::pack(&rows(&values), bits, &mut bytes);
        pack::pack(&rows(&low), bits, &mut of_low);
        prop_assert_eq!(&bytes, &of_low);
        prop_assert_eq!(bytes.len(), pack::size(count, bits));
        pack::unpack(&mut &bytes[..], bits, &mut unpacked, |_, row| row.low(bits));
        prop_assert_eq!(Vector::values(&unpacked, low.len()), low);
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
