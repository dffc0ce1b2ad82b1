//! One ONNX node as its importer sees it: typed attributes and inputs.

use std::{collections::HashSet, path::Path, sync::Arc};

use strnn_model::{
    graph::{Draft, Label},
    interface::{Pick, Softmax},
};
use strnn_mpc::error::require;

use super::{element::DataType, fingerprint::mix, proto, tensor::Tensor};

/// What an ONNX tensor has become.
#[derive(Clone)]
pub(super) enum Value {
    Constant(Tensor),
    /// A node of the draft.
    Secret(usize),
    /// A node to which the client will apply a softmax. If a layer reads it, the parties do that under this label.
    Finished(usize, Softmax, Arc<Label>),
    /// Like `Finished`, but quantised with this scale and zero point, which clip nothing.
    Quantised(usize, Softmax, Arc<Label>, [f64; 2]),
    /// A node plus constants that are zero or mask a score, which the softmax that follows must skip.
    Masked(usize, Tensor),
    /// A node of scores, from which the client will pick classes in this shape. It can only be reshaped or looked up.
    Picked(usize, Pick, Vec<usize>),
    /// A node within a border of infinities. No share can hold those, so the MaxPool that follows must skip them.
    Bordered(usize, Border),
}

/// Padding with an infinite value.
#[derive(Clone)]
pub(super) struct Border {
    /// Its width before and after each axis.
    pub(super) widths: Vec<[usize; 2]>,
    pub(super) is_negative: bool,
}

/// Why a node was not imported.
pub(super) enum Problem {
    Refused(String),
    /// The shapes of its inputs contradict each other or the node, so no runtime could evaluate it.
    Misfit(String),
    /// One of its inputs was not.
    Blocked,
}

impl<Text: Into<String>> From<Text> for Problem {
    fn from(why: Text) -> Self {
        Self::Refused(why.into())
    }
}

/// Returns [`Problem::Misfit`] unless the condition holds.
macro_rules! fits {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            return Err($crate::node::Problem::Misfit(format!($($message)+)));
        }
    };
}
pub(super) use fits;

pub(super) type Imported<T = Value> = Result<T, Problem>;

/// Importers check attributes before they ask for inputs, so that a blocked node's own faults are reported too.
pub(super) struct Node<'a> {
    pub(super) proto: &'a proto::Node,
    pub(super) label: Label,
    pub(super) opset: i64,
    /// `None` where an input is blocked or left out.
    pub(super) inputs: Vec<Option<Value>>,
    /// Whether each input is there, as an optional one need not be.
    pub(super) given: Vec<bool>,
    /// The tensors that a node or an output reads.
    pub(super) read: &'a HashSet<&'a str>,
    /// The type of each input that depends on the model's input, even where it is blocked.
    pub(super) secrets: Vec<Option<DataType>>,
    /// The type of the outputs that are secret. It begins as that of the first secret input.
    pub(super) element: DataType,
    /// Whether its output is on its way into a softmax.
    pub(super) gives_scores: bool,
    /// Whether its quantised result counts as an activation, even if it is constant.
    pub(super) gives_activation: bool,
    /// Where an importer leaves the outputs after the first.
    pub(super) further_outputs: Vec<Value>,
    pub(super) draft: &'a mut Draft,
    pub(super) file: Option<&'a Path>,
    /// How many more constant values may be made or copied.
    pub(super) allowance: &'a mut usize,
    pub(super) thresholds: &'a mut u64,
}

