//! Gemm and MatMul, with one constant factor.

use super::{Operator, arithmetic};
use crate::{
    error::require,
    graph::{Select, Weights, kinds::Dense},
    onnx::{
        node::{Imported, Node, Value},
        tensor::Tensor,
    },
};

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("Gemm", 3, gemm).with(&["alpha", "beta", "transA", "transB"]).note("A or B constant"),
    Operator::new("MatMul", 2, |node| product(node, &node.input(0)?, &node.input(1)?))
        .note("one constant matrix or vector"),
];

fn gemm(node: &mut Node) -> Imported {
    let (alpha, beta) = (node.float("alpha")?.unwrap_or(1.0), node.float("beta")?.unwrap_or(1.0));
    let transposed = [node.int("transA")?, node.int("transB")?].map(|flag| flag.is_some_and(|flag| flag != 0));
    let (a, b) = (node.input(0)?, node.input(1)?);
    require!(node.shape(&b).len() == 2, "B must be a matrix, not {:?}", node.shape(&b));
    let a = if transposed[0] { flip(node, &a)? } else { a };
    let b = if transposed[1] { flip(node, &b)? } else { b };
    let y = product(node, &a, &b)?;
    let y = node.linear(&y, alpha, 0.0)?;
    if !node.has_input(2) || beta == 0.0 {
        return Ok(y);
    }
    let addend = arithmetic::mul(node, &node.input(2)?, &Value::Constant(Tensor::scalar(beta)))?;
    arithmetic::add(node, &y, &addend)
}

fn product(node: &mut Node, a: &Value, b: &Value) -> Imported {
    match (a, b) {
        (x, Value::Constant(matrix)) => dense(node, x, matrix),
        (Value::Constant(_), x) => {
            // A·X is the transpose of Xᵀ·Aᵀ.
            let has_vector = node.shape(a).len() < 2 || node.shape(x).len() < 2;
            let (a, x) = (flip(node, a)?, flip(node, x)?);
            let y = product(node, &x, &a)?;
            if has_vector { Ok(y) } else { flip(node, &y) }
        }
        _ => Err("one of its factors must be a constant, but both depend on the model's input".into()),
    }
}

/// Swaps the last two axes, if there are two.
fn flip(node: &mut Node, x: &Value) -> Imported {
    let mut order: Vec<usize> = (0..node.shape(x).len()).collect();
    if let [.., a, b] = &mut order[..] {
        std::mem::swap(a, b);
    }
    node.transpose(x, &order)
}

fn dense(node: &mut Node, x: &Value, matrix: &Tensor) -> Imported {
    let (inputs, outputs) = match &matrix.shape[..] {
        &[inputs] => (inputs, 1),
        [leading @ .., inputs, outputs] if leading.iter().all(|&length| length == 1) => (*inputs, *outputs),
        shape => return Err(format!("its constant must be one matrix or vector, not {shape:?}").into()),
    };
    let shape = node.shape(x);
    require!(
        shape.last() == Some(&inputs) && inputs * outputs > 0,
        "it cannot multiply {shape:?} by {:?}",
        matrix.shape
    );
    let by_output = Select::transpose(&[inputs, outputs], &[1, 0]).apply(&matrix.values);
    let y = node.weighted(Dense { outputs }, Weights { factors: by_output, addends: vec![0.0; outputs] }, x)?;
    let mut result = node.shape(&y);
    match matrix.shape.len() {
        1 => result.truncate(result.len() - 1),
        rank => result = [vec![1; rank.saturating_sub(shape.len().max(2))], result].concat(),
    }
    node.reshape(&y, &result)
}
