//! The Gather and Scatter family, whose indices must be constants.

use strnn_model::graph::Select;
use strnn_mpc::error::require;

use super::{
    Operator,
    arithmetic::{add, extremum, mul},
    indexing::join,
    winner::look_up,
};
use crate::{
    element::Number,
    node::{Imported, Node, Value, extent, fits, place},
    tensor::Tensor,
};

const INDICES: &str = "constant indices";
/// The most updates that a reduction may bring to one place, as each takes layers of its own.
const MAX_UPDATES: usize = 64;

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("Gather", 2, |node| gather(node, node.int("axis")?.unwrap_or(0)))
        .with(&["axis"])
        .note(INDICES)
        .moves(),
    Operator::new("GatherElements", 2, |node| gather_places(node, elements)).with(&["axis"]).note(INDICES).moves(),
    Operator::new("GatherND", 2, |node| gather_places(node, slices)).with(&["batch_dims"]).note(INDICES).moves(),
    Operator::new("Scatter", 3, |node| scatter(node, elements)).with(&["axis"]).note(INDICES).moves(),
    Operator::new("ScatterElements", 3, |node| scatter(node, elements))
        .with(&["axis", "reduction"])
        .note(INDICES)
        .moves(),
    Operator::new("ScatterND", 3, |node| scatter(node, slices)).with(&["reduction"]).note(INDICES).moves(),
];

/// The flat places in a tensor that some indices name, in the shape of what is read from or written to them.
struct Places {
    shape: Vec<usize>,
    flat: Vec<usize>,
}

/// Reads indices into a tensor of the given shape.
type Addressing = fn(&mut Node, &Tensor, &[usize]) -> Imported<Places>;

fn indices(node: &Node) -> Imported<Tensor> {
    require!(
        !node.is_secret(1),
        "it looks up positions that depend on the input, as a table of token embeddings does; look them up on the \
         client, and export the model from the vectors on"
    );
    node.constant(1)
}

pub(super) fn gather(node: &mut Node, axis: i64) -> Imported {
    if let Ok(Value::Picked(scores, pick, shape)) = node.input(1) {
        return look_up(node, &node.constant(0)?, scores, pick, shape);
    }
    let indices = indices(node)?;
    let x = node.input(0)?;
    let shape = node.shape(&x);
    let axis = place("attribute axis", axis, shape.len())?;
    let positions = indices.integers().into_iter().map(|index| place("an index", index, shape[axis]).map(Some));
    let mut select = Select::all(&shape);
    select.pick(axis, positions.collect::<Imported<Vec<_>>>()?.into_iter());
    let picked = node.select(&x, select)?;
    node.reshape(&picked, &[&shape[..axis], &indices.shape, &shape[axis + 1..]].concat())
}

/// Each index gives one value's position along `axis`. Along the other axes it has the index's own.
fn elements(node: &mut Node, indices: &Tensor, shape: &[usize]) -> Imported<Places> {
    let axis = place("attribute axis", node.int("axis")?.unwrap_or(0), shape.len())?;
    let is_within = |at: usize| at == axis || indices.shape[at] <= shape[at];
    let is_within = indices.shape.len() == shape.len() && (0..shape.len()).all(is_within);
    fits!(is_within, "its indices {:?} do not fit {shape:?}", indices.shape);
    node.spend(indices.len())?;
    let mut starts = Select::all(shape);
    starts.0.iter_mut().zip(&indices.shape).for_each(|(steps, &length)| steps.truncate(length));
    starts.0[axis] = vec![Some(0); indices.shape[axis]];
    let stride: usize = shape[axis + 1..].iter().product();
    let flat = |(start, index): (u32, i64)| Ok(start as usize + stride * place("an index", index, shape[axis])?);
    let flat = starts.indices().into_iter().zip(indices.integers()).map(flat).collect::<Imported<_>>()?;
    Ok(Places { shape: indices.shape.clone(), flat })
}

