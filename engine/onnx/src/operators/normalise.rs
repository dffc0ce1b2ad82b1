//! Normalisations by statistics of the input itself, and the norms that they rest on.

use strnn_kernel::Axis;
use strnn_model::graph::kinds::SumPool;
use strnn_mpc::{error::require, protocol::Function};

use super::{
    Operator,
    activation::magnitude,
    arithmetic::{add, mul, sub},
    elementary::{apply, divide, power},
    reduce::{REDUCE, Reduction, over_axes, reduced_axes},
};
use crate::{
    node::{Imported, Node, Value, axes, fits, place},
    tensor::Tensor,
};

/// `stash_type` only sets the precision of a float computation.
const OVER_LAST_AXES: &[&str] = &["axis", "epsilon", "stash_type"];

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("LayerNormalization", 3, |node| over_last_axes(node, true)).with(OVER_LAST_AXES).outputs(3),
    Operator::new("RMSNormalization", 2, |node| over_last_axes(node, false)).with(OVER_LAST_AXES),
    Operator::new("InstanceNormalization", 3, |node| in_groups(node, None)).with(&["epsilon"]),
    Operator::new("GroupNormalization", 3, group).with(&["epsilon", "num_groups", "stash_type"]),
    Operator::new("MeanVarianceNormalization", 1, mean_variance).with(&["axes", "epsilon"]),
    Operator::new("LpNormalization", 1, unit_length).with(&["axis", "p"]),
    Operator::new("LRN", 1, local_response).with(&["alpha", "beta", "bias", "size"]),
    Operator::new("ReduceL1", 2, |node| reduce(node, Norm::L1)).with(REDUCE),
    Operator::new("ReduceL2", 2, |node| reduce(node, Norm::L2)).with(REDUCE),
    Operator::new("ReduceSumSquare", 2, |node| reduce(node, Norm::SquaredL2)).with(REDUCE),
];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Norm {
    L1,
    L2,
    SquaredL2,
}

/// A tensor with a mean square of 1, beside the mean that was taken from it and the factor that it got.
struct Standardised {
    values: Value,
    statistics: [Value; 2],
}

fn epsilon(node: &Node) -> Imported<f64> {
    Ok(node.float("epsilon")?.unwrap_or(1e-5))
}

fn standardise(node: &mut Node, x: &Value, over: &[usize], centres: bool, epsilon: f64) -> Imported<Standardised> {
    let mean = over_axes(node, x, Reduction::Mean, over, true)?;
    let centred = if centres { sub(node, x, &mean)? } else { x.clone() };
    let squares = mul(node, &centred, &centred)?;
    let variance = over_axes(node, &squares, Reduction::Mean, over, true)?;
    let variance = add(node, &variance, &Value::Constant(Tensor::scalar(epsilon)))?;
    let factor = apply(node, Function::InverseSqrt, &variance)?;
    Ok(Standardised { values: mul(node, &centred, &factor)?, statistics: [mean, factor] })
}

fn over_last_axes(node: &mut Node, centres: bool) -> Imported {
    let axis = node.int("axis")?.unwrap_or(-1);
    let epsilon = epsilon(node)?;
    let x = node.input(0)?;
    let rank = node.shape(&x).len();
    let over: Vec<usize> = (place("attribute axis", axis, rank)?..rank).collect();
    let Standardised { values, statistics } = standardise(node, &x, &over, centres, epsilon)?;
    node.further_outputs.extend(statistics);
    let y = mul(node, &values, &node.input(1)?)?;
    if node.has_input(2) { add(node, &y, &node.input(2)?) } else { Ok(y) }
}

fn group(node: &mut Node) -> Imported {
    let groups = node.int("num_groups")?.ok_or("attribute num_groups is missing")?;
    in_groups(node, Some(groups.try_into().unwrap_or(0)))
}

