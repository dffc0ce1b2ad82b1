//! Operators that make constants: out of nothing, out of shapes, or along an axis of other constants.

use strnn_model::graph::{MAX_RANK, MAX_WEIGHTS};
use strnn_mpc::error::require;

use super::{Operator, fold::FOLDED};
use crate::{
    element::{DataType, Number},
    node::{Imported, Node, Value, extent, place},
    tensor::Tensor,
};

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("Constant", 0, constant).with(&["value", "value_float", "value_floats", "value_int", "value_ints"]),
    Operator::new("Shape", 1, shape).with(&["end", "start"]).moves(),
    Operator::new("Size", 1, size).moves(),
    Operator::new("ConstantOfShape", 1, constant_of_shape).with(&["value"]),
    Operator::new("Range", 3, range).with(&["stash_type"]).note(FOLDED),
    Operator::new("NonZero", 1, non_zero).note(FOLDED),
    Operator::new("CumSum", 2, cumulative_sum).with(&["exclusive", "reverse"]).note(FOLDED),
];

/// A constant read as a shape.
pub(super) fn lengths(list: &Tensor) -> Imported<Vec<usize>> {
    require!(list.len() <= MAX_RANK, "its shape has {} axes, and the limit is {MAX_RANK}", list.len());
    let lengths = list.integers().into_iter().map(usize::try_from);
    Ok(lengths.collect::<Result<_, _>>().map_err(|_| "its shape has a negative length")?)
}

/// An input that must be one constant number.
pub(super) fn single(node: &Node, index: usize) -> Imported<Tensor> {
    let tensor = node.constant(index)?;
    require!(tensor.len() == 1, "its input {index} must be one number");
    Ok(tensor)
}

fn constant(node: &mut Node) -> Imported {
    let floats = |shape: &[usize], values| Tensor { element: DataType::Float, ..Tensor::doubles(shape, values) };
    let forms = [
        node.tensor("value")?,
        node.float("value_float")?.map(|value| floats(&[], vec![value])),
        node.floats("value_floats")?.map(|values| floats(&[values.len()], values)),
        node.int("value_int")?.map(|value| Tensor::int64(&[], vec![value])),
        node.ints("value_ints")?.map(|values| Tensor::int64(&[values.len()], values)),
    ];
    require!(node.proto.attribute.len() == 1, "it must have exactly one value");
    Ok(Value::Constant(forms.into_iter().flatten().next().ok_or("its value is missing")?))
}

fn shape(node: &mut Node) -> Imported {
    let start = node.int("start")?.unwrap_or(0);
    let end = node.int("end")?.unwrap_or(i64::MAX);
    let shape = node.shape(&node.input(0)?);
    let rank = shape.len() as i64;
    let [start, end] =
        [start, end].map(|axis| if axis < 0 { axis.saturating_add(rank) } else { axis }.clamp(0, rank) as usize);
    let lengths: Vec<i64> = shape[start..end.max(start)].iter().map(|&length| length as i64).collect();
    Ok(Value::Constant(Tensor::int64(&[lengths.len()], lengths)))
}

fn size(node: &mut Node) -> Imported {
    let size: usize = node.shape(&node.input(0)?).iter().product();
    Ok(Value::Constant(Tensor::int64(&[], vec![size as i64])))
}

fn constant_of_shape(node: &mut Node) -> Imported {
    let value = node.tensor("value")?.unwrap_or(Tensor::new(&[], DataType::Float, vec![0]));
    require!(value.len() == 1, "attribute value must be one number");
    let shape = lengths(&node.constant(0)?)?;
    node.spend(extent(&shape)?)?;
    Ok(Value::Constant(Tensor::new(&shape, value.element, value.words.repeat(extent(&shape)?))))
}

/// Each value is the one before it plus the step, as in onnxruntime, so rounding errors add up alike.
fn range(node: &mut Node) -> Imported {
    require!(node.int("stash_type")?.is_none_or(|code| code == 1), "attribute stash_type must be 1");
    let element = single(node, 0)?.element;
    let start = single(node, 0)?.number(0);
    let limit = single(node, 1)?.number(0);
    let step = single(node, 2)?.number(0);
    require!(step.is_true(), "its step is zero");
    let length = (limit.minus(start).float() / step.float()).ceil();
    require!(length <= MAX_WEIGHTS as f64, "its length exceeds the limit of {MAX_WEIGHTS} values");
    let length = length as usize;
    node.spend(length)?;
    let running = if element.is_float() && element.bytes() < 4 { DataType::Float } else { element };
    let next = |&last: &Number| running.word(last.plus(step)).ok().map(|word| running.number(word));
    let range = Tensor::cast_from(&[length], element, std::iter::successors(Some(start), next).take(length))?;
    require!(range.len() == length, "its values do not fit the type {}", element.name());
    Ok(Value::Constant(range))
}

/// Before there was Range, exporters counted with this.
fn non_zero(node: &mut Node) -> Imported {
    let x = node.constant(0)?;
    require!(!x.shape.is_empty(), "its input has no axes");
    node.spend(x.shape.len() * x.len())?;
    let places: Vec<usize> = (0..x.len()).filter(|&at| x.number(at).is_true()).collect();
    let along = |axis: usize| {
        let stride: usize = x.shape[axis + 1..].iter().product();
        let length = x.shape[axis];
        places.iter().map(move |at| (at / stride % length) as i64)
    };
    let indices = (0..x.shape.len()).flat_map(along).collect();
    Ok(Value::Constant(Tensor::int64(&[x.shape.len(), places.len()], indices)))
}

fn cumulative_sum(node: &mut Node) -> Imported {
    let is_exclusive = node.flag("exclusive", false)?;
    let is_reversed = node.flag("reverse", false)?;
    let x = node.constant(0)?;
    let axis = place("its axis", single(node, 1)?.integers()[0], x.shape.len())?;
    node.spend(x.len())?;
    let length = x.shape[axis];
    let stride: usize = x.shape[axis + 1..].iter().product();
    let mut words = vec![0; x.len()];
    for first in (0..x.len()).filter(|at| (at / stride).is_multiple_of(length)) {
        let mut sum = 0;
        for step in 0..length {
            let at = first + stride * if is_reversed { length - 1 - step } else { step };
            let next = x.element.word(x.element.number(sum).plus(x.number(at)))?;
            words[at] = if is_exclusive { sum } else { next };
            sum = next;
        }
    }
    Ok(Value::Constant(Tensor::new(&x.shape, x.element, words)))
}
