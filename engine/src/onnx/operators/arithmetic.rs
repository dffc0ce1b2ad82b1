//! Elementwise arithmetic with broadcasting, on constants, secrets or one of each.

use super::{MANY, Operator, constants::fold};
use crate::{
    error::require,
    graph::{
        Op, broadcast_shape,
        composites::Extremum,
        kinds::{Add, Mul, Square, Sub},
    },
    onnx::{
        node::{Imported, Node, Value},
        tensor::Tensor,
    },
};

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("Add", 2, |node| add(node, &node.input(0)?, &node.input(1)?)),
    Operator::new("Sub", 2, |node| sub(node, &node.input(0)?, &node.input(1)?)),
    Operator::new("Mul", 2, |node| mul(node, &node.input(0)?, &node.input(1)?)),
    Operator::new("Div", 2, div).note("by a constant"),
    Operator::new("Pow", 2, pow).note("to the constant power 1 or 2"),
    Operator::new("Neg", 1, |node| mul(node, &node.input(0)?, &Value::Constant(Tensor::new(&[], vec![-1.0], true)))),
    Operator::new("Sum", MANY, |node| chain(node, add)),
    Operator::new("Max", MANY, |node| chain(node, |node, a, b| extremum(node, true, a, b))),
    Operator::new("Min", MANY, |node| chain(node, |node, a, b| extremum(node, false, a, b))),
];

pub(super) fn add(node: &mut Node, a: &Value, b: &Value) -> Imported {
    match (a, b) {
        (Value::Constant(a), Value::Constant(b)) => fold(node, [a, b], |[a, b]| a + b),
        (x, Value::Constant(c)) | (Value::Constant(c), x) => node.affine(x, &Tensor::scalar(1.0), c),
        _ => on_secrets(node, Add, a, b),
    }
}

fn sub(node: &mut Node, a: &Value, b: &Value) -> Imported {
    match (a, b) {
        (Value::Constant(a), Value::Constant(b)) => fold(node, [a, b], |[a, b]| a - b),
        (Value::Constant(c), x) => node.affine(x, &Tensor::scalar(-1.0), c),
        (x, Value::Constant(c)) => {
            let negated = fold(node, [c], |[c]| -c)?;
            add(node, x, &negated)
        }
        _ => on_secrets(node, Sub, a, b),
    }
}

pub(super) fn mul(node: &mut Node, a: &Value, b: &Value) -> Imported {
    match (a, b) {
        (Value::Constant(a), Value::Constant(b)) => fold(node, [a, b], |[a, b]| a * b),
        (x, Value::Constant(c)) | (Value::Constant(c), x) => node.affine(x, c, &Tensor::scalar(0.0)),
        (Value::Secret(x), Value::Secret(y)) if x == y => node.push(Square, &[a]),
        _ => on_secrets(node, Mul, a, b),
    }
}

fn div(node: &mut Node) -> Imported {
    let divisor = node.constant(1)?;
    require!(!divisor.values.contains(&0.0), "it divides by zero");
    match node.input(0)? {
        Value::Constant(a) => fold(node, [&a, &divisor], |[a, b]| a / b),
        x => {
            let inverse = fold(node, [&Tensor { integer: false, ..divisor }], |[c]| 1.0 / c)?;
            mul(node, &x, &inverse)
        }
    }
}

fn pow(node: &mut Node) -> Imported {
    let exponent = node.constant(1)?;
    let is = |power: f64| exponent.values.iter().all(|&value| value == power);
    match node.input(0) {
        Ok(Value::Constant(base)) => fold(node, [&base, &exponent], |[base, exponent]| base.powf(exponent)),
        x => {
            require!(is(1.0) || is(2.0), "only the exponents 1 and 2 are supported");
            let x = x?;
            let x = node.broadcast(&x, &broadcast_shape(&node.shape(&x), &exponent.shape)?)?;
            if is(1.0) { Ok(x) } else { node.push(Square, &[&x]) }
        }
    }
}

fn extremum(node: &mut Node, is_maximum: bool, a: &Value, b: &Value) -> Imported {
    match (a, b) {
        (Value::Constant(a), Value::Constant(b)) => {
            fold(node, [a, b], |[a, b]| if is_maximum { a.max(b) } else { a.min(b) })
        }
        (x, Value::Constant(c)) | (Value::Constant(c), x) => {
            let (x, constants) = node.align(x, c)?;
            node.composite(Extremum { is_maximum, constants: Some(constants) }, &[&x])
        }
        _ => {
            let [a, b] = broadcast_both(node, a, b)?;
            node.composite(Extremum { is_maximum, constants: None }, &[&a, &b])
        }
    }
}

fn chain(node: &mut Node, join: fn(&mut Node, &Value, &Value) -> Imported) -> Imported {
    (1..node.inputs.len()).try_fold(node.input(0)?, |total, next| join(node, &total, &node.input(next)?))
}

fn on_secrets(node: &mut Node, op: impl Into<Op>, a: &Value, b: &Value) -> Imported {
    let [a, b] = broadcast_both(node, a, b)?;
    node.push(op, &[&a, &b])
}

fn broadcast_both(node: &mut Node, a: &Value, b: &Value) -> Imported<[Value; 2]> {
    let shape = broadcast_shape(&node.shape(a), &node.shape(b))?;
    Ok([node.broadcast(a, &shape)?, node.broadcast(b, &shape)?])
}
