//! Activations. The piecewise linear ones are sums of ReLUs that share their rounds.

use super::Operator;
use crate::{
    error::require,
    graph::Op,
    onnx::{
        node::{Imported, Node, Value, place},
        tensor::Tensor,
    },
    plan::Softmax,
};

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("Relu", 1, |node| relu(node, &node.input(0)?)),
    Operator::new("LeakyRelu", 1, |node| leaky(node, &Tensor::scalar(node.float("alpha")?.unwrap_or(0.01))))
        .with(&["alpha"]),
    Operator::new("PRelu", 2, |node| leaky(node, &node.constant(1)?)).note("constant slope"),
    Operator::new("Clip", 3, import_clip).with(&["max", "min"]).note("constant bounds"),
    Operator::new("HardSigmoid", 1, hard_sigmoid).with(&["alpha", "beta"]),
    Operator::new("HardSwish", 1, hard_swish),
    Operator::new("Sigmoid", 1, |node| sigmoid(node, &node.input(0)?)),
    Operator::new("Tanh", 1, tanh),
    Operator::new("Softmax", 1, |node| softmax(node, false)).with(&["axis"]).note("last layer only"),
    Operator::new("LogSoftmax", 1, |node| softmax(node, true)).with(&["axis"]).note("last layer only"),
];

/// Exporters write a missing bound as the largest float.
const UNBOUNDED: f64 = 1e38;

pub(super) fn relu(node: &mut Node, x: &Value) -> Imported {
    node.push(Op::Relu, &[x])
}

/// slope·x + (1 − slope)·ReLU(x)
fn leaky(node: &mut Node, slope: &Tensor) -> Imported {
    let (x, zero) = (node.input(0)?, Tensor::scalar(0.0));
    let rest = Tensor::new(&slope.shape, slope.values.iter().map(|slope| 1.0 - slope).collect(), false);
    let positive = relu(node, &x)?;
    let (positive, sloped) = (node.affine(&positive, &rest, &zero)?, node.affine(&x, slope, &zero)?);
    node.push(Op::Add, &[&sloped, &positive])
}

fn import_clip(node: &mut Node) -> Imported {
    let bound = |name: &str, input: usize| -> Imported<Option<f64>> {
        let (attribute, given) = (node.float(name)?, node.optional_constant(input)?);
        require!(attribute.is_none() || given.is_none(), "{name} is given as an attribute and as an input");
        require!(given.as_ref().is_none_or(|given| given.values.len() == 1), "{name} must be one number");
        let bound = attribute.or(given.map(|given| given.values[0]));
        require!(bound.is_none_or(|bound| !bound.is_nan()), "{name} is NaN");
        Ok(bound)
    };
    let (low, high) =
        (bound("min", 1)?.filter(|&low| low > -UNBOUNDED), bound("max", 2)?.filter(|&high| high < UNBOUNDED));
    // Crossed bounds give the upper one.
    clip(node, &node.input(0)?, low.map(|low| low.min(high.unwrap_or(low))), high)
}

/// x + ReLU(low − x) − ReLU(x − high), which is exact between the bounds however far apart they are.
pub(super) fn clip(node: &mut Node, x: &Value, low: Option<f64>, high: Option<f64>) -> Imported {
    let raised = match low {
        None => x.clone(),
        Some(0.0) => relu(node, x)?,
        Some(low) => {
            let below = node.linear(x, -1.0, low)?;
            let below = relu(node, &below)?;
            node.push(Op::Add, &[x, &below])?
        }
    };
    let Some(high) = high else { return Ok(raised) };
    let above = node.linear(x, 1.0, -high)?;
    let above = relu(node, &above)?;
    node.push(Op::Sub, &[&raised, &above])
}

fn hard_sigmoid(node: &mut Node) -> Imported {
    let (alpha, beta) = (node.float("alpha")?.unwrap_or(0.2), node.float("beta")?.unwrap_or(0.5));
    let line = node.linear(&node.input(0)?, alpha, beta)?;
    clip(node, &line, Some(0.0), Some(1.0))
}

/// The division by 6 comes last, where the next layer's weights can take it in.
fn hard_swish(node: &mut Node) -> Imported {
    let x = node.input(0)?;
    let shifted = node.linear(&x, 1.0, 3.0)?;
    let gate = clip(node, &shifted, Some(0.0), Some(6.0))?;
    let product = node.push(Op::Mul, &[&x, &gate])?;
    node.linear(&product, 1.0 / 6.0, 0.0)
}

/// Beyond ±16 it is within 2e-7 of 0 or 1.
fn sigmoid(node: &mut Node, x: &Value) -> Imported {
    let clamped = clip(node, x, Some(-16.0), Some(16.0))?;
    node.push(Op::Sigmoid, &[&clamped])
}

/// 2·σ(2x) − 1
fn tanh(node: &mut Node) -> Imported {
    let doubled = node.linear(&node.input(0)?, 2.0, 0.0)?;
    let y = sigmoid(node, &doubled)?;
    node.linear(&y, 2.0, -1.0)
}

fn softmax(node: &mut Node, logarithm: bool) -> Imported {
    // Before opset 13 it ran over all axes from `axis` on.
    let flattens = node.opset < 13;
    let axis = node.int("axis")?.unwrap_or(if flattens { 1 } else { -1 });
    let x = node.input(0)?;
    let Value::Secret(layer) = x else { return Err("it can only be the last layer".into()) };
    let shape = node.shape(&x);
    let axis = place("attribute axis", axis, shape.len())?;
    let inner: usize = shape[axis + 1..].iter().product();
    let (length, stride) = if flattens { (shape[axis] * inner, 1) } else { (shape[axis], inner) };
    Ok(Value::Finished(layer, Softmax { length, stride, logarithm }))
}
