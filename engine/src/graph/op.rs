//! The kinds of layer, and the shapes that they accept and give.
//!
//! These types are stored in model files: add variants at the end, and change none.

use serde::{Deserialize, Serialize};

use super::{MAX_RANK, MAX_TENSOR, Select};
use crate::{error::require, kernel::Window};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Op {
    Input(Vec<usize>),
    /// On `[image][channel][row][column]`.
    Conv {
        window: Window,
        groups: usize,
        weights: Weights,
    },
    /// On the last axis.
    Dense(Weights),
    Affine(Affine),
    Add,
    Sub,
    /// Padding counts as zero.
    SumPool(Window),
    Reshape(Vec<usize>),
    Select(Select),
    Concat(usize),
    /// Changes no value. The planner inserts it to shed fraction bits.
    Rescale,
    Square,
    Mul,
    Relu,
    /// Padding is left out.
    MaxPool(Window),
    /// Of an input that is already clamped to ±16.
    Sigmoid,
}

/// One row of `matrix` and one `bias` for each filter or output.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Weights {
    pub(crate) matrix: Vec<f64>,
    pub(crate) bias: Vec<f64>,
}

impl Weights {
    pub(crate) fn columns(&self) -> usize {
        self.matrix.len() / self.bias.len()
    }

    fn check(&self, columns: usize) -> Result<(), String> {
        let (found, rows) = (self.matrix.len(), self.bias.len());
        require!(rows > 0 && rows.checked_mul(columns) == Some(found), "its {found} weights do not fit its input");
        check_finite(self.matrix.iter().chain(&self.bias))
    }
}

/// x · `scale` + `shift`. The constants have `shape`, which has the input's rank and is broadcast to it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Affine {
    pub(crate) shape: Vec<usize>,
    pub(crate) scale: Vec<f64>,
    pub(crate) shift: Vec<f64>,
}

impl Affine {
    /// The same map, with constants of the larger `shape`.
    pub(crate) fn broadcast(&self, shape: &[usize]) -> Self {
        let select = Select::broadcast(&self.shape, shape);
        Self { shape: shape.to_vec(), scale: select.apply(&self.scale), shift: select.apply(&self.shift) }
    }
}

