//! ConvTranspose, as a sub-pixel convolution (Shi and others, 2016).
//!
//! With a stride of s, the outputs along an axis fall into s phases, each of which an ordinary convolution of the input
//! gives. One Conv computes every phase as a channel of its own, and a Select interleaves them. Unlike a convolution of
//! the input spread out with zeros, this spends no work on those zeros.

use strnn_kernel::Axis;
use strnn_model::graph::{MAX_TENSOR, Select, Weights, count, kinds::Conv};
use strnn_mpc::error::require;

use super::{
    Operator,
    window::{Attributes, on_planes},
};
use crate::{
    node::{Imported, Node, Value, extent, fits},
    tensor::Tensor,
};

pub(super) const OPERATORS: &[Operator] = &[Operator::new("ConvTranspose", 3, conv_transpose)
    .with(&["auto_pad", "dilations", "group", "kernel_shape", "output_padding", "output_shape", "pads", "strides"])
    .note("1-D or 2-D, constant weights")];

fn conv_transpose(node: &mut Node) -> Imported {
    let attributes = Attributes::read(node)?;
    let groups = node.int("group")?.unwrap_or(1);
    require!(groups > 0, "attribute group = {groups} must be positive");
    let weights = node.constant(1)?;
    let bias = node.optional_constant(2)?;
    require!(matches!(weights.shape.len(), 3 | 4), "only 1-D and 2-D windows are supported, not {:?}", weights.shape);
    require!(weights.len() > 0, "its weights are empty");
    let kernel = &weights.shape[2..];
    let is_stated = attributes.kernel.as_ref().is_none_or(|stated| stated == kernel);
    require!(is_stated, "attribute kernel_shape contradicts its weights {:?}", weights.shape);
    let extras = per_axis(node, "output_padding", kernel.len())?;
    let sizes = per_axis(node, "output_shape", kernel.len())?;
    let x = node.input(0)?;
    let shape = node.shape(&x);
    let window = attributes.window(kernel, &shape)?;
    let groups = groups as usize;
    let divides = weights.shape[0] == shape[1] && shape[1].is_multiple_of(groups);
    fits!(divides, "its weights {:?} with group = {groups} do not fit its input {shape:?}", weights.shape);
    let filters = weights.shape[1] * groups;
    require!(bias.as_ref().is_none_or(|bias| bias.len() == filters), "its bias does not fit its {filters} filters");
    let bias = bias.map_or(vec![0.0; filters], |bias| bias.floats().into());
    on_planes(node, &x, |node, x| {
        let lengths = node.shape(x).split_off(2);
        let phases = |at: usize| {
            let extra = extras[at].unwrap_or(0);
            let [crop, outputs] = cropping(window[at], lengths[at], extra, sizes[at], attributes.same_upper)?;
            Imported::Ok(Phases::new(window[at], lengths[at], crop, outputs))
        };
        sub_pixel(node, x, &weights, &bias, groups, [phases(0)?, phases(1)?])
    })
}

/// An attribute with a number for each of the `rank` spatial axes, by the axes of a plane.
fn per_axis(node: &Node, name: &str, rank: usize) -> Imported<[Option<usize>; 2]> {
    let Some(list) = node.ints(name)? else { return Ok([None; 2]) };
    // Some exporters write the batch and the channels before the sizes.
    let has_rank = list.len() == rank || name == "output_shape" && list.len() == rank + 2;
    require!(has_rank, "attribute {name} does not fit a {rank}-D window");
    let own = &list[list.len() - rank..];
    require!(own.iter().all(|value| (0..=MAX_TENSOR as i64).contains(value)), "attribute {name} is out of range");
    Ok([(rank == 2).then_some(own[0] as usize), Some(own[rank - 1] as usize)])
}

