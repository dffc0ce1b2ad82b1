//! Elementwise arithmetic with broadcasting, on constants, secrets or one of each.

use super::{MANY, Operator, activation::relu, constants::fold};
use crate::{
    error::require,
    graph::{Op, broadcast_shape},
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
    Operator::new("Max", MANY, |node| chain(node, max)),
    Operator::new("Min", MANY, |node| chain(node, min)),
];

pub(super) fn add(node: &mut Node, a: &Value, b: &Value) -> Imported {
    match (a, b) {
        (Value::Constant(a), Value::Constant(b)) => fold(node, [a, b], |[a, b]| a + b),
        (x, Value::Constant(c)) | (Value::Constant(c), x) => node.affine(x, &Tensor::scalar(1.0), c),
        _ => on_secrets(node, Op::Add, a, b),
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
        _ => on_secrets(node, Op::Sub, a, b),
    }
}

pub(super) fn mul(node: &mut Node, a: &Value, b: &Value) -> Imported {
    match (a, b) {
        (Value::Constant(a), Value::Constant(b)) => fold(node, [a, b], |[a, b]| a * b),
        (x, Value::Constant(c)) | (Value::Constant(c), x) => node.affine(x, c, &Tensor::scalar(0.0)),
        (Value::Secret(x), Value::Secret(y)) if x == y => node.push(Op::Square, &[a]),
        _ => on_secrets(node, Op::Mul, a, b),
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
            if is(1.0) { Ok(x) } else { node.push(Op::Square, &[&x]) }
        }
    }
}

/// a + ReLU(b − a), where a is a secret.
fn max(node: &mut Node, a: &Value, b: &Value) -> Imported {
    match (a, b) {
        (Value::Constant(a), Value::Constant(b)) => fold(node, [a, b], |[a, b]| a.max(b)),
        (Value::Constant(_), _) => max(node, b, a),
        _ => {
            let lead = sub(node, b, a)?;
            let lead = relu(node, &lead)?;
            add(node, a, &lead)
        }
    }
}

/// a − ReLU(a − b), where a is a secret.
fn min(node: &mut Node, a: &Value, b: &Value) -> Imported {
    match (a, b) {
        (Value::Constant(a), Value::Constant(b)) => fold(node, [a, b], |[a, b]| a.min(b)),
        (Value::Constant(_), _) => min(node, b, a),
        _ => {
            let lead = sub(node, a, b)?;
            let lead = relu(node, &lead)?;
            sub(node, a, &lead)
        }
    }
}

fn chain(node: &mut Node, join: fn(&mut Node, &Value, &Value) -> Imported) -> Imported {
    (1..node.inputs.len()).try_fold(node.input(0)?, |total, next| join(node, &total, &node.input(next)?))
}

fn on_secrets(node: &mut Node, op: Op, a: &Value, b: &Value) -> Imported {
    let shape = broadcast_shape(&node.shape(a), &node.shape(b))?;
    let (a, b) = (node.broadcast(a, &shape)?, node.broadcast(b, &shape)?);
    node.push(op, &[&a, &b])
}
