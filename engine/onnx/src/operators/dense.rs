//! Gemm and MatMul.

use strnn_model::graph::{
    Select, Weights, broadcast_shape,
    kinds::{Dense, MatMul},
};
use strnn_mpc::error::require;

use super::{Operator, arithmetic};
use crate::{
    element::Number,
    node::{Imported, Node, Problem, Value, extent, fits},
    tensor::Tensor,
};

pub(super) const OPERATORS: &[Operator] =
    &[Operator::new("Gemm", 3, gemm).with(&["alpha", "beta", "transA", "transB"]), Operator::new("MatMul", 2, matmul)];

/// A product of constants is charged one value for so many multiply-adds, so that the allowance bounds its time too.
const STEPS_PER_VALUE: usize = 64;

pub(super) fn matmul(node: &mut Node) -> Imported {
    product(node, &node.input(0)?, &node.input(1)?)
}

pub(super) fn gemm(node: &mut Node) -> Imported {
    let alpha = node.float("alpha")?.unwrap_or(1.0);
    let beta = node.float("beta")?.unwrap_or(1.0);
    let transposed = [node.int("transA")?, node.int("transB")?].map(|flag| flag.is_some_and(|flag| flag != 0));
    let [a, b] = [node.input(0)?, node.input(1)?];
    require!(node.shape(&b).len() == 2, "B must be a matrix, not {:?}", node.shape(&b));
    let a = if transposed[0] { flip(node, &a)? } else { a };
    let b = if transposed[1] { flip(node, &b)? } else { b };
    let y = product(node, &a, &b)?;
    let y = if alpha == 1.0 { y } else { arithmetic::mul(node, &y, &Value::Constant(Tensor::scalar(alpha)))? };
    if !node.has_input(2) || beta == 0.0 {
        return Ok(y);
    }
    let addend = arithmetic::mul(node, &Value::Constant(Tensor::scalar(beta)), &node.input(2)?)?;
    arithmetic::add(node, &y, &addend)
}

pub(super) fn product(node: &mut Node, a: &Value, b: &Value) -> Imported {
    let is_one = |matrices: &Tensor| matrices.shape.iter().rev().skip(2).all(|&length| length == 1);
    match (a, b) {
        (x, Value::Constant(matrix)) if is_one(matrix) => dense(node, x, matrix),
        (Value::Constant(matrix), x) if is_one(matrix) => {
            // A·X is the transpose of Xᵀ·Aᵀ.
            let has_vector = node.shape(a).len() < 2 || node.shape(x).len() < 2;
            let a = flip(node, a)?;
            let x = flip(node, x)?;
            let y = product(node, &x, &a)?;
            if has_vector { Ok(y) } else { flip(node, &y) }
        }
        _ => of_secrets(node, a, b),
    }
}

/// The product of each pair of matrices. A stack of constant ones is made a secret first.
fn of_secrets(node: &mut Node, a: &Value, b: &Value) -> Imported {
    let [left, right] = [node.shape(a), node.shape(b)];
    let misfit = || Problem::Misfit(format!("it cannot multiply {left:?} by {right:?}"));
    // A vector counts as one row of either factor, and leaves no axis in the result.
    let b = flip(node, b)?;
    let [(left_pairs, rows, terms), (right_pairs, columns, other_terms)] =
        [left.clone(), node.shape(&b)].map(|mut shape| {
            let terms = shape.pop();
            let rows = shape.pop();
            (shape, rows, terms)
        });
    let terms = terms.filter(|_| terms == other_terms).ok_or_else(misfit)?;
    let pairs = broadcast_shape(&left_pairs, &right_pairs).map_err(|_| misfit())?;
    let sizes = [rows.unwrap_or(1), terms, columns.unwrap_or(1)];
    let a = node.broadcast(a, &[&pairs[..], &[sizes[0], terms]].concat())?;
    let b = node.broadcast(&b, &[&pairs[..], &[sizes[2], terms]].concat())?;
    let y = node.push(MatMul(sizes), &[&a, &b])?;
    node.reshape(&y, &pairs.into_iter().chain(rows).chain(columns).collect::<Vec<_>>())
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
        &[.., inputs, outputs] => (inputs, outputs),
        [] => return Err("its constant has no axes".into()),
    };
    let shape = node.shape(x);
    fits!(shape.last() == Some(&inputs), "it cannot multiply {shape:?} by {:?}", matrix.shape);
    require!(inputs * outputs > 0, "its matrix is empty");
    let y = if let Value::Constant(rows) = x {
        of_constants(node, rows, matrix, [inputs, outputs])?
    } else {
        let by_output = Select::transpose(&[inputs, outputs], &[1, 0]).apply(&matrix.floats());
        node.weighted(Dense { outputs }, Weights { factors: by_output, addends: vec![0.0; outputs] }, x)?
    };
    let mut result = node.shape(&y);
    match matrix.shape.len() {
        1 => result.truncate(result.len() - 1),
        rank => result = [vec![1; rank.saturating_sub(shape.len().max(2))], result].concat(),
    }
    node.reshape(&y, &result)
}

fn of_constants(node: &mut Node, rows: &Tensor, matrix: &Tensor, [inputs, outputs]: [usize; 2]) -> Imported {
    let shape = [&rows.shape[..rows.shape.len() - 1], &[outputs]].concat();
    let size = extent(&shape)?;
    node.spend(size * inputs.div_ceil(STEPS_PER_VALUE))?;
    let entry = |at: usize| {
        let term = |k: usize| rows.number(at / outputs * inputs + k).times(matrix.number(k * outputs + at % outputs));
        (0..inputs).map(term).fold(Number::Integer(0), Number::plus)
    };
    Ok(Value::Constant(Tensor::cast_from(&shape, rows.element, (0..size).map(entry))?))
}
