//! Tests of every kind of layer and every composite.

use proptest::prelude::*;
use rand::{SeedableRng, rngs::StdRng};
use strnn_kernel::Axis;
use strnn_mpc::{
    protocol::{Activation, Function},
    testing::cases,
};

use super::{
    Network, Op, Plain, Select, Weights,
    composites::{self, Composite},
    kinds::*,
};
use crate::testing::{Sketch, padded, random_network, uniform};

fn outputs(sketch: Sketch, output: usize, input: &[f64]) -> Vec<f64> {
    Plain::new(&sketch.finish(&[output])).outputs(input)
}

#[test]
fn each_kind_gives_the_value_worked_out_by_hand() {
    let x = [1.0, -2.0, 3.0, -4.0];
    let row = [Axis::plain(1), Axis::plain(2)];
    let weights = |factors: &[f64], addends: &[f64]| Weights { factors: factors.into(), addends: addends.into() };
    let none = Weights::default;
    let half = 1.0 / (1.0 + (-1.0f64).exp());
    let table: Vec<(Op, Weights, usize, Vec<f64>)> = vec![
        (Conv { window: row, groups: 1, filters: 1 }.into(), weights(&[2.0, 1.0], &[0.5]), 1, vec![0.5, 2.5]),
        (Dense { outputs: 1 }.into(), weights(&[1.0, 3.0], &[1.0]), 1, vec![-4.0, -8.0]),
        (Affine { shape: vec![1, 1, 2, 1] }.into(), weights(&[2.0, -1.0], &[0.0, 1.0]), 1, vec![2.0, -4.0, -2.0, 5.0]),
        (Add.into(), none(), 2, vec![2.0, -4.0, 6.0, -8.0]),
        (Sub.into(), none(), 2, vec![0.0; 4]),
        (SumPool(row).into(), none(), 1, vec![-1.0, -1.0]),
        (Reshape(vec![4]).into(), none(), 1, x.into()),
        (Select(vec![vec![Some(2), None, Some(1)]]).into(), none(), 1, vec![3.0, 0.0, -2.0]),
        (Concat { axis: 3 }.into(), none(), 2, vec![1.0, -2.0, 1.0, -2.0, 3.0, -4.0, 3.0, -4.0]),
        (Resample { axis: 2, taps: 2, sources: vec![1, 0] }.into(), weights(&[0.25, 1.0], &[1.0]), 1, vec![2.75, -2.0]),
        (Rescale.into(), none(), 1, x.into()),
        (Square.into(), none(), 1, vec![1.0, 4.0, 9.0, 16.0]),
        (Mul.into(), none(), 2, vec![1.0, 4.0, 9.0, 16.0]),
        (Relu.into(), none(), 1, vec![1.0, 0.0, 3.0, 0.0]),
        (MaxPool(row).into(), none(), 1, vec![1.0, 3.0]),
        (Sigmoid.into(), none(), 1, vec![half, 0.119_202_922, 0.952_574_127, 0.017_986_210]),
        (Smooth(Activation::Silu).into(), none(), 1, vec![half, -0.238_405_844, 2.857_722_380, -0.071_944_840]),
        (Elementary::of(Function::Reciprocal).into(), none(), 1, vec![1.0, -0.5, 1.0 / 3.0, -0.25]),
        (MatMul([2, 2, 2]).into(), none(), 2, vec![5.0, 11.0, 11.0, 25.0]),
        (RoughMax(MaxPool(row)).into(), none(), 1, vec![1.0, 3.0]),
        (RowMul(1).into(), none(), 2, vec![1.0, 4.0, 9.0, 16.0]),
        (FineRelu.into(), none(), 1, vec![1.0, 0.0, 3.0, 0.0]),
    ];
    let names: Vec<&str> = table.iter().map(|(op, ..)| op.name()).collect();
    assert_eq!(names, Op::NAMES[1..], "a new kind needs a row here");
    for (op, weights, arity, expected) in table {
        let name = op.name();
        let mut sketch = Sketch::new(&[&[1, 1, 2, 2]]);
        let output = sketch.add(op, weights, &vec![0; arity]).unwrap();
        let found = outputs(sketch, output, &x);
        assert!(
            found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-8),
            "{name}"
        );
    }
}

