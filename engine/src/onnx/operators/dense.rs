//! Gemm and MatMul, with one constant factor.

use super::{Operator, arithmetic};
use crate::{
    error::require,
    graph::{Select, Weights, kinds::Dense},
    onnx::{
        element::Number,
        node::{Imported, Node, Value, extent, fits},
        tensor::Tensor,
    },
};

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("Gemm", 3, gemm).with(&["alpha", "beta", "transA", "transB"]).note("A or B constant"),
    Operator::new("MatMul", 2, matmul).note("one constant matrix or vector"),
];

const TWO_SECRETS: &str = "one of its factors must be a constant, but both depend on the model's input";
/// A product of constants is charged one value for so many multiply-adds, so that the allowance bounds its time too.
const STEPS_PER_VALUE: usize = 64;

fn factors(node: &Node) -> Imported<[Value; 2]> {
    require!(!node.is_secret(0) || !node.is_secret(1), "{TWO_SECRETS}");
    Ok([node.input(0)?, node.input(1)?])
}

pub(super) fn matmul(node: &mut Node) -> Imported {
    let [a, b] = factors(node)?;
    product(node, &a, &b)
}

pub(super) fn gemm(node: &mut Node) -> Imported {
    let alpha = node.float("alpha")?.unwrap_or(1.0);
    let beta = node.float("beta")?.unwrap_or(1.0);
    let transposed = [node.int("transA")?, node.int("transB")?].map(|flag| flag.is_some_and(|flag| flag != 0));
    let [a, b] = factors(node)?;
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

fn product(node: &mut Node, a: &Value, b: &Value) -> Imported {
    match (a, b) {
        (x, Value::Constant(matrix)) => dense(node, x, matrix),
        (Value::Constant(_), x) => {
            // A·X is the transpose of Xᵀ·Aᵀ.
            let has_vector = node.shape(a).len() < 2 || node.shape(x).len() < 2;
            let a = flip(node, a)?;
            let x = flip(node, x)?;
            let y = product(node, &x, &a)?;
            if has_vector { Ok(y) } else { flip(node, &y) }
        }
        _ => Err(TWO_SECRETS.into()),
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
