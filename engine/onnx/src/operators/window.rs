//! The attributes that Conv and the pools share.

use strnn_kernel::{Axis, Window};
use strnn_model::graph::MAX_TENSOR;
use strnn_mpc::error::require;

use crate::node::{Imported, Node, Value};

pub(super) struct Attributes {
    pub(super) kernel: Option<Vec<usize>>,
    strides: Option<Vec<usize>>,
    dilations: Option<Vec<usize>>,
    pads: Option<Vec<usize>>,
    /// With automatic padding: whether an odd one goes to the end.
    pub(super) same_upper: Option<bool>,
}

impl Attributes {
    pub(super) fn read(node: &Node) -> Imported<Self> {
        let list = |name: &str, least: i64, most_items: usize| -> Imported<Option<Vec<usize>>> {
            let Some(list) = node.ints(name)? else { return Ok(None) };
            require!(
                list.len() <= most_items,
                "attribute {name} has {} values, but only 1-D and 2-D windows are supported",
                list.len()
            );
            require!(
                list.iter().all(|value| (least..=MAX_TENSOR as i64).contains(value)),
                "attribute {name} = {list:?} is out of range"
            );
            Ok(Some(list.into_iter().map(|value| value as usize).collect()))
        };
        let kernel = list("kernel_shape", 1, 2)?;
        let pads = list("pads", 0, 4)?;
        let auto_pad = node.text("auto_pad")?.filter(|mode| !matches!(&mode[..], "" | "NOTSET"));
        let same_upper = match auto_pad.as_deref() {
            None | Some("VALID") => None,
            Some("SAME_UPPER") => Some(true),
            Some("SAME_LOWER") => Some(false),
            Some(other) => return Err(format!("attribute auto_pad = {other:?} is not supported").into()),
        };
        let padded = pads.iter().flatten().any(|&pad| pad > 0);
        require!(auto_pad.is_none() || !padded, "attributes auto_pad and pads contradict each other");
        Ok(Self { kernel, strides: list("strides", 1, 2)?, dilations: list("dilations", 1, 2)?, pads, same_upper })
    }

    /// The window on an input of `shape`. A 1-D one is a row.
    pub(super) fn window(&self, kernel: &[usize], shape: &[usize]) -> Imported<Window> {
        let rank = kernel.len();
        require!(
            matches!(rank, 1 | 2) && shape.len() == rank + 2,
            "only 1-D and 2-D windows are supported, not {kernel:?} on {shape:?}"
        );
        require!(kernel.iter().all(|size| (1..=MAX_TENSOR).contains(size)), "its kernel {kernel:?} is out of range");
        let list = |name: &str, given: &Option<Vec<usize>>, default: Vec<usize>| -> Imported<Vec<usize>> {
            require!(
                given.as_ref().is_none_or(|given| given.len() == default.len()),
                "attribute {name} does not fit a {rank}-D window"
            );
            Ok(given.clone().unwrap_or(default))
        };
        let strides = list("strides", &self.strides, vec![1; rank])?;
        let dilations = list("dilations", &self.dilations, vec![1; rank])?;
        let pads = list("pads", &self.pads, vec![0; 2 * rank])?;
        let mut window = [Axis::plain(1); 2];
        for (at, axis) in window[2 - rank..].iter_mut().enumerate() {
            let size = kernel[at];
            let stride = strides[at];
            let dilation = dilations[at];
            *axis = Axis { size, stride, dilation, pad_before: pads[at], pad_after: pads[rank + at] };
            if let Some(upper) = self.same_upper {
                let length = shape[2 + at];
                let total = (length.saturating_sub(1) / stride * stride + axis.span()).saturating_sub(length);
                axis.pad_before = if upper { total / 2 } else { total.div_ceil(2) };
                axis.pad_after = total - axis.pad_before;
            }
        }
        Ok(window)
    }
}

/// Applies `layer` to `x` with four axes. A 1-D input gets a height of 1 for the while.
pub(super) fn on_planes(node: &mut Node, x: &Value, layer: impl FnOnce(&mut Node, &Value) -> Imported) -> Imported {
    let &[images, channels, length] = &node.shape(x)[..] else { return layer(node, x) };
    let x = node.reshape(x, &[images, channels, 1, length])?;
    let y = layer(node, &x)?;
    let shape = node.shape(&y);
    node.reshape(&y, &[shape[0], shape[1], shape[3]])
}
