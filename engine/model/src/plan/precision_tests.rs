//! No answer is silently wrong, however the columns and channels of a network differ in size.

use proptest::prelude::*;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use strnn_mpc::{Error, Protocol, testing::cases};

use super::{DEFAULT_TOLERANCE, pattern::Pattern, simplify};
use crate::{
    Model,
    graph::{
        Network, Weights,
        composites::{self, Constants},
        kinds::{Add, Affine, Conv, Dense, MaxPool, Relu, Reshape, Square},
    },
    testing::{Sketch, error, infer, inputs, padded, planned, planned_to, random_network},
};

/// Builds a network in which every channel is multiplied by a size of its own, and later divided by it again.
struct Rescaled {
    net: Sketch,
    rng: StdRng,
}

impl Rescaled {
    fn sizes(&mut self, count: usize) -> Vec<f64> {
        (0..count).map(|_| 10f64.powf(self.rng.random_range(-4.0..4.0))).collect()
    }

    /// Adds (x + `offset`) · size^`exponent`, with a size for each position along axis 1.
    fn scale(&mut self, x: usize, sizes: &[f64], exponent: i32, offset: f64) -> usize {
        let mut shape = vec![1; self.net.shape(x).len()];
        shape[1] = sizes.len();
        let factors = sizes.iter().map(|size| size.powi(exponent)).collect();
        self.net.weighted(Affine { shape }, Weights { factors, addends: vec![offset; sizes.len()] }, x)
    }

    fn activation(&mut self, x: usize) -> usize {
        let sizes = self.sizes(self.net.shape(x)[1]);
        let scaled = self.scale(x, &sizes, 1, 0.0);
        let (y, degree) = match self.rng.random_range(0..6) {
            0 => (self.net.push(Square, &[scaled]), 2),
            1 => {
                let slopes = Constants { shape: vec![1; self.net.shape(x).len()], values: vec![0.1] };
                (self.net.composite(composites::LeakyRelu { slopes }, &[scaled]), 1)
            }
            2 => {
                let relu = self.net.push(Relu, &[scaled]);
                (self.net.push(Add, &[relu, scaled]), 1)
            }
            3 => {
                let restored = self.scale(scaled, &sizes, -1, 0.0);
                (self.net.composite(composites::Tanh, &[restored]), 0)
            }
            _ => (self.net.push(Relu, &[scaled]), 1),
        };
        let y = if self.net.shape(y).len() == 4 { self.net.push(MaxPool(padded(3)), &[y]) } else { y };
        self.scale(y, &sizes, -degree, 0.0)
    }
}

/// A small perceptron or convolutional network on raw columns, which it standardises itself, and inputs for it.
fn rescaled_network(seed: u64, count: usize) -> (Network, Vec<Vec<f64>>) {
    let is_picture = seed.is_multiple_of(2);
    let shape: &[usize] = if is_picture { &[1, 3, 4, 4] } else { &[1, 5] };
    let mut build = Rescaled { net: Sketch::new(&[shape]), rng: StdRng::seed_from_u64(seed) };
    let columns = build.sizes(shape[1]);
    let mean = build.rng.random_range(0.0..8.0f64).floor();
    let mut x = build.scale(0, &columns, -1, -mean);
    for groups in [1, 4] {
        x = match is_picture {
            true => build.net.random(Conv { window: padded(3), groups, filters: 4 }, x, &mut build.rng),
            false => build.net.random(Dense { outputs: 8 }, x, &mut build.rng),
        };
        x = build.activation(x);
    }
    let flat = build.net.push(Reshape(vec![1, build.net.shape(x).iter().product()]), &[x]);
    let output = build.net.random(Dense { outputs: build.rng.random_range(1..4) }, flat, &mut build.rng);

    let size = shape.iter().product();
    let mut inputs = inputs(count, size, seed);
    for (index, value) in inputs.iter_mut().flat_map(|input| input.iter_mut().enumerate()) {
        *value = (*value + mean) * columns[index / (size / shape[1])];
    }
    (simplify(build.net.finish(&[output])).unwrap(), inputs)
}

fn run(model: &Model, inputs: &[Vec<f64>], seed: u64) -> Vec<strnn_mpc::Result<Vec<f64>>> {
    infer(&[model, model], model, inputs, seed)
}

