//! Convolution and matrix products, by every method and at every level, against the naive loops.

use std::ops::Range;

use proptest::prelude::*;

use super::words;
use crate::{Axis, Conv, Dense, Element, Geometry, conv::Method, dispatch::Level, panels::Format, tests::cases};

/// The convolution without its bias, with the terms of each sum in the order of the weights.
fn naive<T: Copy, S: Default>(geometry: Geometry, x: &[T], weights: &[T], mul_add: impl Fn(T, T, S) -> S) -> Vec<S> {
    let Geometry { plane: [height, width], window: [down, across], filters, groups, .. } = geometry;
    let channels = geometry.channels / groups;
    let images = x.len() / (geometry.channels * height * width);
    let mut sums = Vec::new();
    for (image, filter, row, column) in ndarray::indices((images, filters, down.outputs(height), across.outputs(width)))
    {
        let mut sum = S::default();
        for (channel, i, j) in ndarray::indices((channels, down.size, across.size)) {
            if let (Some(y), Some(at)) = (down.source(row, i, height), across.source(column, j, width)) {
                let plane = (image * groups + filter / (filters / groups)) * channels + channel;
                let weight = weights[((filter * channels + channel) * down.size + i) * across.size + j];
                sum = mul_add(weight, x[(plane * height + y) * width + at], sum);
            }
        }
        sums.push(sum);
    }
    sums
}

fn with_bias<T: Element>(geometry: Geometry, sums: Vec<T>, bias: &[T]) -> Vec<T> {
    let planes = sums.chunks(geometry.output_area()).zip(bias.iter().cycle());
    planes.flat_map(|(plane, &bias)| plane.iter().map(move |sum| sum.plus(bias))).collect()
}

/// The results of every level, each with one thread and with three. A 1×1 plane also goes through [`Dense`].
fn results<T: Element>(geometry: Geometry, x: &[T], weights: &[T], bias: &[T], ring: u32) -> Vec<(String, Vec<T>)> {
    let is_dense = geometry.terms() == geometry.channels && geometry.groups == 1 && geometry.plane == [1, 1];
    let mut results = Vec::new();
    for level in Level::available() {
        let conv = Conv::new_at(level, geometry, weights, ring);
        for threads in [1, 3] {
            results.push((format!("Conv, {level:?}, {threads} threads"), conv.apply(x, bias, threads)));
            if is_dense && geometry.window == [Axis::plain(1); 2] {
                let dense = Dense::new_at(level, geometry.filters, weights, ring);
                results.push((format!("Dense, {level:?}, {threads} threads"), dense.apply_on(threads, x, bias)));
            }
        }
    }
    results
}

fn check_ring(geometry: Geometry, x: &[u64], weights: &[u64], ring: u32) {
    let bias = words(7, geometry.filters);
    let sums = naive(geometry, x, weights, |weight, x, sum: u64| sum.plus(weight.times(x)));
    let low = |values: &[u64]| values.iter().map(|&value| signed(value, ring)).collect::<Vec<_>>();
    let expected = low(&with_bias(geometry, sums, &bias));
    let results = results(geometry, x, weights, &bias, ring);
    assert!(low(&results[0].1) == expected, "{geometry:?} is wrong in {ring} bits");
    for (name, result) in &results {
        assert!(*result == results[0].1, "{name} differs on {geometry:?} with {ring} bits");
    }
}

/// The low `bits` bits as a two's complement number.
fn signed(word: u64, bits: u32) -> i64 {
    ((word << (64 - bits)) as i64) >> (64 - bits)
}

/// Random signed numbers of so many `bits`.
fn narrow(seed: u64, count: usize, bits: u32) -> Vec<u64> {
    words(seed, count).into_iter().map(|word| signed(word, bits) as u64).collect()
}

fn axis() -> impl Strategy<Value = Axis> {
    (1..5usize, 1..4usize, 1..3usize, 0..4usize, 0..4usize).prop_map(
        |(size, stride, dilation, pad_before, pad_after)| Axis { size, stride, dilation, pad_before, pad_after },
    )
}

fn plain(channels: usize, side: usize, taps: usize, filters: usize) -> Geometry {
    Geometry { channels, plane: [side; 2], window: [Axis::plain(taps); 2], filters, groups: 1 }
}

