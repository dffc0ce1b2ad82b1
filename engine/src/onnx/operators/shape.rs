//! Operators that leave every value where it is.

use super::{Operator, constants::fold};
use crate::{
    error::require,
    onnx::{
        node::{Imported, Node, Value, axes, place},
        tensor::{DataType, Tensor},
    },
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
    Operator::new("CastLike", 2, cast_like).with(&["round_mode", "saturate"]).note("like a float").moves(),
];

fn reshape(node: &mut Node) -> Imported {
    let keeps_zero = node.flag("allowzero", false)?;
    let (wanted, x) = (node.constant(1)?.integers(), node.input(0)?);
    let from = node.shape(&x);
    require!(wanted.len() <= crate::graph::MAX_RANK, "its shape has {} axes", wanted.len());
    let misfit = || format!("it cannot reshape {from:?} to {wanted:?}");
    let length = |(axis, &length): (usize, &i64)| match length {
        -1 => Some(1),
        0 if !keeps_zero => from.get(axis).copied(),
        _ => usize::try_from(length).ok(),
    };
    let mut shape: Vec<usize> = wanted.iter().enumerate().map(length).collect::<Option<_>>().ok_or_else(misfit)?;
    if let Some(free) = wanted.iter().position(|&length| length == -1) {
        require!(!wanted[free + 1..].contains(&-1), "{}", misfit());
        let known = shape.iter().fold(1usize, |count, &length| count.saturating_mul(length));
        shape[free] = from.iter().product::<usize>().checked_div(known).ok_or_else(misfit)?;
    }
    node.reshape(&x, &shape)
}

fn flatten(node: &mut Node) -> Imported {
    let (axis, x) = (node.int("axis")?.unwrap_or(1), node.input(0)?);
    let shape = node.shape(&x);
    let axis = if axis == shape.len() as i64 { shape.len() } else { place("attribute axis", axis, shape.len())? };
    node.reshape(&x, &[shape[..axis].iter().product(), shape[axis..].iter().product()])
}

fn squeeze(node: &mut Node) -> Imported {
    let (list, x) = (node.ints_or_input("axes", 1)?.unwrap_or_default(), node.input(0)?);
    let shape = node.shape(&x);
    let dropped = axes("axes", &list, shape.len())?;
    require!(dropped.iter().all(|&axis| shape[axis] == 1), "axes = {list:?} are not of length 1 in {shape:?}");
    let stays = |&axis: &usize| if dropped.is_empty() { shape[axis] != 1 } else { !dropped.contains(&axis) };
    node.reshape(&x, &(0..shape.len()).filter(stays).map(|axis| shape[axis]).collect::<Vec<_>>())
}

fn unsqueeze(node: &mut Node) -> Imported {
    let (list, x) = (node.ints_or_input("axes", 1)?.ok_or("axes is missing")?, node.input(0)?);
    let mut shape = node.shape(&x);
    require!(list.len() <= crate::graph::MAX_RANK, "axes has {} values", list.len());
    let mut added = axes("axes", &list, shape.len() + list.len())?;
    added.sort_unstable();
    added.into_iter().for_each(|axis| shape.insert(axis, 1));
    node.reshape(&x, &shape)
}

/// `ratio` and `seed` only matter in training.
fn dropout(node: &mut Node) -> Imported {
    let is_set = |flag: Tensor| flag.values.iter().any(|&value| value != 0.0);
    let drops = node.optional_constant(2)?.is_some_and(is_set) && node.optional_constant(1)?.is_none_or(is_set);
    require!(!drops, "training_mode is on; export the model in eval mode");
    node.input(0)
}

/// `saturate` and `round_mode` only matter for 8-bit floats, which are refused.
fn cast(node: &mut Node) -> Imported {
    let code = node.int("to")?.ok_or("attribute to is missing")?;
    let kind = DataType::new(code.try_into().unwrap_or(0)).map_err(|why| format!("attribute to: {why}"))?;
    match node.input(0)? {
        Value::Constant(tensor) => {
            fold(node, [&Tensor { integer: !kind.is_float(), ..tensor }], |[value]| kind.cast(value))
        }
        x if kind.is_float() || node.integer_type(0).is_some_and(|from| kind.holds_all(from)) => {
            node.integer_output = Some(kind).filter(|kind| !kind.is_float());
            Ok(x)
        }
        _ => Err(format!("attribute to = {} would round a secret to an integer", kind.name()).into()),
    }
}

fn cast_like(node: &mut Node) -> Imported {
    let integer = matches!(node.input(1)?, Value::Constant(like) if like.integer) || node.integer_type(1).is_some();
    node.integer_output = None;
    match node.input(0)? {
        Value::Constant(tensor) => fold(node, [&Tensor { integer, ..tensor }], |[value]| value),
        x if !integer => Ok(x),
        _ => Err("it would round a secret to an integer".into()),
    }
}
