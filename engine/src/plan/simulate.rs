//! Tries a plan in plain integers, on calibration data or probes, to see what its rounding costs.

use super::{Model, probes::scatter};
use crate::{
    graph::sigmoid,
    protocol::{Kind, SIGMOID_INTEGER_BITS, Truncation},
    share::fixed::{decode, encode},
};

/// Readings are disturbed by up to this many units, about as the rounding of eight parties disturbs them.
const NOISE: f64 = 1.3;

/// How far a plan strays from the float model.
pub(super) struct Stray {
    /// The largest error of an output, relative to the largest output of its input or to 1.
    pub(super) error: f64,
    /// The layer that adds most to the error.
    pub(super) layer: usize,
}

pub(super) fn stray(model: &Model, inputs: &[Vec<f64>]) -> Stray {
    let layers = model.manifest().layers();
    let largest = |values: &[f64]| values.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
    let distance = |a: &[f64], b: &[f64]| a.iter().zip(b).fold(0.0, |most: f64, (a, b)| most.max((a - b).abs()));
    let (mut by_layer, mut outputs, mut error) = (vec![0.0f64; layers.len()], Vec::new(), 0.0f64);
    for input in inputs {
        let exact = model.plain().evaluate(&model.graph, input);
        let mut rounded = Vec::new();
        for ((layer, values), (exact, worst)) in
            layers.iter().zip(simulate(model, input)).zip(exact.iter().zip(&mut by_layer))
        {
            rounded = values.iter().map(|&value| decode(value, 64, layer.fraction_bits)).collect();
            *worst = worst.max(distance(&rounded, exact) / largest(exact).max(layer.range * 1e-9));
        }
        let exact = &exact[layers.len() - 1];
        outputs.push((distance(&rounded, exact), largest(exact)));
        let [rounded, exact] = [rounded, exact.clone()].map(|values| model.manifest().interface().finish(values));
        error = error.max(distance(&rounded, &exact) / largest(&exact).max(1.0));
    }
    // A model whose outputs are all tiny is judged by their size.
    let floor = outputs.iter().fold(f64::MIN_POSITIVE, |most, &(_, size)| most.max(size)).min(1.0);
    let floor = if floor > f64::MIN_POSITIVE { floor } else { 1.0 };
    let error = outputs.iter().fold(error, |most, &(distance, size)| most.max(distance / size.max(floor)));
    let added = |layer: usize| {
        let inherited = model.graph.nodes()[layer].inputs.iter().map(|&input| by_layer[input]).fold(0.0, f64::max);
        by_layer[layer] - inherited
    };
    Stray { error, layer: (0..layers.len()).max_by(|&a, &b| added(a).total_cmp(&added(b))).unwrap_or(0) }
}

/// The ring elements of every layer.
fn simulate(model: &Model, input: &[f64]) -> Vec<Vec<u64>> {
    let mut readings = 0;
    let mut read = |x: u64, Truncation { shift, .. }: Truncation| {
        readings += 1;
        let noise = if shift == 0 { 0.0 } else { 0.5 + NOISE * (2.0 * scatter(readings) - 1.0) };
        (x as i64).wrapping_add((noise * (1u64 << shift) as f64) as i64) >> shift
    };
    let mut values: Vec<Vec<u64>> = vec![model.manifest().encode(input).collect()];
    for ((node, layer), linear) in model.graph.nodes().iter().zip(model.manifest().layers()).zip(&model.linear).skip(1)
    {
        let inputs: Vec<&[u64]> = node.inputs.iter().map(|&input| &values[input][..]).collect();
        let mut x = linear.as_ref().map_or_else(|| inputs[0].to_vec(), |linear| linear.apply(&inputs, true));
        match layer.gate.map(|gate| gate.kind) {
            None | Some(Kind::Weighted(_)) => {}
            Some(Kind::Rescale(by)) => x.iter_mut().for_each(|x| *x = read(*x, by) as u64),
            Some(Kind::Relu(by)) => x.iter_mut().for_each(|x| *x = read(*x, by).max(0) as u64),
            Some(Kind::Square(by)) => x.iter_mut().for_each(|x| *x = read(*x, by).wrapping_pow(2) as u64),
            Some(Kind::Sigmoid(by)) => {
                let scale = (by.width - SIGMOID_INTEGER_BITS) as i32;
                x.iter_mut()
                    .for_each(|x| *x = encode(sigmoid(decode(read(*x, by) as u64, 64, scale)), layer.fraction_bits));
            }
            Some(Kind::Mul(left, right)) => {
                x.iter_mut().zip(inputs[1]).for_each(|(x, y)| *x = read(*x, left).wrapping_mul(read(*y, right)) as u64);
            }
            Some(Kind::Max(by, _)) => {
                for tap in x.split_off(node.len()).chunks(node.len()) {
                    for (x, y) in x.iter_mut().zip(tap) {
                        *x = x.wrapping_add((read(y.wrapping_sub(*x), by).max(0) as u64) << by.shift);
                    }
                }
            }
        }
        values.push(x);
    }
    values
}
