//! Einsum, as transpositions, sums and one product for each further operand.

use std::collections::HashMap;

use strnn_model::graph::Select;
use strnn_mpc::error::require;

use super::{
    MANY, Operator,
    arithmetic::mul,
    dense::product,
    reduce::{Reduction, over_axes},
};
use crate::node::{Imported, Node, Value, fits};

pub(super) const OPERATORS: &[Operator] = &[Operator::new("Einsum", MANY, einsum).with(&["equation"])];

/// A letter of the equation, or an axis under its ellipsis.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Index {
    /// It is counted from the last such axis, which is −1.
    Unnamed(isize),
    Letter(char),
}

/// A tensor, and the index of each of its axes.
struct Operand {
    value: Value,
    indices: Vec<Index>,
}

fn einsum(node: &mut Node) -> Imported {
    let equation = node.text("equation")?.ok_or("attribute equation is missing")?.replace(' ', "");
    let (terms, result) =
        equation.split_once("->").map_or((&equation[..], None), |(terms, result)| (terms, Some(result)));
    require!(
        terms.split(',').count() == node.inputs.len(),
        "its equation does not fit its {} inputs",
        node.inputs.len()
    );
    let mut operands = Vec::new();
    let mut lengths: HashMap<Index, usize> = HashMap::new();
    for (place, term) in terms.split(',').enumerate() {
        let value = node.input(place)?;
        let shape = node.shape(&value);
        let indices = parse(term, shape.len().saturating_sub(term.replace("...", "").len()))?;
        fits!(indices.len() == shape.len(), "its equation does not fit the shape {shape:?}");
        for (&index, length) in indices.iter().zip(shape) {
            let known = lengths.entry(index).or_insert(1);
            fits!(length == *known || length == 1 || *known == 1, "its inputs differ in the length of an index");
            *known = if length == 1 { *known } else { length };
        }
        operands.push(Operand { value, indices });
    }
    let all: Vec<Index> = operands.iter().flat_map(|operand| operand.indices.clone()).collect();
    let is_unnamed = |index: &Index| matches!(index, Index::Unnamed(_));
    let result = match result {
        Some(result) => parse(result, lengths.keys().copied().filter(is_unnamed).count())?,
        None => {
            let stays = |index: &Index| is_unnamed(index) || all.iter().filter(|other| *other == index).count() == 1;
            let mut indices: Vec<Index> = lengths.keys().copied().filter(stays).collect();
            indices.sort();
            indices
        }
    };
    let is_sound = |(at, index): (usize, &Index)| all.contains(index) && !result[..at].contains(index);
    require!(result.iter().enumerate().all(is_sound), "its result has an index that is unknown or repeated");

    operands.reverse();
    let mut total = operands.pop().ok_or("it has no inputs")?;
    while let Some(next) = operands.pop() {
        let needed: Vec<Index> =
            result.iter().chain(operands.iter().flat_map(|later| &later.indices)).copied().collect();
        total = contract(node, &lengths, [&total, &next], &needed)?;
    }
    arrange(node, &lengths, &total, &result)
}

/// The indices of a `term` whose ellipsis, if any, stands for so many `unnamed` axes.
fn parse(term: &str, unnamed: usize) -> Imported<Vec<Index>> {
    let (before, unnamed, after) =
        term.split_once("...").map_or((term, 0, ""), |(before, after)| (before, unnamed, after));
    require!(
        before.chars().chain(after.chars()).all(|letter| letter.is_ascii_alphabetic()),
        "its equation is malformed"
    );
    let unnamed = (-(unnamed as isize)..0).map(Index::Unnamed);
    Ok(before.chars().map(Index::Letter).chain(unnamed).chain(after.chars().map(Index::Letter)).collect())
}

/// The product of a `pair`, summed over the indices that are not `needed` later.
fn contract(
    node: &mut Node,
    lengths: &HashMap<Index, usize>,
    pair: [&Operand; 2],
    needed: &[Index],
) -> Imported<Operand> {
    let [a, b] = pair;
    let mut all = [&a.indices[..], &b.indices].concat();
    all.sort();
    all.dedup();
    let found_in = |wanted: [bool; 3]| -> Vec<Index> {
        let places = |index: &Index| [&a.indices[..], &b.indices, needed].map(|list| list.contains(index));
        all.iter().copied().filter(|index| places(index) == wanted).collect()
    };
    let shared = found_in([true, true, true]);
    let rows = found_in([true, false, true]);
    let terms = found_in([true, true, false]);
    let columns = found_in([false, true, true]);
    let size = |indices: &[Index]| indices.iter().fold(1usize, |size, index| size.saturating_mul(lengths[index]));
    let mut matrices = |operand: &Operand, first: &[Index], second: &[Index]| {
        let arranged = arrange(node, lengths, operand, &[&shared, first, second].concat())?;
        node.reshape(&arranged, &[size(&shared), size(first), size(second)])
    };
    let left = matrices(a, &rows, &terms)?;
    let right = matrices(b, &terms, &columns)?;
    let value = if terms.is_empty() { mul(node, &left, &right)? } else { product(node, &left, &right)? };
    let indices = [shared, rows, columns].concat();
    let value = node.reshape(&value, &indices.iter().map(|index| lengths[index]).collect::<Vec<_>>())?;
    Ok(Operand { value, indices })
}

/// The `operand` with the axes `wanted`, summed over its others. An index that it repeats takes a diagonal.
fn arrange(node: &mut Node, lengths: &HashMap<Index, usize>, operand: &Operand, wanted: &[Index]) -> Imported {
    let mut order = wanted.to_vec();
    for index in &operand.indices {
        order.extend((!order.contains(index)).then_some(index));
    }
    let shape = node.shape(&operand.value);
    let axis = |index: &Index| {
        let own = (0..shape.len()).filter(|&axis| operand.indices[axis] == *index && shape[axis] > 1);
        let stride: usize = own.map(|axis| shape[axis + 1..].iter().product::<usize>()).sum();
        (0..lengths[index]).map(|at| Some(at * stride)).collect()
    };
    let moved = node.select(&operand.value, Select(order.iter().map(axis).collect()))?;
    let summed: Vec<usize> = (wanted.len()..order.len()).collect();
    if summed.is_empty() { Ok(moved) } else { over_axes(node, &moved, Reduction::Sum, &summed, false) }
}