proptest! {
    #![proptest_config(cases(200))]

    #[test]
    fn calibrated_every_result_is_within_the_tolerance(seed: u64) {
        let (network, inputs) = rescaled_network(seed, 64);
        let reference = crate::graph::Plain::new(&network);
        let model = planned(network, &inputs).unwrap();
        for (input, output) in inputs.iter().zip(run(&model, &inputs, seed)) {
            prop_assert_eq!(model.evaluate_plain(input).unwrap(), reference.outputs(input));
            let error = error(&model, input, &output.unwrap());
            prop_assert!(error <= DEFAULT_TOLERANCE, "{error}");
        }
    }

    #[test]
    fn uncalibrated_every_result_is_within_five_tolerances_or_an_error(seed: u64) {
        let (network, mut inputs) = rescaled_network(seed, 16);
        let names_the_cure = |error: Error| error.to_string().contains("calibrate");
        let model = match planned(network, &[]) {
            Ok(model) => model,
            Err(refusal) => {
 prop_assert!(names_the_cure(refusal));
 return Ok(());
 }
        };
        inputs.retain(|input| model.manifest().check_input(input).is_ok());
        prop_assume!(!inputs.is_empty());
        for (input, output) in inputs.iter().zip(run(&model, &inputs, seed)) {
            match output {
                Ok(output) => prop_assert!(error(&model, input, &output) <= 5.0 * DEFAULT_TOLERANCE, "{}", error(&model, input, &output)),
                Err(refusal) => prop_assert!(names_the_cure(refusal)),
            }
        }
    }

    #[test]
    fn a_pattern_gives_back_its_values_and_pairs_them_with_anothers(runs in [1..5usize, 1..5usize], counts in [1..4usize, 1..4usize]) {
        let values = [0, 1].map(|which| (0..144).map(|index| index / runs[which] % counts[which]).collect::<Vec<_>>());
        let [first, second] = values.each_ref().map(|values| Pattern::of(values));
        prop_assert!(first.slots.len() <= counts[0]);
        prop_assert!(first.zip(&second).spell_out(144).eq(values[0].iter().copied().zip(values[1].iter().copied())));
    }
}

/// Raw columns near 45, 3,000, 0.004 and 1.7, which the model standardises.
fn regression() -> (Network, Vec<Vec<f64>>) {
    let columns = [(45.0, 12.0), (3000.0, 200.0), (0.004, 0.001), (1.7, 0.1)];
    let rng = &mut StdRng::seed_from_u64(1);
    let mut net = Sketch::new(&[&[1, 4]]);
    let (factors, addends) = columns.iter().map(|(mean, spread)| (1.0 / spread, -mean / spread)).unzip();
    let standard = net.weighted(Affine { shape: vec![1, 4] }, Weights { factors, addends }, 0);
    let hidden = net.random(Dense { outputs: 16 }, standard, rng);
    let hidden = net.push(Relu, &[hidden]);
    let output = net.random(Dense { outputs: 2 }, hidden, rng);
    let raw =
        |input: Vec<f64>| input.iter().zip(columns).map(|(value, (mean, spread))| mean + spread * value).collect();
    (simplify(net.finish(&[output])).unwrap(), inputs(20, 4, 1).into_iter().map(raw).collect())
}

#[test]
fn raw_columns_are_an_error_without_calibration_and_get_their_own_scales_with_it() {
    let (network, inputs) = regression();
    let guessed = planned(network.clone(), &[]).unwrap();
    assert!(run(&guessed, &inputs, 1).iter().all(|output| matches!(output, Err(Error::Imprecise { .. }))));

    let model = Model::from_bytes(&planned(network, &inputs).unwrap().to_bytes()).unwrap();
    assert!(run(&model, &inputs, 1).into_iter().zip(&inputs).all(|(output, input)| error(
        &model,
        input,
        &output.unwrap()
    ) < 1e-3));
    assert!(model.manifest().describe_v1().is_none(), "a client of /v1 would not scale the columns");
    let refusal = model.manifest().check_input(&[45.0, 3000.0, 100.0, 1.7]).unwrap_err().to_string();
    assert!(refusal.contains("input value 2 is outside the model's range of ±0."), "{refusal}");
}

#[test]
fn a_looser_tolerance_costs_less_and_each_is_kept() {
    let inputs = inputs(8, 35, 3);
    let bytes = [3e-2, 1e-3, 3e-5].map(|tolerance| {
        let model = planned_to(tolerance, simplify(random_network(3)).unwrap(), &inputs).unwrap();
        for (input, output) in inputs.iter().zip(run(&model, &inputs, 1)) {
            assert!(error(&model, input, &output.unwrap()) <= tolerance);
        }
        model.manifest().predict(Protocol::Sealed, 2, 100).online_bytes
    });
    assert!(bytes[0] < bytes[1] && bytes[1] < bytes[2], "{bytes:?}");
}

#[test]
fn repeats_of_one_input_differ_by_no_more_than_the_grain() {
    for (seed, calibration) in [(1, 8), (2, 8), (3, 0), (4, 8), (5, 0)] {
        let inputs = inputs(8, 35, seed);
        let model = planned(simplify(random_network(seed)).unwrap(), &inputs[..calibration]).unwrap();
        let grain = model.manifest().grains()[0];
        let outputs: Vec<Vec<f64>> =
            run(&model, &vec![inputs[0].clone(); 60], seed).into_iter().map(Result::unwrap).collect();
        for score in 0..3 {
            let steps: Vec<f64> = outputs.iter().map(|output| output[score] / grain).collect();
            let mean = steps.iter().sum::<f64>() / 60.0;
            let deviation = (steps.iter().map(|step| (step - mean).powi(2)).sum::<f64>() / 60.0).sqrt();
            assert!(steps.iter().all(|step| step.fract() == 0.0) && deviation <= 1.0, "{seed}: {deviation}");
        }
    }
}

#[test]
fn every_range_in_a_manifest_is_a_power_of_two() {
    let model = planned(random_network(1), &inputs(2, 35, 1)).unwrap();
    assert!(model.manifest().layers().iter().all(|layer| layer.range.log2().fract() == 0.0));
}