#[test]
fn a_layer_that_does_not_fit_is_refused_with_its_reason() {
    let wide = [Axis::plain(9); 2];
    let in_padding = [Axis { pad_before: 2, ..Axis::plain(1) }; 2];
    let table: [(Op, &[usize], &str); 9] = [
        (Add.into(), &[0, 1], "cannot take inputs"),
        (Relu.into(), &[], "cannot take inputs"),
        (Relu.into(), &[7], "does not precede"),
        (Reshape(vec![5]).into(), &[0], "cannot reshape"),
        (Select(vec![vec![Some(48)]]).into(), &[0], "outside its input"),
        (Concat { axis: 1 }.into(), &[0, 1], "cannot join"),
        (SumPool(wide).into(), &[0], "larger than its input"),
        (MaxPool(in_padding).into(), &[0], "nothing but padding"),
        (Conv { window: padded(1), groups: 2, filters: 2 }.into(), &[0], "do not divide"),
    ];
    for (op, inputs, reason) in table {
        let refusal = Sketch::new(&[&[1, 3, 4, 4], &[2]]).add(op, Weights::default(), inputs).unwrap_err();
        assert!(refusal.contains(reason), "{refusal}");
    }
    let dense = |factors: &[f64]| {
        let weights = Weights { factors: factors.into(), addends: vec![0.0] };
        Sketch::new(&[&[2]]).add(Dense { outputs: 1 }.into(), weights, &[0]).unwrap_err()
    };
    assert!(dense(&[1.0]).contains("do not fit"));
    assert!(dense(&[1.0, f64::NAN]).contains("NaN"));
    let mut late = Sketch::new(&[&[2]]);
    late.push(Relu, &[0]);
    assert!(late.add(Input(vec![1]).into(), Weights::default(), &[]).unwrap_err().contains("must come before"));
}

fn lowered(composite: impl Composite, x: f64) -> f64 {
    let mut sketch = Sketch::new(&[&[1]]);
    let output = sketch.composite(composite, &[0]);
    outputs(sketch, output, &[x])[0]
}

proptest! {
    #![proptest_config(cases(64))]

    #[test]
    fn composites_lower_to_their_definitions(x in -20.0..20.0f64, c in -5.0..5.0f64) {
        use composites::*;
        let constant = || Constants { shape: vec![1], values: vec![c] };
        let pairs = [
            (lowered(Clip { low: Some(c), high: Some(6.0) }, x), x.clamp(c, 6.0)),
            (lowered(Clip { low: Some(0.0), high: None }, x), x.max(0.0)),
            (lowered(Clip { low: None, high: Some(c) }, x), x.min(c)),
            (lowered(Extremum { is_maximum: true, constants: Some(constant()) }, x), x.max(c)),
            (lowered(Extremum { is_maximum: false, constants: Some(constant()) }, x), x.min(c)),
            (lowered(HardSigmoid { slope: 0.2, offset: c }, x), (0.2 * x + c).clamp(0.0, 1.0)),
            (lowered(HardSwish, x), x * (x + 3.0).clamp(0.0, 6.0) / 6.0),
            (lowered(LeakyRelu { slopes: constant() }, x), if x < 0.0 { c * x } else { x }),
            (lowered(Elu { alpha: c }, x), if x < 0.0 { c * x.exp_m1() } else { x }),
            (lowered(Tanh, x), x.tanh()),
        ];
        for (index, (found, expected)) in pairs.into_iter().enumerate() {
            prop_assert!((found - expected).abs() < 3e-7, "composite {index}: {found} for {expected}");
        }
    }

    #[test]
    fn no_value_exceeds_its_kinds_bound(seed: u64) {
        let network = random_network(seed);
        let values = Plain::new(&network).evaluate(&uniform(35, 2.0, &mut StdRng::seed_from_u64(seed)));
        let largest = |node: usize| values[node].iter().fold(0.0, |most: f64, value| most.max(value.abs()));
        for (index, node) in network.graph().nodes().iter().enumerate().skip(2) {
            let input = node.inputs.iter().map(|&input| largest(input)).fold(0.0, f64::max);
            prop_assert_eq!(values[index].len(), node.len());
            prop_assert!(largest(index) <= network.bound(index, input) * (1.0 + 1e-12), "{}", node.label.name);
        }
    }

    #[test]
    fn stored_parameters_give_the_same_function(seed: u64) {
        let network = random_network(seed);
        let mut restored = Network::default();
        for (node, weights) in network.graph().nodes().iter().zip(network.weights()) {
            let (number, parameters) = node.op.store();
            restored.push(&node.label, Op::restore(number, &parameters).unwrap(), weights.clone(), &node.inputs).unwrap();
        }
        let input = uniform(35, 2.0, &mut StdRng::seed_from_u64(seed));
        prop_assert_eq!(Plain::new(&restored).evaluate(&input), Plain::new(&network).evaluate(&input));
    }
}
