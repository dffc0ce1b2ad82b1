//! Operators that move values about, on constants and on secrets alike.

use strnn_model::graph::{MAX_TENSOR, Select, broadcast_shape, kinds::Concat};
use strnn_mpc::error::require;

use super::{MANY, Operator};
use crate::{
    node::{Imported, Node, Value, axes, extent, fits, place},
    tensor::Tensor,
};

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("Transpose", 1, transpose).with(&["perm"]).moves(),
    Operator::new("Concat", MANY, concat).with(&["axis"]).moves(),
    Operator::new("Slice", 5, slice).with(&["axes", "ends", "starts"]).note("constant bounds").moves(),
    Operator::new("Split", 2, split)
        .with(&["axis", "num_outputs", "split"])
        .outputs(MANY)
        .note("constant sizes")
        .moves(),
    Operator::new("Tile", 2, tile).note("constant repeats").moves(),
    Operator::new("DepthToSpace", 1, |node| shuffle(node, true)).with(&["blocksize", "mode"]).moves(),
    Operator::new("SpaceToDepth", 1, |node| shuffle(node, false)).with(&["blocksize", "mode"]).moves(),
    Operator::new("Expand", 2, expand).note("constant shape").moves(),
];

fn transpose(node: &mut Node) -> Imported {
    let order = node.ints("perm")?;
    let x = node.input(0)?;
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
pub(crate) fn interleave<T: Copy>(parts: &[&[T]], runs: usize) -> Vec<T> {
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

fn expand(node: &mut Node) -> Imported {
    let wanted = super::constants::lengths(&node.constant(1)?)?;
    let x = node.input(0)?;
    node.broadcast(&x, &broadcast_shape(&node.shape(&x), &wanted)?)
}

fn split(node: &mut Node) -> Imported {
    let axis = node.int("axis")?.unwrap_or(0);
    let parts = node.proto.output.len();
    require!((1..=MANY).contains(&parts), "it has {parts} outputs");
    let stated = node.int("num_outputs")?;
    require!(stated.is_none_or(|stated| stated == parts as i64), "attribute num_outputs contradicts its outputs");
    let sizes = node.ints_or_input("split", 1)?.filter(|sizes| !sizes.is_empty());
    let x = node.input(0)?;
    let shape = node.shape(&x);
    let axis = place("attribute axis", axis, shape.len())?;
    let length = shape[axis];
    let sizes: Vec<usize> = match sizes {
        Some(sizes) => sizes.into_iter().map(|size| usize::try_from(size).unwrap_or(usize::MAX)).collect(),
        None => {
            fits!(
                stated.is_some() || length.is_multiple_of(parts),
                "it cannot split {length} into {parts} equal parts"
            );
            let size = length.div_ceil(parts);
            (0..parts).map(|part| size.min(length.saturating_sub(part * size))).collect()
        }
    };
    let total = sizes.iter().copied().fold(0, usize::saturating_add);
    fits!(sizes.len() == parts && total == length, "its sizes do not split {length} into {parts} parts");
    let all = Select::all(&shape);
    let mut start = 0;
    for size in sizes {
        let own =
            |(at, steps): (usize, &Vec<_>)| if at == axis { steps[start..][..size].to_vec() } else { steps.clone() };
        let select = Select(all.0.iter().enumerate().map(own).collect());
        node.spend(select.shape().iter().sum())?;
        let part = node.select(&x, select)?;
        node.further_outputs.push(part);
        start += size;
    }
    Ok(node.further_outputs.remove(0))
}

fn tile(node: &mut Node) -> Imported {
    let repeats = super::constants::lengths(&node.constant(1)?)?;
    let x = node.input(0)?;
    let shape = node.shape(&x);
    require!(repeats.len() == shape.len(), "it has {} repeats for {} axes", repeats.len(), shape.len());
    let tiled: Vec<usize> = shape.iter().zip(&repeats).map(|(length, times)| length.saturating_mul(*times)).collect();
    extent(&tiled)?;
    node.spend(tiled.iter().sum())?;
    let mut select = Select::all(&shape);
    for (axis, &length) in tiled.iter().enumerate() {
        select.pick(axis, (0..length).map(|at| Some(at % shape[axis])));
    }
    node.select(&x, select)
}

/// DepthToSpace, or its inverse SpaceToDepth.
fn shuffle(node: &mut Node, to_space: bool) -> Imported {
    let side = node.int("blocksize")?.ok_or("attribute blocksize is missing")?;
    require!((1..=MAX_TENSOR as i64).contains(&side), "attribute blocksize = {side} is out of range");
    let side = side as usize;
    // The axes of the deep tensor, as places in [image, channel, row, row in a block, column, column in a block].
    let deep_axes = match node.text("mode")?.as_deref() {
        None | Some("DCR") => [0, 3, 5, 1, 2, 4],
        Some("CRD") => [0, 1, 3, 5, 2, 4],
        Some(other) => return Err(format!("attribute mode = {other:?} is not supported").into()),
    };
    let x = node.input(0)?;
    let shape = node.shape(&x);
    let &[images, channels, height, width] = &shape[..] else { return Err("its input must have four axes".into()) };
    let area = side * side;
    if to_space {
        fits!(channels.is_multiple_of(area), "its {channels} channels do not fill blocks of {side} by {side}");
        let wide = [images, channels / area, height, side, width, side];
        let x = node.reshape(&x, &deep_axes.map(|axis| wide[axis]))?;
        let mut order = [0, 1, 2, 3, 4, 5];
        order.sort_by_key(|&place| deep_axes[place]);
        let y = node.transpose(&x, &order)?;
        node.reshape(&y, &[images, channels / area, height * side, width * side])
    } else {
        fits!(height.is_multiple_of(side) && width.is_multiple_of(side), "blocks of {side} do not tile {shape:?}");
        let x = node.reshape(&x, &[images, channels, height / side, side, width / side, side])?;
        let y = node.transpose(&x, &deep_axes)?;
        node.reshape(&y, &[images, channels * area, height / side, width / side])
    }
}
