//! Operators that move values about, on constants and on secrets alike.

use super::{MANY, Operator};
use crate::{
    error::require,
    graph::{MAX_TENSOR, Select, broadcast_shape, count, kinds::Concat},
    onnx::{
        node::{Imported, Node, Value, axes, extent, fits, place},
        tensor::Tensor,
    },
};

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("Transpose", 1, transpose).with(&["perm"]).moves(),
    Operator::new("Concat", MANY, concat).with(&["axis"]).moves(),
    Operator::new("Slice", 5, slice).with(&["axes", "ends", "starts"]).note("constant bounds").moves(),
    Operator::new("Pad", 4, pad).with(&["mode", "pads", "value"]).note("constant pads").moves(),
    Operator::new("Gather", 2, gather).with(&["axis"]).note("constant indices").moves(),
    Operator::new("Where", 3, choose).note("constants only"),
    Operator::new("Expand", 2, expand).note("constant shape").moves(),
];

fn transpose(node: &mut Node) -> Imported {
    let (order, x) = (node.ints("perm")?, node.input(0)?);
    let rank = node.shape(&x).len();
    let order = order.map_or(Ok((0..rank).rev().collect()), |order| axes("attribute perm", &order, rank))?;
    require!(order.len() == rank, "attribute perm = {order:?} does not name all {rank} axes");
    node.transpose(&x, &order)
}

fn concat(node: &mut Node) -> Imported {
    let axis = node.int("axis")?.ok_or("attribute axis is missing")?;
    let parts = (0..node.inputs.len().max(1)).map(|index| node.input(index)).collect::<Imported<Vec<_>>>()?;
    join(node, parts, axis)
}

/// Joins at least one tensor along `axis`.
pub(super) fn join(node: &mut Node, mut parts: Vec<Value>, axis: i64) -> Imported {
    let first = parts.iter().find(|part| !node.shape(part).contains(&0)).unwrap_or(&parts[0]);
    let mut shape = node.shape(first);
    let axis = place("attribute axis", axis, shape.len())?;
    parts.retain(|part| !node.shape(part).contains(&0));
    let agrees = |other: Vec<usize>| {
        other.len() == shape.len() && (0..shape.len()).all(|at| at == axis || other[at] == shape[at])
    };
    fits!(parts.iter().all(|part| agrees(node.shape(part))), "its inputs differ in more than axis {axis}");
    let constants = parts.iter().map(|part| if let Value::Constant(tensor) = part { Some(tensor) } else { None });
    let Some(constants) = constants.collect::<Option<Vec<&Tensor>>>() else {
        return node.push(Concat { axis }, &parts.iter().collect::<Vec<_>>());
    };
    let element = constants.first().map_or(node.element, |part| part.element);
    require!(constants.iter().all(|part| part.element == element), "its inputs differ in type");
    shape[axis] = constants.iter().map(|part| part.shape[axis]).sum();
    node.spend(extent(&shape)?)?;
    let words: Vec<&[u64]> = constants.iter().map(|part| &part.words[..]).collect();
    Ok(Value::Constant(Tensor::new(&shape, element, interleave(&words, shape[..axis].iter().product()))))
}

/// Cuts each of the `parts` into as many `runs`, and takes a run from each in turn.
pub(in crate::onnx) fn interleave<T: Copy>(parts: &[&[T]], runs: usize) -> Vec<T> {
    let run = |at: usize| parts.iter().flat_map(move |part| &part[at * (part.len() / runs)..][..part.len() / runs]);
    (0..runs).flat_map(run).copied().collect()
}

fn slice(node: &mut Node) -> Imported {
    let starts = node.ints_or_input("starts", 1)?.ok_or("starts is missing")?;
    let ends = node.ints_or_input("ends", 2)?.ok_or("ends is missing")?;
    let list = node.ints_or_input("axes", 3)?.unwrap_or((0..starts.len() as i64).collect());
    let steps = node.optional_constant(4)?.map_or(vec![1; starts.len()], |steps| steps.integers());
    require!(
        [ends.len(), list.len(), steps.len()] == [starts.len(); 3],
        "starts, ends, axes and steps differ in length"
    );
    require!(!steps.contains(&0), "a step is zero");
    let x = node.input(0)?;
    let shape = node.shape(&x);
    let mut select = Select::all(&shape);
    for (at, axis) in axes("axes", &list, shape.len())?.into_iter().enumerate() {
        let length = shape[axis] as i64;
        let step = steps[at];
        // Exporters write an open end as one of the largest integers, which onnxruntime reads so in both directions.
        let is_open = |index: i64| index.unsigned_abs() >= i32::MAX as u64;
        let end = if step < 0 && [i32::MAX.into(), i64::MAX].contains(&ends[at]) { i64::MIN } else { ends[at] };
        if [starts[at], end].iter().any(|&index| !is_open(index) && index.abs() > length) {
            node.note_threshold(&[length as u64]);
        }
        let [start, end] = [starts[at], end].map(|index| if index < 0 { index.saturating_add(length) } else { index });
        let (start, end) =
            if step > 0 { (start.max(0), end.min(length)) } else { (start.max(0).min(length - 1), end.max(-1)) };
        let positions = std::iter::successors(Some(start), |at| at.checked_add(step));
        select.pick(
            axis,
            positions.take_while(|&at| if step > 0 { at < end } else { at > end }).map(|at| Some(at as usize)),
        );
    }
    node.select(&x, select)
}