/// Standardises each group of channels, or else each channel.
fn in_groups(node: &mut Node, groups: Option<usize>) -> Imported {
    let epsilon = epsilon(node)?;
    let x = node.input(0)?;
    let shape = node.shape(&x);
    let &[images, channels, ref rest @ ..] = &shape[..] else { return Err("its input has no channels".into()) };
    let groups = groups.unwrap_or(channels);
    fits!(groups > 0 && channels.is_multiple_of(groups), "{groups} groups do not divide its {channels} channels");
    let area: usize = rest.iter().product();
    let grouped = node.reshape(&x, &[images, groups, channels / groups * area])?;
    let standardised = standardise(node, &grouped, &[2], true, epsilon)?.values;
    // Opset 18 has constants for each group, and later ones for each channel.
    let constants: usize = node.shape(&node.input(1)?).iter().product();
    fits!([groups, channels].contains(&constants), "its scale does not fit its {channels} channels");
    let y = node.reshape(&standardised, &[images, constants, channels / constants * area])?;
    let scale = node.reshape(&node.input(1)?, &[constants, 1])?;
    let bias = node.reshape(&node.input(2)?, &[constants, 1])?;
    let y = mul(node, &y, &scale)?;
    let y = add(node, &y, &bias)?;
    node.reshape(&y, &shape)
}

fn mean_variance(node: &mut Node) -> Imported {
    let list = node.ints("axes")?.unwrap_or(vec![0, 2, 3]);
    let epsilon = node.float("epsilon")?.unwrap_or(1e-9);
    let x = node.input(0)?;
    let over = axes("axes", &list, node.shape(&x).len())?;
    let mean = over_axes(node, &x, Reduction::Mean, &over, true)?;
    let centred = sub(node, &x, &mean)?;
    let squares = mul(node, &centred, &centred)?;
    let variance = over_axes(node, &squares, Reduction::Mean, &over, true)?;
    let deviation = apply(node, Function::Sqrt, &variance)?;
    // Unlike the other normalisations, this one adds its epsilon after the root.
    let divisor = add(node, &deviation, &Value::Constant(Tensor::scalar(epsilon)))?;
    divide(node, &centred, &divisor)
}

/// The `norm` of `x` over some axes. With `keeps` they stay, at a length of 1.
pub(super) fn norm(node: &mut Node, x: &Value, norm: Norm, over: &[usize], keeps: bool) -> Imported {
    let terms = match norm {
        Norm::L1 => magnitude(node, x)?,
        Norm::L2 | Norm::SquaredL2 => mul(node, x, x)?,
    };
    let total = over_axes(node, &terms, Reduction::Sum, over, keeps)?;
    if norm == Norm::L2 { apply(node, Function::Sqrt, &total) } else { Ok(total) }
}

fn reduce(node: &mut Node, kind: Norm) -> Imported {
    let (over, keeps) = reduced_axes(node)?;
    norm(node, &node.input(0)?, kind, &over, keeps)
}

fn unit_length(node: &mut Node) -> Imported {
    let axis = node.int("axis")?.unwrap_or(-1);
    let kind = match node.int("p")?.unwrap_or(2) {
        1 => Norm::L1,
        2 => Norm::L2,
        p => return Err(format!("attribute p = {p} must be 1 or 2").into()),
    };
    let x = node.input(0)?;
    let axis = place("attribute axis", axis, node.shape(&x).len())?;
    let length = norm(node, &x, kind, &[axis], true)?;
    divide(node, &x, &length)
}

/// Divides by a power of the squares in neighbouring channels.
fn local_response(node: &mut Node) -> Imported {
    let alpha = node.float("alpha")?.unwrap_or(1e-4);
    let beta = node.float("beta")?.unwrap_or(0.75);
    let bias = node.float("bias")?.unwrap_or(1.0);
    let size: usize = node.int("size")?.ok_or("attribute size is missing")?.try_into().unwrap_or(0);
    require!(size > 0, "attribute size must be positive");
    let x = node.input(0)?;
    let shape = node.shape(&x);
    let &[images, channels, ref rest @ ..] = &shape[..] else { return Err("its input has no channels".into()) };
    let squares = mul(node, &x, &x)?;
    let squares = node.reshape(&squares, &[images, 1, channels, rest.iter().product()])?;
    let neighbours = Axis { pad_before: (size - 1) / 2, pad_after: size / 2, ..Axis::plain(size) };
    let sums = node.push(SumPool([neighbours, Axis::plain(1)]), &[&squares])?;
    let base = node.linear(&sums, alpha / size as f64, bias)?;
    let factors = power(node, &base, -beta)?;
    let factors = node.reshape(&factors, &shape)?;
    mul(node, &x, &factors)
}
