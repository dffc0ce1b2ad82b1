//! The smooth activations, which the series gate computes.

use strnn_model::graph::{
    composites::{Elu, Tanh},
    kinds::Smooth,
};
use strnn_mpc::{error::require, protocol::Activation};

use super::{Operator, activation::magnitude, elementary::divide, fold::real};
use crate::node::{Imported, Node, Value};

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("Sigmoid", 1, |node| apply(node, Activation::Sigmoid, &node.input(0)?)),
    Operator::new("Tanh", 1, |node| node.composite(Tanh, &[&node.input(0)?])),
    Operator::new("Erf", 1, |node| apply(node, Activation::Erf, &node.input(0)?)),
    Operator::new("Gelu", 1, gelu).with(&["approximate"]),
    Operator::new("Swish", 1, swish).with(&["alpha"]),
    Operator::new("Mish", 1, |node| apply(node, Activation::Mish, &node.input(0)?)),
    Operator::new("Softplus", 1, |node| apply(node, Activation::Softplus, &node.input(0)?)),
    Operator::new("Softsign", 1, softsign),
    Operator::new("Elu", 1, elu).with(&["alpha"]),
    Operator::new("Selu", 1, selu).with(&["alpha", "gamma"]),
    Operator::new("Celu", 1, celu).with(&["alpha"]),
];

pub(super) fn apply(node: &mut Node, activation: Activation, x: &Value) -> Imported {
    match x {
        Value::Constant(x) => real(node, x, |x| activation.of(x)),
        _ => node.push(Smooth(activation), &[x]),
    }
}

fn gelu(node: &mut Node) -> Imported {
    let activation = match node.text("approximate")?.as_deref() {
        None | Some("none") => Activation::Gelu,
        Some("tanh") => Activation::GeluTanh,
        Some(other) => return Err(format!("attribute approximate = {other:?} is not supported").into()),
    };
    apply(node, activation, &node.input(0)?)
}

fn swish(node: &mut Node) -> Imported {
    let alpha = node.float("alpha")?.unwrap_or(1.0);
    if alpha == 0.0 {
        return node.linear(&node.input(0)?, 0.5, 0.0);
    }
    let x = node.linear(&node.input(0)?, alpha, 0.0)?;
    let y = apply(node, Activation::Silu, &x)?;
    node.linear(&y, alpha.recip(), 0.0)
}

fn softsign(node: &mut Node) -> Imported {
    let magnitude = magnitude(node, &node.input(0)?)?;
    let divisor = node.linear(&magnitude, 1.0, 1.0)?;
    divide(node, &node.input(0)?, &divisor)
}

fn elu(node: &mut Node) -> Imported {
    let alpha = node.float("alpha")?.unwrap_or(1.0);
    node.composite(Elu { alpha }, &[&node.input(0)?])
}

fn selu(node: &mut Node) -> Imported {
    let alpha = node.float("alpha")?.unwrap_or(1.673_263_192_176_818_8);
    let gamma = node.float("gamma")?.unwrap_or(1.050_701_022_148_132_3);
    let y = node.composite(Elu { alpha }, &[&node.input(0)?])?;
    node.linear(&y, gamma, 0.0)
}

fn celu(node: &mut Node) -> Imported {
    let alpha = node.float("alpha")?.unwrap_or(1.0);
    require!(alpha > 0.0, "attribute alpha = {alpha} must be positive");
    let x = node.linear(&node.input(0)?, alpha.recip(), 0.0)?;
    let y = node.composite(Elu { alpha: 1.0 }, &[&x])?;
    node.linear(&y, alpha, 0.0)
}