fn pad(node: &mut Node) -> Imported {
    let mode = node.text("mode")?.unwrap_or("constant".into());
    let source: fn(i64, i64) -> i64 = match &mode[..] {
        "constant" => |at, _| at,
        "edge" => |at, length| at.clamp(0, length - 1),
        "wrap" => |at, length| at.rem_euclid(length),
        "reflect" => |at, length| length - 1 - (at.rem_euclid((2 * length - 2).max(1)) - (length - 1)).abs(),
        _ => return Err(format!("attribute mode = {mode:?} is not supported").into()),
    };
    let pads = node.ints_or_input("pads", 1)?.ok_or("pads is missing")?;
    let filling = node.float("value")?.map(Tensor::scalar).or(node.optional_constant(2)?);
    let filling = filling.filter(|filling| mode == "constant" && filling.len() > 0 && filling.number(0).is_true());
    let x = node.input(0)?;
    let mut shape = node.shape(&x);
    let list = node.optional_constant(3)?.map_or((0..shape.len() as i64).collect(), |list| list.integers());
    let padded = axes("axes", &list, shape.len())?;
    require!(pads.len() == 2 * padded.len(), "pads has {} values for {} axes", pads.len(), padded.len());
    require!(pads.iter().all(|pad| pad.unsigned_abs() <= MAX_TENSOR as u64), "pads = {pads:?} is out of range");
    let mut select = Select::all(&shape);
    for (at, axis) in padded.into_iter().enumerate() {
        // Negative pads crop first.
        let (before, after) = (pads[at], pads[pads.len() / 2 + at]);
        let (first, kept) = ((-before).max(0), shape[axis] as i64 + before.min(0) + after.min(0));
        require!(kept > 0, "pads = {pads:?} leaves nothing of axis {axis}");
        let places = -before.max(0)..kept + after.max(0);
        shape[axis] = (places.end - places.start) as usize;
        count(&shape)?;
        select.pick(
            axis,
            places.map(|at| source(at, kept)).map(|at| (0..kept).contains(&at).then(|| (first + at) as usize)),
        );
    }
    let Some(filling) = filling else { return node.select(&x, select) };
    node.spend(extent(&shape)?)?;
    let border = select.indices().into_iter().map(|index| if index == u32::MAX { filling.words[0] } else { 0 });
    let border = Value::Constant(Tensor::new(&shape, filling.element, border.collect()));
    let inside = node.select(&x, select)?;
    super::arithmetic::add(node, &inside, &border)
}

fn gather(node: &mut Node) -> Imported {
    let (axis, indices, x) = (node.int("axis")?.unwrap_or(0), node.constant(1)?, node.input(0)?);
    let shape = node.shape(&x);
    let axis = place("attribute axis", axis, shape.len())?;
    let positions = indices.integers().into_iter().map(|index| place("an index", index, shape[axis]).map(Some));
    let mut select = Select::all(&shape);
    select.pick(axis, positions.collect::<Imported<Vec<_>>>()?.into_iter());
    let picked = node.select(&x, select)?;
    node.reshape(&picked, &[&shape[..axis], &indices.shape, &shape[axis + 1..]].concat())
}

fn expand(node: &mut Node) -> Imported {
    let (wanted, x) = (super::constants::lengths(&node.constant(1)?)?, node.input(0)?);
    node.broadcast(&x, &broadcast_shape(&node.shape(&x), &wanted)?)
}

fn choose(node: &mut Node) -> Imported {
    let [mask, a, b] = [node.constant(0)?, node.constant(1)?, node.constant(2)?];
    super::fold::fold(node, a.element, [&mask, &a, &b], |[mask, a, b]| Ok(if mask.is_true() { a } else { b }))
        .map(Value::Constant)
}
