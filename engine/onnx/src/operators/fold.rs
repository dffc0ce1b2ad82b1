//! Functions of constants, value by value, each in its tensor's own type.

use std::borrow::Cow;

use strnn_model::graph::{Select, broadcast_shape};
use strnn_mpc::error::require;

use super::Operator;
use crate::{
    element::{DataType, Number},
    node::{Imported, Node, Value, extent},
    tensor::Tensor,
};

pub(super) const FOLDED: &str = "constants only";

pub(super) const OPERATORS: &[Operator] = &[
    unary("Sin", |node| real(node, &node.constant(0)?, libm::sin)),
    unary("Cos", |node| real(node, &node.constant(0)?, libm::cos)),
    unary("Tan", |node| real(node, &node.constant(0)?, libm::tan)),
    unary("Atan", |node| real(node, &node.constant(0)?, libm::atan)),
    unary("Floor", |node| rounded(node, f64::floor)),
    unary("Ceil", |node| rounded(node, f64::ceil)),
    unary("Round", |node| rounded(node, f64::round_ties_even)),
    unary("Sign", |node| real(node, &node.constant(0)?, |x| if x == 0.0 { 0.0 } else { x.signum() })),
    Operator::new("IsNaN", 1, is_nan),
    unary("Not", |node| test(node, |[x]| !x.is_true())),
    binary("And", |node| test(node, |[a, b]| a.is_true() && b.is_true())),
    binary("Or", |node| test(node, |[a, b]| a.is_true() || b.is_true())),
    binary("Xor", |node| test(node, |[a, b]| a.is_true() != b.is_true())),
    binary("Less", |node| test(node, |[a, b]| a < b)),
    binary("LessOrEqual", |node| test(node, |[a, b]| a <= b)),
    binary("Greater", |node| test(node, |[a, b]| a > b)),
    binary("GreaterOrEqual", |node| test(node, |[a, b]| a >= b)),
    binary("Equal", equal),
    binary("Mod", modulo).with(&["fmod"]),
];

const fn unary(name: &'static str, import: fn(&mut Node) -> Imported) -> Operator {
    Operator::new(name, 1, import).note(FOLDED)
}

const fn binary(name: &'static str, import: fn(&mut Node) -> Imported) -> Operator {
    Operator::new(name, 2, import).note(FOLDED)
}

/// Applies `f` to constants with broadcasting, and rounds or wraps each result to the type `element`.
pub(crate) fn fold<const N: usize>(
    node: &mut Node,
    element: DataType,
    operands: [&Tensor; N],
    f: impl Fn([Number; N]) -> Result<Number, String>,
) -> Imported<Tensor> {
    let shape = operands.iter().try_fold(Vec::new(), |shape, operand| broadcast_shape(&shape, &operand.shape))?;
    let size = extent(&shape)?;
    node.spend(size)?;
    let words = operands.map(|operand| match operand.len() == size {
        true => Cow::Borrowed(&operand.words[..]),
        false => Select::broadcast(&operand.shape, &shape).apply(&operand.words).into(),
    });
    let result = |at: usize| f(std::array::from_fn(|place| operands[place].element.number(words[place][at])));
    let results = (0..size).map(|at| element.word(result(at)?)).collect::<Result<_, _>>()?;
    Ok(Tensor::new(&shape, element, results))
}

/// Like [`fold`], for a function that is not proportional to its operands.
pub(super) fn fold_bent<const N: usize>(
    node: &mut Node,
    element: DataType,
    operands: [&Tensor; N],
    f: impl Fn([Number; N]) -> Result<Number, String>,
) -> Imported {
    let result = fold(node, element, operands, f)?;
    operands.iter().for_each(|operand| node.note_threshold(&operand.words));
    Ok(Value::Constant(result))
}

/// The constant `x` in the type `element`.
pub(super) fn cast(node: &mut Node, x: &Tensor, element: DataType) -> Imported {
    let is_exact = matches!(element, DataType::Float | DataType::Double) && x.element.bytes() < element.bytes();
    if x.element == element || is_exact && x.element.is_float() {
        return Ok(Value::Constant(Tensor { element, ..x.clone() }));
    }
    let result = fold(node, element, [x], |[x]| Ok(x))?;
    Ok(note_changes(node, x, result))
}

/// Gives the `result` of rounding `x`. A size that was whole already has met no threshold.
fn note_changes(node: &mut Node, x: &Tensor, result: Tensor) -> Value {
    if !x.numbers().eq(result.numbers()) {
        node.note_threshold(&x.words);
    }
    Value::Constant(result)
}

pub(super) fn real(node: &mut Node, x: &Tensor, f: impl Fn(f64) -> f64) -> Imported {
    fold_bent(node, x.element, [x], |[x]| Ok(Number::Float(f(x.float()))))
}

/// PyTorch exports attention with a test of its softmax. No secret is NaN, as the alarm rings where one would arise.
fn is_nan(node: &mut Node) -> Imported {
    if !node.is_secret(0) {
        return test(node, |[x]| x.float().is_nan());
    }
    let shape = node.shape(&node.input(0)?);
    let size = extent(&shape)?;
    node.spend(size)?;
    Ok(Value::Constant(Tensor::new(&shape, DataType::Bool, vec![0; size])))
}

fn rounded(node: &mut Node, f: fn(f64) -> f64) -> Imported {
    let x = node.constant(0)?;
    let round = |[x]: [Number; 1]| Ok(if let Number::Float(x) = x { Number::Float(f(x)) } else { x });
    let result = fold(node, x.element, [&x], round)?;
    Ok(note_changes(node, &x, result))
}

fn test<const N: usize>(node: &mut Node, holds: fn([Number; N]) -> bool) -> Imported {
    let operands = (0..N).map(|index| node.constant(index)).collect::<Imported<Vec<Tensor>>>()?;
    fold_bent(node, DataType::Bool, std::array::from_fn(|index| &operands[index]), |x| Ok(holds(x).into()))
}

fn equal(node: &mut Node) -> Imported {
    let a = node.constant(0)?;
    let b = node.constant(1)?;
    // PyTorch exports `expand` with a test of its sizes against −1, which no batch can meet.
    if b.numbers().all(|b| b < Number::Integer(0)) && a.numbers().all(|a| a >= Number::Integer(-1)) {
        return fold(node, DataType::Bool, [&a, &b], |[a, b]| Ok((a == b).into())).map(Value::Constant);
    }
    test(node, |[a, b]| a == b)
}

/// The remainder has the sign of the dividend with `fmod`, and otherwise that of the divisor.
fn modulo(node: &mut Node) -> Imported {
    let follows_dividend = node.flag("fmod", false)?;
    let a = node.constant(0)?;
    let b = node.constant(1)?;
    let zero = Number::Integer(0);
    fold_bent(node, a.element, [&a, &b], |[a, b]| {
        require!(!matches!(b, Number::Integer(0)), "it divides by zero");
        let rest = a.combine(b, i128::wrapping_rem, |a, b| a % b);
        Ok(if !follows_dividend && rest != zero && (rest < zero) != (b < zero) { rest.plus(b) } else { rest })
    })
}
