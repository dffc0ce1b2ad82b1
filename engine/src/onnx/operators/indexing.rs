//! Operators that move values about, on constants and on secrets alike.

use super::{MANY, Operator};
use crate::{
    error::require,
    graph::{MAX_TENSOR, Select, broadcast_shape, count, kinds::Concat},
    onnx::{
        node::{Imported, Node, Value, axes, extent, place},
        tensor::Tensor,
    },
};

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("Transpose", 1, transpose).with(&["perm"]).moves(),
    Operator::new("Concat", MANY, concat).with(&["axis"]).moves(),
    Operator::new("Slice", 5, slice).with(&["axes", "ends", "starts"]).note("constant bounds").moves(),
    Operator::new("Pad", 4, pad).with(&["mode", "pads", "value"]).note("constant pads").moves(),
    Operator::new("Gather", 2, gather).with(&["axis"]).note("constant indices").moves(),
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
    let (axis, first) = (node.int("axis")?.ok_or("attribute axis is missing")?, node.input(0)?);
    let mut shape = node.shape(&first);
    let axis = place("attribute axis", axis, shape.len())?;
    let mut parts = (0..node.inputs.len()).map(|index| node.input(index)).collect::<Imported<Vec<_>>>()?;
    parts.retain(|part| !node.shape(part).contains(&0));
    let constants = parts.iter().map(|part| if let Value::Constant(tensor) = part { Some(tensor) } else { None });
    let Some(constants) = constants.collect::<Option<Vec<&Tensor>>>() else {
        return node.push(Concat { axis }, &parts.iter().collect::<Vec<_>>());
    };
    let fits = |part: &&Tensor| {
        part.shape.len() == shape.len() && (0..shape.len()).all(|at| at == axis || part.shape[at] == shape[at])
    };
    require!(constants.iter().all(fits), "its inputs differ in more than axis {axis}");
    shape[axis] = constants.iter().map(|part| part.shape[axis]).sum();
    node.spend(extent(&shape)?)?;
    let outer: usize = shape[..axis].iter().product();
    let run = |at: usize| {
        constants
            .iter()
            .flat_map(move |part| &part.values[at * part.values.len() / outer..][..part.values.len() / outer])
    };
    let values = (0..outer).flat_map(run).copied().collect();
    Ok(Value::Constant(Tensor::new(&shape, values, constants.iter().all(|part| part.integer))))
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
        let (length, step) = (shape[axis] as i64, steps[at]);
        let [start, end] =
            [starts[at], ends[at]].map(|index| if index < 0 { index.saturating_add(length) } else { index });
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
    let filling = node
        .float("value")?
        .or(node.optional_constant(2)?.and_then(|value| value.values.first().copied()))
        .unwrap_or(0.0);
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
    if filling == 0.0 || mode != "constant" {
        return node.select(&x, select);
    }
    let border = select.indices().into_iter().map(|index| if index == u32::MAX { filling } else { 0.0 });
    let border = Value::Constant(Tensor::new(&shape, border.collect(), false));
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
