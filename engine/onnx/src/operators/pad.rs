//! Pad, with any value or from the tensor's own edges.

use strnn_model::graph::{MAX_TENSOR, Select, count};
use strnn_mpc::error::require;

use super::{Operator, activation::UNBOUNDED};
use crate::{
    node::{Border, Imported, Node, Value, axes, extent},
    tensor::Tensor,
};

pub(super) const OPERATORS: &[Operator] = &[Operator::new("Pad", 4, pad)
    .with(&["mode", "pads", "value"])
    .note("constant pads; an infinite value only before a MaxPool")
    .moves()];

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
    let infinity = filling.as_ref().map(|filling| filling.number(0).float()).filter(|value| value.abs() >= UNBOUNDED);
    let mut border = infinity
        .filter(|_| node.is_secret(0))
        .map(|value| Border { widths: vec![[0, 0]; shape.len()], is_negative: value < 0.0 });
    let mut select = Select::all(&shape);
    for (at, axis) in padded.into_iter().enumerate() {
        // Negative pads crop first.
        let [before, after] = [pads[at], pads[pads.len() / 2 + at]];
        let first = (-before).max(0);
        let kept = shape[axis] as i64 + before.min(0) + after.min(0);
        require!(kept > 0, "pads = {pads:?} leaves nothing of axis {axis}");
        let mut places = -before.max(0)..kept + after.max(0);
        shape[axis] = (places.end - places.start) as usize;
        count(&shape)?;
        node.spend(shape[axis])?;
        if let Some(border) = &mut border {
            border.widths[axis] = [before, after].map(|width| width.max(0) as usize);
            places = 0..kept;
        }
        select.pick(
            axis,
            places.map(|at| source(at, kept)).map(|at| (0..kept).contains(&at).then(|| (first + at) as usize)),
        );
    }
    if let Some(border) = border {
        let inside = node.select(&x, select)?;
        let is_empty = border.widths.iter().all(|widths| *widths == [0, 0]);
        return Ok(if is_empty { inside } else { Value::Bordered(node.secret(&inside)?, border) });
    }
    let Some(filling) = filling else { return node.select(&x, select) };
    node.spend(extent(&shape)?)?;
    let border = select.indices().into_iter().map(|index| if index == u32::MAX { filling.words[0] } else { 0 });
    let border = Value::Constant(Tensor::new(&shape, filling.element, border.collect()));
    let inside = node.select(&x, select)?;
    super::arithmetic::add(node, &inside, &border)
}
