//! Choosing between two tensors by a constant mask.

use strnn_model::graph::broadcast_shape;
use strnn_mpc::error::require;

use super::{Operator, arithmetic, constants::single, fold::fold};
use crate::{
    element::{DataType, Number},
    node::{Imported, Node, Value, extent},
    tensor::Tensor,
};

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("Where", 3, |node| choose(node, &node.constant(0)?, &node.input(1)?, &node.input(2)?))
        .note("constant condition")
        .moves(),
    Operator::new("Trilu", 2, triangle).with(&["upper"]).note("constant diagonal").moves(),
];

/// Takes `a` where `mask` is true and `b` elsewhere, with broadcasting.
pub(super) fn choose(node: &mut Node, mask: &Tensor, a: &Value, b: &Value) -> Imported {
    if let (Value::Constant(a), Value::Constant(b)) = (a, b) {
        let chosen = fold(node, a.element, [mask, a, b], |[mask, a, b]| Ok(if mask.is_true() { a } else { b }))?;
        return Ok(Value::Constant(chosen));
    }
    let shape = broadcast_shape(&broadcast_shape(&node.shape(a), &node.shape(b))?, &mask.shape)?;
    for (x, wanted) in [(a, true), (b, false)] {
        if !matches!(x, Value::Constant(_)) && mask.numbers().all(|mask| mask.is_true() == wanted) {
            return node.broadcast(x, &shape);
        }
    }
    let a = keep(node, a, mask, true)?;
    let b = keep(node, b, mask, false)?;
    arithmetic::add(node, &a, &b)
}

/// Gives `x` where `mask` is `wanted`, and zero elsewhere.
fn keep(node: &mut Node, x: &Value, mask: &Tensor, wanted: bool) -> Imported {
    if let Value::Constant(x) = x {
        let kept = |[mask, x]: [Number; 2]| Ok(if mask.is_true() == wanted { x } else { Number::Integer(0) });
        return fold(node, x.element, [mask, x], kept).map(Value::Constant);
    }
    let factors = fold(node, DataType::Double, [mask], |[mask]| Ok((mask.is_true() == wanted).into()))?;
    node.affine(x, &factors, &Tensor::scalar(0.0))
}

fn triangle(node: &mut Node) -> Imported {
    let is_upper = node.flag("upper", true)?;
    let diagonal = if node.has_input(1) { single(node, 1)?.integers()[0] } else { 0 };
    let x = node.input(0)?;
    let shape = node.shape(&x);
    require!(shape.len() >= 2, "its input must have two axes or more");
    let matrix = &shape[shape.len() - 2..];
    let size = extent(matrix)?;
    node.spend(size)?;
    let is_kept = |at: usize| {
        let own = (at % matrix[1]) as i64 - (at / matrix[1]) as i64;
        u64::from(if is_upper { own >= diagonal } else { own <= diagonal })
    };
    keep(node, &x, &Tensor::new(matrix, DataType::Bool, (0..size).map(is_kept).collect()), true)
}