/// How many outputs are dropped at the start of an axis, and how many are then kept.
fn cropping(
    axis: Axis,
    length: usize,
    extra: usize,
    size: Option<usize>,
    same_upper: Option<bool>,
) -> Imported<[usize; 2]> {
    let full = length.saturating_sub(1) * axis.stride + axis.span() + extra;
    let [crop, outputs] = match size.or(same_upper.map(|_| length * axis.stride)) {
        None => [axis.pad_before, full.saturating_sub(axis.pad_before + axis.pad_after)],
        Some(outputs) => {
            // Here ONNX's text asks for negative padding, and onnxruntime gives a shorter output.
            require!(size.is_some() || outputs <= full, "its auto_pad has a stride above the kernel; state its pads");
            require!(outputs < full + axis.stride, "attribute output_shape is too large for its input");
            let excess = full.saturating_sub(outputs);
            [if same_upper == Some(true) { excess / 2 } else { excess.div_ceil(2) }, outputs]
        }
    };
    count(&[outputs])?;
    Ok([crop, outputs])
}

/// One axis of the transposed convolution, and the ordinary one that gives its phases.
struct Phases {
    transposed: Axis,
    window: Axis,
    /// Where the first output lies among the interleaved phases.
    first: usize,
    outputs: usize,
}

impl Phases {
    fn new(transposed: Axis, length: usize, crop: usize, outputs: usize) -> Self {
        let Axis { stride, dilation, .. } = transposed;
        // Tap k of input i lands on i·stride + k·dilation, which is k·dilation / stride places on in its phase.
        let reach = (transposed.span() - 1) / stride;
        let gap = if dilation.is_multiple_of(stride) { dilation / stride } else { 1 };
        let skipped = (crop / stride).min(reach);
        let window = Axis {
            size: reach / gap + 1,
            stride: 1,
            dilation: gap,
            pad_before: reach - skipped,
            pad_after: ((crop + outputs - 1) / stride + 1).saturating_sub(length),
        };
        Self { transposed, window, first: crop - skipped * stride, outputs }
    }

    /// The phase that a tap of the transposed kernel serves, and its tap in the ordinary one.
    fn place(&self, tap: usize) -> [usize; 2] {
        let Axis { stride, dilation, .. } = self.transposed;
        [tap * dilation % stride, self.window.size - 1 - tap * dilation / stride / self.window.dilation]
    }

    /// Where each output lies, if phases lie `phase_step` apart and their values `step`.
    fn steps(&self, phase_step: usize, step: usize) -> Vec<Option<usize>> {
        let stride = self.transposed.stride;
        (self.first..self.first + self.outputs).map(|at| Some(at % stride * phase_step + at / stride * step)).collect()
    }
}

fn sub_pixel(
    node: &mut Node,
    x: &Value,
    weights: &Tensor,
    bias: &[f64],
    groups: usize,
    [down, across]: [Phases; 2],
) -> Imported {
    let channels = weights.shape[0] / groups;
    let filters = weights.shape[1];
    let strides = [down.transposed.stride, across.transposed.stride];
    let layout = [bias.len(), strides[0], strides[1], channels, down.window.size, across.window.size];
    let size = extent(&layout)?;
    node.spend(size)?;
    let mut factors = vec![0.0; size];
    let taps = down.transposed.size * across.transposed.size;
    for (index, kernel) in weights.floats().chunks(taps).enumerate() {
        let channel = index / filters;
        let filter = channel / channels * filters + index % filters;
        for (tap, &weight) in kernel.iter().enumerate() {
            let [row_phase, row] = down.place(tap / across.transposed.size);
            let [column_phase, column] = across.place(tap % across.transposed.size);
            let place = [filter, row_phase, column_phase, channel % channels, row, column];
            factors[place.iter().zip(layout).fold(0, |flat, (at, length)| flat * length + at)] = weight;
        }
    }
    let phases = strides[0] * strides[1];
    let addends = bias.iter().flat_map(|&bias| std::iter::repeat_n(bias, phases)).collect();
    let conv = Conv { window: [down.window, across.window], groups, filters: bias.len() * phases };
    let y = node.weighted(conv, Weights { factors, addends }, x)?;

    let shape = node.shape(&y);
    let plane = shape[2] * shape[3];
    let mut select = Select::all(&[shape[0], bias.len(), phases * plane]);
    select.0[2] = down.steps(strides[1] * plane, shape[3]);
    select.0.push(across.steps(plane, 1));
    node.select(&y, select)
}