/// Each row of indices gives the positions along the first axes after `batch_dims`, and so names a slice.
fn slices(node: &mut Node, indices: &Tensor, shape: &[usize]) -> Imported<Places> {
    let (&depth, rows) = indices.shape.split_last().ok_or("its indices have no axes")?;
    let shared = place("attribute batch_dims", node.int("batch_dims")?.unwrap_or(0), indices.shape.len())?;
    let is_within = shared + depth <= shape.len() && rows[..shared] == shape[..shared];
    fits!(is_within, "its indices {:?} do not fit {shape:?}", indices.shape);
    let (lengths, slice) = shape[shared..].split_at(depth);
    let result = [rows, slice].concat();
    node.spend(extent(&result)?.max(extent(rows)?))?;
    let run: usize = slice.iter().product();
    let rows_per_batch: usize = rows[shared..].iter().product();
    let indices = indices.integers();
    let mut flat = Vec::new();
    for row in 0..rows.iter().product() {
        let mut start = row / rows_per_batch;
        for (&index, &length) in indices[row * depth..].iter().zip(lengths) {
            start = start * length + place("an index", index, length)?;
        }
        flat.extend(start * run..(start + 1) * run);
    }
    Ok(Places { shape: result, flat })
}

fn gather_places(node: &mut Node, addressing: Addressing) -> Imported {
    let indices = indices(node)?;
    let x = node.input(0)?;
    let places = addressing(node, &indices, &node.shape(&x))?;
    let picked = node.select(&x, Select(vec![places.flat.into_iter().map(Some).collect()]))?;
    node.reshape(&picked, &places.shape)
}

fn scatter(node: &mut Node, addressing: Addressing) -> Imported {
    let reduction = node.text("reduction")?.unwrap_or("none".into());
    let combine: fn(&mut Node, &Value, &Value) -> Imported = match &reduction[..] {
        "none" => |_, _, new| Ok(new.clone()),
        "add" => add,
        "mul" => mul,
        "max" => |node, old, new| extremum(node, true, old, new),
        "min" => |node, old, new| extremum(node, false, old, new),
        _ => return Err(format!("attribute reduction = {reduction:?} is not supported").into()),
    };
    let indices = indices(node)?;
    let x = node.input(0)?;
    let updates = node.input(2)?;
    let wraps = !node.element.is_float() && (node.is_secret(0) || node.is_secret(2));
    require!(reduction == "none" || !wraps, "it computes on a secret of type {}", node.element.name());
    let shape = node.shape(&x);
    let size = extent(&shape)?;
    let places = addressing(node, &indices, &shape)?;
    fits!(node.shape(&updates) == places.shape, "its updates must have the shape {:?}", places.shape);
    let mut x = node.reshape(&x, &[size])?;
    let updates = node.reshape(&updates, &[places.flat.len()])?;

    // Each pass brings at most one update to each place. Without a reduction, the last one wins.
    node.spend(size)?;
    let mut arrivals = vec![0; size];
    let mut passes: Vec<Vec<(usize, usize)>> = Vec::new();
    for (update, &target) in places.flat.iter().enumerate() {
        let pass = if reduction == "none" { 0 } else { arrivals[target] };
        require!(pass < MAX_UPDATES, "it updates one place more than the limit of {MAX_UPDATES} times");
        arrivals[target] += 1;
        passes.resize(passes.len().max(pass + 1), Vec::new());
        passes[pass].push((target, update));
    }
    for pass in passes {
        // A place without an update is combined with what leaves it as it is.
        let idle = match &reduction[..] {
            "add" | "mul" => {
                Value::Constant(Tensor::cast_from(&[1], node.element, [Number::from(reduction == "mul")])?)
            }
            _ => x.clone(),
        };
        let kept = node.shape(&idle)[0];
        node.spend(size)?;
        let mut sources: Vec<Option<usize>> = (0..size).map(|at| Some(at % kept)).collect();
        pass.into_iter().for_each(|(target, update)| sources[target] = Some(kept + update));
        let both = join(node, vec![idle, updates.clone()], 0)?;
        let new = node.select(&both, Select(vec![sources]))?;
        x = combine(node, &x, &new)?;
    }
    node.reshape(&x, &shape)
}