impl Op {
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Input(_) => "Input",
            Self::Conv { .. } => "Conv",
            Self::Dense(_) => "Dense",
            Self::Affine(_) => "Affine",
            Self::Add => "Add",
            Self::Sub => "Sub",
            Self::SumPool(_) => "SumPool",
            Self::Reshape(_) => "Reshape",
            Self::Select(_) => "Select",
            Self::Concat(_) => "Concat",
            Self::Rescale => "Rescale",
            Self::Square => "Square",
            Self::Mul => "Mul",
            Self::Relu => "Relu",
            Self::MaxPool(_) => "MaxPool",
            Self::Sigmoid => "Sigmoid",
        }
    }

    /// The input values behind each output value.
    pub(crate) fn terms(&self) -> usize {
        match self {
            Self::Conv { weights, .. } | Self::Dense(weights) => weights.columns(),
            Self::SumPool([down, across]) | Self::MaxPool([down, across]) => down.size * across.size,
            _ => 1,
        }
    }

    /// The factors and the addends of a layer that has them, a row of factors to each addend.
    pub(crate) fn constants(&self) -> Option<(&[f64], &[f64])> {
        match self {
            Self::Conv { weights, .. } | Self::Dense(weights) => Some((&weights.matrix, &weights.bias)),
            Self::Affine(affine) => Some((&affine.scale, &affine.shift)),
            _ => None,
        }
    }

    pub(crate) fn constants_mut(&mut self) -> Option<[&mut Vec<f64>; 2]> {
        match self {
            Self::Conv { weights, .. } | Self::Dense(weights) => Some([&mut weights.matrix, &mut weights.bias]),
            Self::Affine(affine) => Some([&mut affine.scale, &mut affine.shift]),
            _ => None,
        }
    }

    pub(super) fn output_shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>, String> {
        match (self, inputs) {
            (Self::Input(shape), []) => Ok(shape.clone()),
            (Self::Conv { window, groups, weights }, &[x]) => {
                let mut shape = slide(window, x)?;
                let divides = *groups > 0 && x[1].is_multiple_of(*groups) && weights.bias.len().is_multiple_of(*groups);
                require!(divides, "its channels do not divide into {groups} groups");
                weights.check(x[1] / groups * window[0].size * window[1].size)?;
                shape[1] = weights.bias.len();
                Ok(shape)
            }
            (Self::Dense(weights), &[[leading @ .., last]]) => {
                weights.check(*last)?;
                Ok([leading, &[weights.bias.len()]].concat())
            }
            (Self::Affine(Affine { shape, scale, shift }), &[x]) => {
                let fits = shape.len() == x.len() && shape.iter().zip(x).all(|(own, x)| own == x || *own == 1);
                require!(fits && [scale.len(), shift.len()] == [count(shape)?; 2], "its constants do not fit {x:?}");
                check_finite(scale.iter().chain(shift))?;
                Ok(x.to_vec())
            }
            (Self::Add | Self::Sub | Self::Mul, &[x, y]) if x == y => Ok(x.to_vec()),
            (Self::Rescale | Self::Square | Self::Relu | Self::Sigmoid, &[x]) => Ok(x.to_vec()),
            (Self::SumPool(window), &[x]) => slide(window, x),
            (Self::MaxPool(window), &[x]) => {
                let shape = slide(window, x)?;
                count(&[count(&shape)?, self.terms()])?;
                for (axis, &length) in window.iter().zip(&x[2..]) {
                    let sees = |output| (0..axis.size).any(|tap| axis.source(output, tap, length).is_some());
                    require!((0..axis.outputs(length)).all(sees), "one of its windows holds nothing but padding");
                }
                Ok(shape)
            }
            (Self::Reshape(shape), &[x]) => {
                require!(count(shape)? == count(x)?, "it cannot reshape {x:?} to {shape:?}");
                Ok(shape.clone())
            }
            (Self::Select(select), &[x]) => {
                require!(select.stays_within(count(x)?), "it selects values outside its input");
                Ok(select.shape())
            }
            (&Self::Concat(axis), [first, ..]) if axis < first.len() => {
                let others = |shape: &[usize]| {
                    (shape.len() == first.len()).then(|| [&shape[..axis], &shape[axis + 1..]].concat())
                };
                require!(inputs.iter().all(|x| others(x) == others(first)), "it cannot join {inputs:?} on axis {axis}");
                let mut shape = first.to_vec();
                shape[axis] = inputs.iter().map(|x| x[axis]).sum();
                Ok(shape)
            }
            _ => Err(format!("it cannot take inputs of shapes {inputs:?}")),
        }
    }
}

/// The number of values in `shape`, if that is within the limits.
pub(crate) fn count(shape: &[usize]) -> Result<usize, String> {
    require!(shape.len() <= MAX_RANK, "a tensor has {} axes, and the limit is {MAX_RANK}", shape.len());
    match shape.iter().try_fold(1usize, |count, &length| count.checked_mul(length)) {
        Some(0) => Err(format!("a tensor of shape {shape:?} is empty")),
        Some(count @ ..=MAX_TENSOR) => Ok(count),
        _ => Err(format!("a tensor of shape {shape:?} exceeds the limit of {MAX_TENSOR} values")),
    }
}

fn slide(window: &Window, x: &[usize]) -> Result<Vec<usize>, String> {
    let (&[images, channels, height, width], [down, across]) = (x, window) else {
        return Err(format!("it needs an input of four axes, not {x:?}"));
    };
    for axis in window {
        let steps = [axis.size, axis.stride, axis.dilation].iter().all(|step| (1..=MAX_TENSOR).contains(step));
        require!(steps && axis.pad_before.max(axis.pad_after) <= MAX_TENSOR, "its window is out of bounds");
    }
    let padded = [images, channels, down.padded(height), across.padded(width).next_multiple_of(across.stride)];
    count(&padded)?;
    require!(down.outputs(height) * across.outputs(width) > 0, "its window is larger than its input {x:?}");
    Ok(vec![images, channels, down.outputs(height), across.outputs(width)])
}

fn check_finite<'a>(mut values: impl Iterator<Item = &'a f64>) -> Result<(), String> {
    require!(values.all(|value| value.is_finite()), "one of its weights is NaN or infinite");
    Ok(())
}
