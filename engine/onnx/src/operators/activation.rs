//! The piecewise linear activations, and softmax.

use strnn_model::{
    graph::{
        composites::{Clip, HardSigmoid, HardSwish, LeakyRelu},
        kinds::Relu,
    },
    interface::Softmax,
};
use strnn_mpc::error::require;

use super::{Operator, arithmetic::extremum, fold::fold_bent};
use crate::{
    element::Number,
    node::{Imported, Node, Value, place},
    tensor::Tensor,
};

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("Relu", 1, relu),
    Operator::new("Abs", 1, |node| magnitude(node, &node.input(0)?)),
    Operator::new("LeakyRelu", 1, leaky_relu).with(&["alpha"]),
    Operator::new("PRelu", 2, |node| leaky(node, &node.constant(1)?, &node.input(0)?)).note("constant slope"),
    Operator::new("Clip", 3, clip).with(&["max", "min"]).note("constant bounds"),
    Operator::new("HardSigmoid", 1, hard_sigmoid).with(&["alpha", "beta"]),
    Operator::new("HardSwish", 1, |node| node.composite(HardSwish, &[&node.input(0)?])),
    Operator::new("Softmax", 1, |node| softmax(node, false)).with(&["axis"]),
    Operator::new("LogSoftmax", 1, |node| softmax(node, true)).with(&["axis"]),
];

/// Exporters write a missing bound as the largest float.
pub(super) const UNBOUNDED: f64 = 1e38;

pub(super) fn leaky_relu(node: &mut Node) -> Imported {
    leaky(node, &Tensor::scalar(node.float("alpha")?.unwrap_or(0.01)), &node.input(0)?)
}

fn leaky(node: &mut Node, slopes: &Tensor, x: &Value) -> Imported {
    let (x, slopes) = node.align(x, slopes)?;
    node.composite(LeakyRelu { slopes }, &[&x])
}

fn relu(node: &mut Node) -> Imported {
    match node.input(0)? {
        x @ Value::Constant(_) => extremum(node, true, &x, &Value::Constant(Tensor::int64(&[], vec![0]))),
        x => node.push(Relu, &[&x]),
    }
}

pub(super) fn magnitude(node: &mut Node, x: &Value) -> Imported {
    let Value::Constant(x) = x else { return leaky(node, &Tensor::scalar(-1.0), x) };
    fold_bent(node, x.element, [x], |[x]| Ok(x.greater(Number::Integer(0).minus(x))))
}

fn clip(node: &mut Node) -> Imported {
    let bound = |name: &str, input: usize| -> Imported<Option<Tensor>> {
        let attribute = node.float(name)?.map(Tensor::scalar);
        let given = node.optional_constant(input)?;
        require!(attribute.is_none() || given.is_none(), "{name} is given as an attribute and as an input");
        let Some(bound) = attribute.or(given) else { return Ok(None) };
        require!(bound.len() == 1, "{name} must be one number");
        require!(!bound.number(0).float().is_nan(), "{name} is NaN");
        Ok(Some(Tensor { shape: Vec::new(), ..bound }))
    };
    let low = bound("min", 1)?;
    let high = bound("max", 2)?;
    let mut x = node.input(0)?;
    if matches!(x, Value::Constant(_)) {
        for (is_maximum, bound) in [(true, low), (false, high)] {
            if let Some(bound) = bound {
                x = extremum(node, is_maximum, &x, &Value::Constant(bound))?;
            }
        }
        return Ok(x);
    }
    let low = low.map(|low| low.number(0).float()).filter(|&low| low > -UNBOUNDED);
    let high = high.map(|high| high.number(0).float()).filter(|&high| high < UNBOUNDED);
    // Crossed bounds give the upper one.
    let low = low.map(|low| low.min(high.unwrap_or(low)));
    node.composite(Clip { low, high }, &[&x])
}

fn hard_sigmoid(node: &mut Node) -> Imported {
    let slope = node.float("alpha")?.unwrap_or(0.2);
    let offset = node.float("beta")?.unwrap_or(0.5);
    node.composite(HardSigmoid { slope, offset }, &[&node.input(0)?])
}

pub(super) fn softmax(node: &mut Node, logarithm: bool) -> Imported {
    // Before opset 13 it ran over all axes from `axis` on.
    let flattens = node.opset < 13;
    let axis = node.int("axis")?.unwrap_or(if flattens { 1 } else { -1 });
    let x = node.input(0)?;
    let shape = node.shape(&x);
    let axis = place("attribute axis", axis, shape.len())?;
    let inner: usize = shape[axis + 1..].iter().product();
    let (length, stride) = if flattens { (shape[axis] * inner, 1) } else { (shape[axis], inner) };
    node.softmax(&x, Softmax { length, stride, logarithm })
}