/// A layer and a number of images, in equal parts for the direct, depthwise, thin, Winograd and dense kernels.
fn layer() -> impl Strategy<Value = (Geometry, usize)> {
    let grouped = |groups: Range<usize>, filters: Range<usize>| {
        let window = prop_oneof![3 => [axis(), axis()], 1 => Just([Axis::plain(1); 2])];
        (window, [1..12usize, 1..45], groups, 1..4usize, filters).prop_map(
            |(window, plane, groups, channels, filters)| Geometry {
                channels: groups * channels,
                plane,
                window,
                filters: groups * filters,
                groups,
            },
        )
    };
    let winograd = (8..20usize, 8..42usize, [6..16usize, 6..28], [[0..3usize, 0..3], [0..3, 0..3]]).prop_map(
        |(channels, filters, plane, pads)| {
            let window = pads.map(|[pad_before, pad_after]| Axis { pad_before, pad_after, ..Axis::plain(3) });
            Geometry { channels, plane, window, filters, groups: 1 }
        },
    );
    let dense = (1..70usize, 1..50usize).prop_map(|(inputs, outputs)| plain(inputs, 1, 1, outputs));
    let layers = prop_oneof![
        (grouped(1..4, 1..40), 1..3usize),
        (grouped(3..20, 1..3), 1..3usize),
        (grouped(1..3, 2..5), 1..3usize),
        (winograd, 1..3usize),
        (dense, 1..40usize)
    ];
    layers.prop_filter("the window must fit", |(geometry, _)| geometry.output_area() > 0)
}

proptest! {
    #![proptest_config(cases(400))]

    #[test]
    fn ring_results_are_right_in_the_bits_asked_for(
        (geometry, images) in layer(),
        ring in prop_oneof![16..=64u32, 45..=60u32, Just(64)],
        weight_bits in prop_oneof![3 => 2..35u32, 1 => Just(64)],
        seed: u64,
    ) {
        let x = words(seed, images * geometry.channels * geometry.input_area());
        check_ring(geometry, &x, &narrow(!seed, geometry.filters * geometry.terms(), weight_bits), ring);
    }

    #[test]
    fn float_results_have_the_bits_of_the_naive_loops((geometry, images) in layer(), is_single: bool, seed: u64) {
        let floats = |seed, count| words(seed, count).iter().map(|&word| word as i64 as f64 / 3e18).collect::<Vec<_>>();
        let x = floats(seed, images * geometry.channels * geometry.input_area());
        let weights = floats(!seed, geometry.filters * geometry.terms());
        let bias = floats(seed ^ 1, geometry.filters);
        let ring = if is_single { 32 } else { 64 };
        let is_always_double = matches!(Conv::new(geometry, &weights, ring).method, Method::Depthwise(_) | Method::Thin(_));
        let sums = if is_single && !is_always_double {
            let sums = naive(geometry, &x, &weights, |weight, x, sum: f32| sum + weight as f32 * x as f32);
            sums.into_iter().map(f64::from).collect()
        } else {
            naive(geometry, &x, &weights, |weight, x, sum: f64| sum + weight * x)
        };
        let expected = with_bias(geometry, sums, &bias);
        for (name, result) in results(geometry, &x, &weights, &bias, ring) {
            prop_assert!(result == expected, "{}", name);
        }
    }
}

/// The planner's simulation reads a plain value whole, and not only its low bits.
#[test]
fn a_result_that_fits_the_ring_comes_out_whole() {
    for geometry in [plain(8, 6, 3, 8), plain(8, 1, 1, 8)] {
        let x = narrow(1, 8 * geometry.input_area(), 12);
        let weights = narrow(2, 8 * geometry.terms(), 12);
        let bias = narrow(3, 8, 30);
        let sums = naive(geometry, &x, &weights, |weight, x, sum: u64| sum.plus(weight.times(x)));
        let expected = with_bias(geometry, sums, &bias);
        for (name, result) in results(geometry, &x, &weights, &bias, 32) {
            assert_eq!(result, expected, "{name}");
        }
    }
}

/// Equal weights make a transformed weight as large as it gets, and equal shares do the same for a sum.
#[test]
fn extreme_weights_and_shares_give_exact_long_sums() {
    let winograd_limit = (1 << 31) / 49;
    for (geometry, limit) in [(plain(5000, 1, 1, 17), 1 << 31), (plain(600, 6, 3, 9), winograd_limit)] {
        for (weight, format) in [
            (limit - 1, Format::Narrow),
            (-limit, Format::Narrow),
            (limit + 1, Format::Wide),
            (-limit - 1i64, Format::Wide),
        ] {
            let weights = vec![weight as u64; geometry.filters * geometry.terms()];
            let chosen = match Conv::new(geometry, &weights, 58).method {
                Method::Winograd(winograd) => winograd.multiplier.format,
                _ => Format::of(&weights, 1, 58),
            };
            assert_eq!(chosen, format, "{weight}");
            for (share, ring) in [(u64::MAX, 46), (1 << 31, 52), ((1 << 31) - 1, 53), (u64::MAX >> 1, 58)] {
                let mut x = vec![share; geometry.channels * geometry.input_area()];
                x.iter_mut().step_by(7).for_each(|x| *x = 0);
                check_ring(geometry, &x, &weights, ring);
            }
        }
    }
}
