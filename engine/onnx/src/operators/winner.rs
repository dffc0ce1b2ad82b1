//! A final ArgMax or ArgMin, and the look-up of its class. The client applies both.

use strnn_model::interface::Pick;
use strnn_mpc::error::require;

use super::Operator;
use crate::{
    element::DataType,
    node::{Imported, Node, Value, fits, place},
    tensor::Tensor,
};

const ATTRIBUTES: &[&str] = &["axis", "keepdims", "select_last_index"];
const NOTE: &str = "last layer only";
/// A result is a single-precision number in some outputs, which holds every whole number up to this.
const LARGEST_CLASS: u64 = 1 << 24;

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("ArgMax", 1, |node| position(node, 1.0)).with(ATTRIBUTES).note(NOTE),
    Operator::new("ArgMin", 1, |node| position(node, -1.0)).with(ATTRIBUTES).note(NOTE),
];

/// The position of the greatest score, once all are multiplied by `sign`.
fn position(node: &mut Node, sign: f64) -> Imported {
    let axis = node.int("axis")?.unwrap_or(0);
    let keeps = node.flag("keepdims", true)?;
    let takes_last = node.flag("select_last_index", false)?;
    let scores = node.input(0)?;
    require!(node.is_secret(0), "it is not supported on constants");
    let mut shape = node.shape(&scores);
    let axis = place("attribute axis", axis, shape.len())?;
    let pick =
        Pick { length: shape[axis], stride: shape[axis + 1..].iter().product(), takes_last, classes: Vec::new() };
    let scores = match scores {
        // A softmax keeps the order within each of its rows.
        Value::Finished(inner, softmax, _) if (softmax.length, softmax.stride) == (pick.length, pick.stride) => {
            Value::Secret(inner)
        }
        other => other,
    };
    let scores = node.linear(&scores, sign, 0.0)?;
    shape.splice(axis..=axis, keeps.then_some(1));
    node.element = DataType::INT64;
    Ok(Value::Picked(node.secret(&scores)?, pick, shape))
}

/// The entry of `table` at each picked position. Every client gets the table, so it may hold only whole numbers.
pub(super) fn look_up(node: &mut Node, table: &Tensor, scores: usize, pick: Pick, shape: Vec<usize>) -> Imported {
    let entries = table.integers();
    let are_classes = !table.element.is_float() && entries.iter().all(|class| class.unsigned_abs() <= LARGEST_CLASS);
    require!(
        table.shape.len() == 1 && are_classes,
        "only a list of class numbers can be looked up; keep the scores as the output, and pick from those"
    );
    let positions = if pick.classes.is_empty() { (0..pick.length as i64).collect() } else { pick.classes.clone() };
    fits!(entries.len() >= pick.length, "it has {} classes for {} scores", entries.len(), pick.length);
    let classes = positions.into_iter().map(|position| Ok(entries[place("a class", position, entries.len())?]));
    node.element = table.element;
    Ok(Value::Picked(scores, Pick { classes: classes.collect::<Imported<_>>()?, ..pick }, shape))
}
