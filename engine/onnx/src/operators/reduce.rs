//! Reductions over whole planes and over any axes, of secrets and of constants.

use strnn_kernel::Axis;
use strnn_model::graph::kinds::{MaxPool, SumPool};
use strnn_mpc::{error::require, protocol::Function};

use super::{
    Operator,
    arithmetic::{add, sub},
    elementary::apply,
    fold::FOLDED,
};
use crate::{
    element::Number,
    node::{Imported, Node, Value, axes},
    tensor::Tensor,
};

pub(super) const REDUCE: &[&str] = &["axes", "keepdims", "noop_with_empty_axes"];

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("GlobalMaxPool", 1, |node| global(node, Reduction::Max)),
    Operator::new("GlobalAveragePool", 1, |node| global(node, Reduction::Mean)),
    Operator::new("ReduceMax", 2, |node| reduce(node, Reduction::Max)).with(REDUCE),
    Operator::new("ReduceMin", 2, |node| reduce(node, Reduction::Min)).with(REDUCE),
    Operator::new("ReduceMean", 2, |node| reduce(node, Reduction::Mean)).with(REDUCE),
    Operator::new("ReduceSum", 2, |node| reduce(node, Reduction::Sum)).with(REDUCE),
    Operator::new("ReduceLogSum", 2, |node| {
        reduce(node, Reduction::Sum).and_then(|sum| apply(node, Function::Log, &sum))
    })
    .with(REDUCE),
    Operator::new("ReduceLogSumExp", 2, log_sum_exp).with(REDUCE),
    Operator::new("ReduceProd", 2, |node| reduce(node, Reduction::Product)).with(REDUCE).note(FOLDED),
];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reduction {
    Max,
    Min,
    Mean,
    Sum,
    Product,
}

pub(super) fn global(node: &mut Node, reduction: Reduction) -> Imported {
    let x = node.input(0)?;
    let planes: Vec<usize> = (2..node.shape(&x).len()).collect();
    over_axes(node, &x, reduction, &planes, true)
}

/// The axes that the node reduces, and whether they stay at a length of 1.
pub(super) fn reduced_axes(node: &Node) -> Imported<(Vec<usize>, bool)> {
    let keeps = node.flag("keepdims", true)?;
    let idles = node.flag("noop_with_empty_axes", false)?;
    let list = node.ints_or_input("axes", 1)?.unwrap_or_default();
    let rank = node.shape(&node.input(0)?).len();
    Ok((if list.is_empty() && !idles { (0..rank).collect() } else { axes("axes", &list, rank)? }, keeps))
}

fn reduce(node: &mut Node, reduction: Reduction) -> Imported {
    let (reduced, keeps) = reduced_axes(node)?;
    over_axes(node, &node.input(0)?, reduction, &reduced, keeps)
}

/// The maximum is taken out first, so that no power overflows.
fn log_sum_exp(node: &mut Node) -> Imported {
    let (reduced, keeps) = reduced_axes(node)?;
    let x = node.input(0)?;
    // One term is its own result. Less its maximum it would be a constant, for which no range can be planned.
    if reduced.iter().all(|&axis| node.shape(&x)[axis] == 1) {
        return over_axes(node, &x, Reduction::Sum, &reduced, keeps);
    }
    let greatest = over_axes(node, &x, Reduction::Max, &reduced, true)?;
    let lowered = sub(node, &x, &greatest)?;
    let powers = apply(node, Function::Exp, &lowered)?;
    let sums = over_axes(node, &powers, Reduction::Sum, &reduced, keeps)?;
    let logarithms = apply(node, Function::Log, &sums)?;
    let greatest = node.reshape(&greatest, &node.shape(&logarithms))?;
    add(node, &logarithms, &greatest)
}

/// Reduces `x` over the axes `reduced`. With `keeps` they stay, at a length of 1.
pub(super) fn over_axes(node: &mut Node, x: &Value, reduction: Reduction, reduced: &[usize], keeps: bool) -> Imported {
    let shape = node.shape(x);
    let (inner, outer): (Vec<usize>, Vec<usize>) = (0..shape.len()).partition(|axis| reduced.contains(axis));
    let [groups, terms] = [&outer, &inner].map(|axes| axes.iter().map(|&axis| shape[axis]).product::<usize>());
    let x = node.transpose(x, &[outer, inner].concat())?;
    let y = match node.reshape(&x, &[1, groups, 1, terms])? {
        Value::Constant(rows) => of_constants(node, &rows, reduction, [groups, terms])?,
        rows => of_secrets(node, &rows, reduction, terms)?,
    };
    let length = |axis: usize| if reduced.contains(&axis) { keeps.then_some(1) } else { Some(shape[axis]) };
    node.reshape(&y, &(0..shape.len()).filter_map(length).collect::<Vec<_>>())
}

fn of_secrets(node: &mut Node, rows: &Value, reduction: Reduction, terms: usize) -> Imported {
    let window = [Axis::plain(1), Axis::plain(terms)];
    match reduction {
        Reduction::Max => node.push(MaxPool(window), &[rows]),
        Reduction::Sum => node.push(SumPool(window), &[rows]),
        Reduction::Min => {
            let negated = node.linear(rows, -1.0, 0.0)?;
            let greatest = node.push(MaxPool(window), &[&negated])?;
            node.linear(&greatest, -1.0, 0.0)
        }
        Reduction::Mean => {
            let sums = node.push(SumPool(window), &[rows])?;
            node.linear(&sums, 1.0 / terms as f64, 0.0)
        }
        Reduction::Product => Err("it is supported on constants only".into()),
    }
}

fn of_constants(node: &mut Node, rows: &Tensor, reduction: Reduction, [groups, terms]: [usize; 2]) -> Imported {
    let is_proportional = matches!(reduction, Reduction::Sum | Reduction::Product);
    require!(terms > 0 || is_proportional, "it reduces an empty tensor");
    node.spend(groups)?;
    if !is_proportional {
        node.note_threshold(&rows.words);
    }
    let result = |group: usize| {
        let row = (0..terms).map(|term| rows.number(group * terms + term));
        Ok(match reduction {
            Reduction::Max => row.fold(rows.number(group * terms), Number::greater),
            Reduction::Min => row.fold(rows.number(group * terms), Number::lesser),
            Reduction::Mean => row.fold(Number::Integer(0), Number::plus).over(Number::Integer(terms as i128))?,
            Reduction::Sum => row.fold(Number::Integer(0), Number::plus),
            Reduction::Product => row.fold(Number::Integer(1), Number::times),
        })
    };
    let results = (0..groups).map(result).collect::<Result<Vec<_>, String>>()?;
    Ok(Value::Constant(Tensor::cast_from(&[groups], rows.element, results)?))
}
