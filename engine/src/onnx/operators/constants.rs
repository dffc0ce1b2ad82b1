//! Operators that are worked out at import: constants, and the arithmetic that exporters do on shapes.

use super::Operator;
use crate::{
    error::require,
    graph::{MAX_RANK, Select, broadcast_shape},
    onnx::{
        node::{Imported, Node, Value, extent},
        tensor::Tensor,
    },
};

const FOLDED: &str = "constants only";

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("Constant", 0, constant).with(&["value", "value_float", "value_floats", "value_int", "value_ints"]),
    Operator::new("Shape", 1, shape).with(&["end", "start"]).moves(),
    Operator::new("ConstantOfShape", 1, constant_of_shape).with(&["value"]),
    Operator::new("ReduceProd", 2, reduce_prod).with(&["axes", "keepdims"]).note("a constant list only"),
    Operator::new("Sqrt", 1, |node| unary(node, f64::sqrt)).note(FOLDED),
    Operator::new("Reciprocal", 1, |node| unary(node, f64::recip)).note(FOLDED),
    Operator::new("Floor", 1, |node| unary(node, f64::floor)).note(FOLDED),
    Operator::new("Ceil", 1, |node| unary(node, f64::ceil)).note(FOLDED),
    Operator::new("Equal", 2, |node| fold(node, [&node.constant(0)?, &node.constant(1)?], |[a, b]| f64::from(a == b)))
        .note(FOLDED),
    Operator::new("Where", 3, choose).note(FOLDED),
];

/// Applies `f` to constants elementwise, with broadcasting. Integers give integers, rounded towards zero.
pub(super) fn fold<const N: usize>(node: &mut Node, operands: [&Tensor; N], f: impl Fn([f64; N]) -> f64) -> Imported {
    let shape = operands.iter().try_fold(Vec::new(), |shape, operand| broadcast_shape(&shape, &operand.shape))?;
    let (size, integer) = (extent(&shape)?, operands.iter().all(|operand| operand.integer));
    node.spend(size)?;
    let operands = operands.map(|operand| Select::broadcast(&operand.shape, &shape).apply(&operand.values));
    let values = (0..size).map(|at| f(std::array::from_fn(|operand| operands[operand][at])));
    Ok(Value::Constant(Tensor::new(
        &shape,
        values.map(|value| if integer { value.trunc() } else { value }).collect(),
        integer,
    )))
}

/// A constant read as a shape.
pub(super) fn lengths(list: &Tensor) -> Imported<Vec<usize>> {
    require!(list.values.len() <= MAX_RANK, "its shape has {} axes, and the limit is {MAX_RANK}", list.values.len());
    require!(list.values.iter().all(|&length| length >= 0.0), "its shape has a negative length");
    Ok(list.values.iter().map(|&length| length as usize).collect())
}

fn list(values: Vec<f64>, integer: bool) -> Tensor {
    Tensor::new(&[values.len()], values, integer)
}

fn unary(node: &mut Node, f: fn(f64) -> f64) -> Imported {
    fold(node, [&node.constant(0)?], |[value]| f(value))
}

fn constant(node: &mut Node) -> Imported {
    let forms = [
        node.tensor("value")?,
        node.float("value_float")?.map(Tensor::scalar),
        node.floats("value_floats")?.map(|values| list(values, false)),
        node.int("value_int")?.map(|value| Tensor::new(&[], vec![value as f64], true)),
        node.ints("value_ints")?.map(|values| list(values.into_iter().map(|value| value as f64).collect(), true)),
    ];
    require!(node.proto.attribute.len() == 1, "it must have exactly one value");
    Ok(Value::Constant(forms.into_iter().flatten().next().ok_or("its value is missing")?))
}

fn shape(node: &mut Node) -> Imported {
    let (start, end) = (node.int("start")?.unwrap_or(0), node.int("end")?.unwrap_or(i64::MAX));
    let shape = node.shape(&node.input(0)?);
    let rank = shape.len() as i64;
    let [start, end] =
        [start, end].map(|axis| if axis < 0 { axis.saturating_add(rank) } else { axis }.clamp(0, rank) as usize);
    Ok(Value::Constant(list(shape[start..end.max(start)].iter().map(|&length| length as f64).collect(), true)))
}

fn constant_of_shape(node: &mut Node) -> Imported {
    let value = node.tensor("value")?.unwrap_or(Tensor::scalar(0.0));
    require!(value.values.len() == 1, "attribute value must be one number");
    let shape = lengths(&node.constant(0)?)?;
    node.spend(extent(&shape)?)?;
    Ok(Value::Constant(Tensor::new(&shape, value.values.repeat(extent(&shape)?), value.integer)))
}

fn reduce_prod(node: &mut Node) -> Imported {
    let (keeps, axes, x) = (node.flag("keepdims", true)?, node.ints_or_input("axes", 1)?, node.constant(0)?);
    require!(
        x.shape.len() == 1 && matches!(axes.as_deref(), None | Some([] | [0 | -1])),
        "it is supported on a list only"
    );
    Ok(Value::Constant(Tensor::new(if keeps { &[1] } else { &[] }, vec![x.values.iter().product()], x.integer)))
}

fn choose(node: &mut Node) -> Imported {
    let condition = Tensor { integer: true, ..node.constant(0)? };
    fold(
        node,
        [&condition, &node.constant(1)?, &node.constant(2)?],
        |[condition, a, b]| if condition != 0.0 { a } else { b },
    )
}
