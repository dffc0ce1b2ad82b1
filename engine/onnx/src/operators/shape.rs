//! Operators that leave every value where it is.

use strnn_mpc::error::require;

use super::{Operator, fold};
use crate::{
    element::{DataType, Number},
    node::{Imported, Node, Problem, Value, axes, fits, place},
    tensor::Tensor,
};

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("Reshape", 2, reshape).with(&["allowzero"]).moves(),
    Operator::new("Flatten", 1, flatten).with(&["axis"]).moves(),
    Operator::new("Squeeze", 2, squeeze).with(&["axes"]).moves(),
    Operator::new("Unsqueeze", 2, unsqueeze).with(&["axes"]).moves(),
    Operator::new("Identity", 1, |node| node.input(0)).moves(),
    Operator::new("Dropout", 3, dropout).with(&["ratio", "seed"]).note("inference mode"),
    Operator::new("Cast", 1, cast)
        .with(&["round_mode", "saturate", "to"])
        .note("a secret only to a float or a wider type")
        .moves(),
    Operator::new("CastLike", 2, |node| cast_to(node, node.input_type(1)?))
        .with(&["round_mode", "saturate"])
        .note("a secret only to a float or a wider type")
        .moves(),
];

fn reshape(node: &mut Node) -> Imported {
    let keeps_zero = node.flag("allowzero", false)?;
    let wanted = node.constant(1)?.integers();
    let x = node.input(0)?;
    let from = node.shape(&x);
    require!(wanted.len() <= strnn_model::graph::MAX_RANK, "its shape has {} axes", wanted.len());
    let misfit = || Problem::Misfit(format!("it cannot reshape {from:?} to {wanted:?}"));
    let length = |(axis, &length): (usize, &i64)| match length {
        -1 => Some(1),
        0 if !keeps_zero => from.get(axis).copied(),
        _ => usize::try_from(length).ok(),
    };
    let mut shape: Vec<usize> = wanted.iter().enumerate().map(length).collect::<Option<_>>().ok_or_else(misfit)?;
    if let Some(free) = wanted.iter().position(|&length| length == -1) {
        require!(!wanted[free + 1..].contains(&-1), "its shape {wanted:?} leaves two axes free");
        let known = shape.iter().fold(1usize, |count, &length| count.saturating_mul(length));
        shape[free] = from.iter().product::<usize>().checked_div(known).ok_or_else(misfit)?;
    }
    if shape.iter().fold(1usize, |count, &length| count.saturating_mul(length)) != from.iter().product::<usize>() {
        return Err(misfit());
    }
    node.reshape(&x, &shape)
}

fn flatten(node: &mut Node) -> Imported {
    let axis = node.int("axis")?.unwrap_or(1);
    let x = node.input(0)?;
    let shape = node.shape(&x);
    let axis = if axis == shape.len() as i64 { shape.len() } else { place("attribute axis", axis, shape.len())? };
    node.reshape(&x, &[shape[..axis].iter().product(), shape[axis..].iter().product()])
}

fn squeeze(node: &mut Node) -> Imported {
    let list = node.ints_or_input("axes", 1)?.unwrap_or_default();
    let x = node.input(0)?;
    let shape = node.shape(&x);
    let dropped = axes("axes", &list, shape.len())?;
    fits!(dropped.iter().all(|&axis| shape[axis] == 1), "axes = {list:?} are not of length 1 in {shape:?}");
    let stays = |&axis: &usize| if dropped.is_empty() { shape[axis] != 1 } else { !dropped.contains(&axis) };
    node.reshape(&x, &(0..shape.len()).filter(stays).map(|axis| shape[axis]).collect::<Vec<_>>())
}

fn unsqueeze(node: &mut Node) -> Imported {
    let list = node.ints_or_input("axes", 1)?.ok_or("axes is missing")?;
    let x = node.input(0)?;
    let mut shape = node.shape(&x);
    require!(list.len() <= strnn_model::graph::MAX_RANK, "axes has {} values", list.len());
    let mut added = axes("axes", &list, shape.len() + list.len())?;
    added.sort_unstable();
    added.into_iter().for_each(|axis| shape.insert(axis, 1));
    node.reshape(&x, &shape)
}

/// `ratio` and `seed` only matter in training.
fn dropout(node: &mut Node) -> Imported {
    let is_set = |flag: Tensor| flag.numbers().any(Number::is_true);
    let drops = node.optional_constant(2)?.is_some_and(is_set) && node.optional_constant(1)?.is_none_or(is_set);
    require!(!drops, "training_mode is on; export the model in eval mode");
    node.input(0)
}

/// `saturate` and `round_mode` only matter for 8-bit floats, which are refused.
fn cast(node: &mut Node) -> Imported {
    let code = node.int("to")?.ok_or("attribute to is missing")?;
    let element = DataType::new(code.try_into().unwrap_or(0)).map_err(|why| format!("attribute to: {why}"))?;
    cast_to(node, element)
}

fn cast_to(node: &mut Node, element: DataType) -> Imported {
    let x = node.input(0)?;
    if let Value::Constant(tensor) = &x {
        return fold::cast(node, tensor, element);
    }
    let from = node.input_type(0)?;
    let holds_classes = matches!(x, Value::Picked(..)) && element.holds_all(DataType::Signed(4));
    let is_exact = element.is_float() || element.holds_all(from) || holds_classes;
    require!(is_exact, "it would round a secret of type {} to {}", from.name(), element.name());
    node.element = element;
    Ok(x)
}
