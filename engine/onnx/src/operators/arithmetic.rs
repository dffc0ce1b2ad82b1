//! Elementwise arithmetic with broadcasting, on constants, secrets or one of each.

use strnn_model::graph::{
    Op, broadcast_shape,
    composites::Extremum,
    kinds::{Add, Mul, Square, Sub},
};
use strnn_mpc::error::require;

use super::{
    MANY, Operator,
    activation::UNBOUNDED,
    elementary::divide,
    fold::{fold, fold_bent},
    mask::choose,
};
use crate::{
    element::{DataType, Number},
    node::{Border, Imported, Node, Value},
    tensor::Tensor,
};

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("Add", 2, |node| add(node, &node.input(0)?, &node.input(1)?)),
    Operator::new("Sub", 2, |node| sub(node, &node.input(0)?, &node.input(1)?)),
    Operator::new("Mul", 2, |node| mul(node, &node.input(0)?, &node.input(1)?)),
    Operator::new("Div", 2, div),
    Operator::new("Neg", 1, negate),
    Operator::new("Mean", MANY, mean),
    Operator::new("Sum", MANY, |node| chain(node, add)),
    Operator::new("Max", MANY, |node| chain(node, |node, a, b| extremum(node, true, a, b))),
    Operator::new("Min", MANY, |node| chain(node, |node, a, b| extremum(node, false, a, b))),
];

pub(crate) fn add(node: &mut Node, a: &Value, b: &Value) -> Imported {
    match (a, b) {
        (Value::Constant(a), Value::Constant(b)) => on_constants(node, a, b, Number::plus),
        (x, Value::Constant(c)) | (Value::Constant(c), x) => node.affine(x, &Tensor::scalar(1.0), c),
        (Value::Masked(inner, mask), y) | (y, Value::Masked(inner, mask)) => {
            let sum = add(node, &Value::Secret(*inner), y)?;
            node.affine(&sum, &Tensor::scalar(1.0), mask)
        }
        _ => on_secrets(node, Add, a, b),
    }
}

pub(super) fn sub(node: &mut Node, a: &Value, b: &Value) -> Imported {
    match (a, b) {
        (Value::Constant(a), Value::Constant(b)) => on_constants(node, a, b, Number::minus),
        (Value::Constant(c), x) => node.affine(x, &Tensor::scalar(-1.0), c),
        (x, Value::Constant(c)) => {
            let negated = derive(node, c, |c| -c)?;
            node.affine(x, &Tensor::scalar(1.0), &negated)
        }
        _ => on_secrets(node, Sub, a, b),
    }
}

pub(crate) fn mul(node: &mut Node, a: &Value, b: &Value) -> Imported {
    match (a, b) {
        (Value::Constant(a), Value::Constant(b)) => on_constants(node, a, b, Number::times),
        (x, Value::Constant(c)) | (Value::Constant(c), x) => node.affine(x, c, &Tensor::scalar(0.0)),
        (Value::Secret(x), Value::Secret(y)) if x == y => node.push(Square, &[a]),
        _ => on_secrets(node, Mul, a, b),
    }
}

fn div(node: &mut Node) -> Imported {
    if node.is_secret(1) {
        return divide(node, &node.input(0)?, &node.input(1)?);
    }
    let divisor = node.constant(1)?;
    match node.input(0)? {
        Value::Constant(a) => {
            let quotient = fold(node, a.element, [&a, &divisor], |[a, b]| a.over(b))?;
            if !a.element.is_float() {
                let rests = fold(node, a.element, [&a, &divisor], |[a, b]| Ok(a.minus(a.over(b)?.times(b))))?;
                node.note_threshold(&rests.words.iter().copied().filter(|&rest| rest != 0).collect::<Vec<_>>());
            }
            Ok(Value::Constant(quotient))
        }
        x => {
            require!(divisor.numbers().all(Number::is_true), "it divides by zero");
            let inverse = derive(node, &divisor, f64::recip)?;
            node.affine(&x, &inverse, &Tensor::scalar(0.0))
        }
    }
}

fn negate(node: &mut Node) -> Imported {
    match node.input(0)? {
        // Exporters write a minimum pool as a MaxPool between two negations.
        Value::Bordered(inner, border) => {
            let negated = node.linear(&Value::Secret(inner), -1.0, 0.0)?;
            Ok(Value::Bordered(node.secret(&negated)?, Border { is_negative: !border.is_negative, ..border }))
        }
        x => mul(node, &x, &Value::Constant(Tensor::int64(&[], vec![-1]))),
    }
}

fn mean(node: &mut Node) -> Imported {
    let terms = node.inputs.len() as f64;
    match chain(node, add)? {
        Value::Constant(sum) => on_constants(node, &sum, &Tensor::scalar(1.0 / terms), Number::times),
        sum => node.linear(&sum, 1.0 / terms, 0.0),
    }
}

pub(super) fn extremum(node: &mut Node, is_maximum: bool, a: &Value, b: &Value) -> Imported {
    match (a, b) {
        (Value::Constant(a), Value::Constant(b)) => {
            fold_bent(node, a.element, [a, b], |[a, b]| Ok(if is_maximum { a.greater(b) } else { a.lesser(b) }))
        }
        (x, Value::Constant(c)) | (Value::Constant(c), x) => {
            // No layer can hold an infinite bound, and none needs to where it never wins.
            let is_idle = |c: f64| if is_maximum { c <= -UNBOUNDED } else { c >= UNBOUNDED };
            let idle = c.numbers().filter(|c| is_idle(c.float())).count();
            let finite = derive(node, c, |c| if is_idle(c) { 0.0 } else { c })?;
            let (x, constants) = node.align(x, &finite)?;
            if idle == c.len() {
                return Ok(x);
            }
            let bounded = node.composite(Extremum { is_maximum, constants: Some(constants) }, &[&x])?;
            if idle == 0 {
                return Ok(bounded);
            }
            let mask = derive(node, c, |c| is_idle(c).into())?;
            choose(node, &mask, &x, &bounded)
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

/// The result has the type of `a`.
fn on_constants(node: &mut Node, a: &Tensor, b: &Tensor, f: fn(Number, Number) -> Number) -> Imported {
    fold(node, a.element, [a, b], |[a, b]| Ok(f(a, b))).map(Value::Constant)
}

/// Constants for a layer, which ONNX's own graph does not hold and so does not round.
pub(crate) fn derive(node: &mut Node, from: &Tensor, f: impl Fn(f64) -> f64) -> Imported<Tensor> {
    fold(node, DataType::Double, [from], |[value]| Ok(Number::Float(f(value.float()))))
}

fn on_secrets(node: &mut Node, op: impl Into<Op>, a: &Value, b: &Value) -> Imported {
    let [a, b] = broadcast_both(node, a, b)?;
    node.push(op, &[&a, &b])
}

fn broadcast_both(node: &mut Node, a: &Value, b: &Value) -> Imported<[Value; 2]> {
    let shape = broadcast_shape(&node.shape(a), &node.shape(b))?;
    Ok([node.broadcast(a, &shape)?, node.broadcast(b, &shape)?])
}
