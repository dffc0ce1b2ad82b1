//! Exp, Log, roots, reciprocals and powers, of secrets and of constants.

use strnn_model::graph::{broadcast_shape, kinds::Elementary};
use strnn_mpc::{error::require, protocol::Function};

use super::{
    Operator,
    arithmetic::{derive, mul},
    fold::{fold_bent, real},
};
use crate::{
    element::{DataType, Number},
    node::{Imported, Node, Value},
    tensor::Tensor,
};

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("Exp", 1, |node| apply(node, Function::Exp, &node.input(0)?)),
    Operator::new("Log", 1, |node| apply(node, Function::Log, &node.input(0)?)),
    Operator::new("Sqrt", 1, |node| apply(node, Function::Sqrt, &node.input(0)?)),
    Operator::new("Reciprocal", 1, |node| apply(node, Function::Reciprocal, &node.input(0)?)),
    Operator::new("Pow", 2, pow).note("a positive base, unless the exponent is one whole number or ½"),
];

/// A larger whole power of a secret would not fit the ring.
const LARGEST_POWER: f64 = 16.0;

pub(super) fn apply(node: &mut Node, function: Function, x: &Value) -> Imported {
    match x {
        Value::Constant(x) => real(node, x, |x| function.of(x)),
        _ => node.push(Elementary::of(function), &[x]),
    }
}

/// `a` over a secret `b`.
pub(super) fn divide(node: &mut Node, a: &Value, b: &Value) -> Imported {
    let inverse = apply(node, Function::Reciprocal, b)?;
    mul(node, a, &inverse)
}

fn pow(node: &mut Node) -> Imported {
    match (node.input(0)?, node.input(1)?) {
        (Value::Constant(base), Value::Constant(exponent)) => {
            fold_bent(node, base.element, [&base, &exponent], |[x, power]| raise(x, power, base.element))
        }
        (Value::Constant(base), exponent) => {
            require!(base.element.is_float(), "it raises an integer to a secret power; cast that to float first");
            require!(base.floats().iter().all(|&base| base > 0.0), "the base of a secret power must be positive");
            let logarithm = derive(node, &base, libm::log)?;
            by_logarithm(node, &Value::Constant(logarithm), &exponent)
        }
        (base, Value::Constant(exponent)) if exponent.words.windows(2).all(|pair| pair[0] == pair[1]) => {
            let shape = broadcast_shape(&node.shape(&base), &exponent.shape)?;
            let y = power(node, &base, *exponent.floats().first().ok_or("its exponent is empty")?)?;
            node.broadcast(&y, &shape)
        }
        (base, exponent) => {
            let logarithm = apply(node, Function::Log, &base)?;
            by_logarithm(node, &logarithm, &exponent)
        }
    }
}

/// A secret `x` to a constant power.
pub(super) fn power(node: &mut Node, x: &Value, exponent: f64) -> Imported {
    let is_whole = exponent.fract() == 0.0;
    require!(!is_whole || exponent.abs() <= LARGEST_POWER, "a whole exponent must be within ±{LARGEST_POWER}");
    match exponent {
        0.0 => node.linear(x, 0.0, 1.0),
        0.5 => apply(node, Function::Sqrt, x),
        1.0 => Ok(x.clone()),
        -0.5 => apply(node, Function::InverseSqrt, x),
        ..0.0 if is_whole => {
            let inverse = apply(node, Function::Reciprocal, x)?;
            power(node, &inverse, -exponent)
        }
        _ if is_whole => {
            let root = power(node, x, (exponent / 2.0).floor())?;
            let square = mul(node, &root, &root)?;
            if exponent % 2.0 == 0.0 { Ok(square) } else { mul(node, &square, x) }
        }
        _ => {
            let logarithm = apply(node, Function::Log, x)?;
            by_logarithm(node, &logarithm, &Value::Constant(Tensor::scalar(exponent)))
        }
    }
}

fn by_logarithm(node: &mut Node, logarithm: &Value, exponent: &Value) -> Imported {
    let product = mul(node, logarithm, exponent)?;
    apply(node, Function::Exp, &product)
}

/// A power of a constant of the type `element`. Runtimes differ in an integer power that overflows, so it is refused.
fn raise(base: Number, exponent: Number, element: DataType) -> Result<Number, String> {
    let (Number::Integer(base), Number::Integer(exponent @ 0..)) = (base, exponent) else {
        return Ok(Number::Float(libm::pow(base.float(), exponent.float())));
    };
    let power = u32::try_from(exponent).ok().and_then(|exponent| base.checked_pow(exponent)).map(Number::Integer);
    let fits = |&power: &Number| element.word(power).is_ok_and(|word| element.number(word) == power);
    power.filter(fits).ok_or_else(|| format!("{base} to the power {exponent} does not fit the type {}", element.name()))
}