impl<'a> Node<'a> {
    fn attribute(&self, name: &str, kind: i32) -> Imported<Option<&'a proto::Attribute>> {
        let found = self.proto.attribute.iter().find(|attribute| attribute.name == name);
        // The oldest files leave the type out.
        require!(found.is_none_or(|found| [0, kind].contains(&found.kind)), "attribute {name} has the wrong type");
        Ok(found)
    }

    pub(super) fn float(&self, name: &str) -> Imported<Option<f64>> {
        Ok(self.attribute(name, 1)?.map(|attribute| attribute.f.into()))
    }

    pub(super) fn int(&self, name: &str) -> Imported<Option<i64>> {
        Ok(self.attribute(name, 2)?.map(|attribute| attribute.i))
    }

    pub(super) fn flag(&self, name: &str, default: bool) -> Imported<bool> {
        match self.int(name)? {
            None => Ok(default),
            Some(value @ (0 | 1)) => Ok(value == 1),
            Some(value) => Err(format!("attribute {name} = {value} must be 0 or 1").into()),
        }
    }

    pub(super) fn text(&self, name: &str) -> Imported<Option<String>> {
        Ok(self.attribute(name, 3)?.map(|attribute| String::from_utf8_lossy(&attribute.s).into()))
    }

    pub(super) fn tensor(&mut self, name: &str) -> Imported<Option<Tensor>> {
        let stored = self.attribute(name, 4)?.and_then(|attribute| attribute.t.as_deref());
        let tensor = stored.map(|stored| Tensor::read(stored, self.file, *self.allowance)).transpose()?;
        self.spend(tensor.as_ref().map_or(0, |tensor| tensor.len()))?;
        Ok(tensor)
    }

    pub(super) fn floats(&self, name: &str) -> Imported<Option<Vec<f64>>> {
        Ok(self.attribute(name, 6)?.map(|attribute| attribute.floats.iter().map(|&value| value.into()).collect()))
    }

    pub(super) fn ints(&self, name: &str) -> Imported<Option<Vec<i64>>> {
        Ok(self.attribute(name, 7)?.map(|attribute| attribute.ints.clone()))
    }

    /// A list that older opsets give as an attribute and newer ones as an input.
    pub(super) fn ints_or_input(&self, name: &str, input: usize) -> Imported<Option<Vec<i64>>> {
        let attribute = self.ints(name)?;
        require!(attribute.is_none() || !self.has_input(input), "{name} is given as an attribute and as an input");
        Ok(attribute.or(self.optional_constant(input)?.map(|list| list.integers())))
    }

    pub(super) fn has_input(&self, index: usize) -> bool {
        self.given.get(index).is_some_and(|&given| given)
    }

    pub(super) fn is_output_read(&self, index: usize) -> bool {
        self.proto.output.get(index).is_some_and(|name| self.read.contains(&name[..]))
    }

    /// Gives the node other inputs, so that another operator's importer can go on with it. Secrets count as floats.
    pub(super) fn replace_inputs(&mut self, inputs: Vec<Option<Value>>) {
        let is_secret = |input: &Option<Value>| !matches!(input, None | Some(Value::Constant(_)));
        self.secrets = inputs.iter().map(|input| is_secret(input).then_some(DataType::Float)).collect();
        self.given = inputs.iter().map(Option::is_some).collect();
        self.inputs = inputs;
    }

    pub(super) fn input(&self, index: usize) -> Imported {
        require!(self.has_input(index), "input {index} is missing");
        self.inputs[index].clone().ok_or(Problem::Blocked)
    }

    /// Whether an input depends on the model's input. This is known even where it is blocked.
    pub(super) fn is_secret(&self, index: usize) -> bool {
        matches!(self.secrets.get(index), Some(Some(_)))
    }

    pub(super) fn input_type(&self, index: usize) -> Imported<DataType> {
        match self.input(index)? {
            Value::Constant(tensor) => Ok(tensor.element),
            _ => self.secrets[index].ok_or(Problem::Blocked),
        }
    }

    pub(super) fn constant(&self, index: usize) -> Imported<Tensor> {
        match self.input(index) {
            Ok(Value::Constant(tensor)) => Ok(tensor),
            Err(problem) if !self.is_secret(index) => Err(problem),
            _ => Err(format!("its input {index} must be a constant, but depends on the model's input").into()),
        }
    }

    pub(super) fn optional_constant(&self, index: usize) -> Imported<Option<Tensor>> {
        self.has_input(index).then(|| self.constant(index)).transpose()
    }

    pub(super) fn shape(&self, value: &Value) -> Vec<usize> {
        match value {
            Value::Constant(tensor) => tensor.shape.clone(),
            Value::Secret(node) | Value::Finished(node, ..) | Value::Quantised(node, ..) | Value::Masked(node, _) => {
                self.draft.nodes()[*node].shape.clone()
            }
            Value::Picked(.., shape) => shape.clone(),
            Value::Bordered(node, border) => {
                let axes = self.draft.nodes()[*node].shape.iter().zip(&border.widths);
                axes.map(|(length, [before, after])| before + length + after).collect()
            }
        }
    }

    /// Charges for `values` more constants, so that a small file cannot unfold into a huge one.
    pub(super) fn spend(&mut self, values: usize) -> Imported<()> {
        let left = self.allowance.checked_sub(values);
        *self.allowance = left.ok_or("the model's constants unfold to more than the limit for a file of its size")?;
        Ok(())
    }

    /// Records numbers that were compared or rounded. If they follow the size of the batch, then a model that treats
    /// the members of a small batch alike may still treat those of a large one otherwise.
    pub(super) fn note_threshold(&mut self, words: &[u64]) {
        *self.thresholds = words.iter().fold(*self.thresholds, |hash, &word| mix(hash, word));
    }
}

/// The number of values of a constant, which unlike a secret may be empty or as large as a weight matrix.
pub(super) fn extent(shape: &[usize]) -> Imported<usize> {
    let bound = shape.iter().try_fold(1usize, |count, &length| count.checked_mul(length.max(1)));
    let within = shape.len() <= strnn_model::graph::MAX_RANK
        && bound.is_some_and(|bound| bound <= strnn_model::graph::MAX_WEIGHTS);
    require!(within, "a tensor of shape {shape:?} exceeds the limits");
    Ok(shape.iter().product())
}

/// Counts a negative `index` from the end of `length` places.
pub(super) fn place(what: &str, index: i64, length: usize) -> Imported<usize> {
    let from_start = if index < 0 { index.saturating_add(length as i64) } else { index };
    require!((0..length as i64).contains(&from_start), "{what} = {index} is out of range");
    Ok(from_start as usize)
}

/// Distinct axes of a tensor of `rank`.
pub(super) fn axes(what: &str, list: &[i64], rank: usize) -> Imported<Vec<usize>> {
    require!(list.len() <= rank, "{what} names more than the {rank} axes that there are");
    let axes = list.iter().map(|&axis| place(what, axis, rank)).collect::<Imported<Vec<_>>>()?;
    require!((1..axes.len()).all(|at| !axes[..at].contains(&axes[at])), "{what} = {list:?} repeats an axis");
    Ok(axes)
}
