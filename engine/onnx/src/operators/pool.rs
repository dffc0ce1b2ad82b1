//! Pools over a sliding window.

use strnn_kernel::Axis;
use strnn_model::graph::kinds::{MaxPool, SumPool};
use strnn_mpc::error::require;

use super::{
    Operator,
    window::{Attributes, on_planes},
};
use crate::{
    node::{Border, Imported, Node, Value},
    tensor::Tensor,
};

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("MaxPool", 1, |node| pool(node, Pool::Max))
        .with(&["auto_pad", "ceil_mode", "dilations", "kernel_shape", "pads", "storage_order", "strides"])
        .note("1-D or 2-D, without the indices"),
    Operator::new("AveragePool", 1, |node| pool(node, Pool::Mean))
        .with(&["auto_pad", "ceil_mode", "count_include_pad", "dilations", "kernel_shape", "pads", "strides"])
        .note("1-D or 2-D"),
];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pool {
    Max,
    Mean,
}

/// `storage_order` only orders the indices, which are refused.
pub(super) fn pool(node: &mut Node, kind: Pool) -> Imported {
    let attributes = Attributes::read(node)?;
    let kernel = attributes.kernel.clone().ok_or("attribute kernel_shape is missing")?;
    let rounds_up = node.flag("ceil_mode", false)?;
    let counts_padding = node.flag("count_include_pad", false)?;
    let x = node.input(0)?;
    let stated = attributes.window(&kernel, &node.shape(&x))?;
    let (x, border) = match x {
        Value::Bordered(inner, Border { widths, is_negative: true })
            if kind == Pool::Max && widths[..2] == [[0, 0]; 2] =>
        {
            (Value::Secret(inner), [if kernel.len() == 2 { widths[2] } else { [0, 0] }, widths[widths.len() - 1]])
        }
        x => (x, [[0, 0]; 2]),
    };
    on_planes(node, &x, |node, x| {
        let shape = node.shape(x);
        let lengths = [0, 1].map(|at| border[at][0] + shape[2 + at] + border[at][1]);
        let window = [0, 1].map(|at| if rounds_up { rounded_up(stated[at], lengths[at]) } else { stated[at] });
        if kind == Pool::Max {
            let widened = |at: usize| Axis {
                pad_before: window[at].pad_before + border[at][0],
                pad_after: window[at].pad_after + border[at][1],
                ..window[at]
            };
            return node.push(MaxPool([0, 1].map(widened)), &[x]);
        }
        let sums = node.push(SumPool(window), &[x])?;
        // What `ceil_mode` adds never counts, even where padding does.
        let [mut rows, mut columns] = [0, 1].map(|at| {
            let axis = stated[at];
            let length = lengths[at];
            let (axis, counted) =
                if counts_padding { (Axis { pad_before: 0, ..axis }, axis.padded(length)) } else { (axis, length) };
            let taps = |output| (0..axis.size).filter_map(|tap| axis.source(output, tap, counted)).count();
            (0..window[at].outputs(length)).map(taps).collect::<Vec<usize>>()
        });
        require!(!rows.contains(&0) && !columns.contains(&0), "one of its windows holds nothing but padding");
        for counts in [&mut rows, &mut columns] {
            if counts.iter().all(|count| *count == counts[0]) {
                counts.truncate(1);
            }
        }
        let shares = rows.iter().flat_map(|row| columns.iter().map(move |column| 1.0 / (row * column) as f64));
        node.affine(&sums, &Tensor::doubles(&[rows.len(), columns.len()], shares.collect()), &Tensor::scalar(0.0))
    })
}

/// Pads the end so that a last, partial window fits, unless it would start in the padding.
fn rounded_up(axis: Axis, length: usize) -> Axis {
    let room = axis.padded(length) as i64 - axis.span() as i64;
    let last_start = (room + axis.stride as i64 - 1).div_euclid(axis.stride as i64) * axis.stride as i64;
    let is_taken = (0..(axis.pad_before + length) as i64).contains(&last_start);
    Axis { pad_after: axis.pad_after + if is_taken { (last_start - room) as usize } else { 0 }, ..axis }
}
