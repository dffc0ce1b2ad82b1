//! Rewrites that keep the function and save gates or bits.

use std::mem;

use super::{Affine, Graph, Node, Op, Weights, broadcast_shape};

impl Graph {
    /// The part of this graph that computes `output`, with constants folded into neighbouring layers and each
    /// max pool moved before its ReLU.
    pub(crate) fn simplified(self, output: usize) -> Result<Self, String> {
        let graph = pruned(self.nodes, output)?;
        let (mut uses, mut nodes) = (graph.uses(), graph.nodes);
        // A node that was folded into its input is replaced by it.
        let mut stands_for: Vec<usize> = (0..nodes.len()).collect();
        for index in 1..nodes.len() {
            let (before, [node, ..]) = nodes.split_at_mut(index) else { continue };
            node.inputs.iter_mut().for_each(|input| *input = stands_for[*input]);
            let source = node.inputs[0];
            if uses[source] != 1 {
                continue;
            }
            let rank = node.shape.len();
            match &mut node.op {
                Op::Affine(affine) if fold_after(&mut before[source].op, affine, rank) => {
                    (stands_for[index], uses[source]) = (source, uses[index]);
                }
                Op::MaxPool(_) if matches!(before[source].op, Op::Relu) => {
                    mem::swap(&mut before[source].op, &mut node.op);
                    mem::swap(&mut before[source].name, &mut node.name);
                    before[source].shape = node.shape.clone();
                }
                Op::Conv { .. } | Op::Dense(_) => fold_before(before, &uses, node),
                _ => {}
            }
        }
        let output = stands_for[nodes.len() - 1];
        pruned(nodes, output)
    }
}

/// Drops what `output` does not depend on, and reshapes that change nothing.
fn pruned(nodes: Vec<Node>, output: usize) -> Result<Graph, String> {
    let mut needed = vec![false; nodes.len()];
    (needed[0], needed[output]) = (true, true);
    for (index, node) in nodes.iter().enumerate().rev() {
        if needed[index] {
            node.inputs.iter().for_each(|&input| needed[input] = true);
        }
    }
    let (mut graph, mut moved) = (Graph::default(), vec![0; nodes.len()]);
    for (index, node) in nodes.into_iter().enumerate().filter(|(index, _)| needed[*index]) {
        let inputs: Vec<usize> = node.inputs.iter().map(|&input| moved[input]).collect();
        moved[index] = match node.op {
            Op::Reshape(shape) if shape == graph.nodes[inputs[0]].shape => inputs[0],
            op => graph.push(&node.name, op, &inputs).map_err(|why| format!("layer {:?}: {why}", node.name))?,
        };
    }
    Ok(graph)
}

/// `affine` with one constant for each of `length` positions along `axis`, unless it varies along another.
fn along(affine: &Affine, axis: usize, length: usize) -> Option<Affine> {
    let mut shape = vec![1; affine.shape.len()];
    shape[axis] = length;
    (affine.scale.len() == affine.shape[axis]).then(|| affine.broadcast(&shape))
}

/// Makes `op` apply `affine` to its own output, if it can.
fn fold_after(op: &mut Op, affine: &Affine, rank: usize) -> bool {
    let (weights, axis) = match op {
        Op::Conv { weights, .. } => (weights, 1),
        Op::Dense(weights) => (weights, rank - 1),
        Op::Affine(first) => {
            let Ok(shape) = broadcast_shape(&first.shape, &affine.shape) else { return false };
            *first = first.broadcast(&shape);
            scale_rows(&mut first.scale, &mut first.shift, &affine.broadcast(&shape));
            return true;
        }
        _ => return false,
    };
    let by_row = along(affine, axis, weights.bias.len());
    by_row.map(|by_row| scale_rows(&mut weights.matrix, &mut weights.bias, &by_row)).is_some()
}

fn scale_rows(matrix: &mut [f64], bias: &mut [f64], by: &Affine) {
    let rows = matrix.chunks_mut(matrix.len() / bias.len()).zip(bias);
    for ((row, bias), (scale, shift)) in rows.zip(by.scale.iter().zip(&by.shift)) {
        row.iter_mut().for_each(|weight| *weight *= scale);
        *bias = *bias * scale + shift;
    }
}

/// Makes a Conv or Dense `node` apply the Affine before it, if it can.
fn fold_before(before: &mut [Node], uses: &[usize], node: &mut Node) {
    let (input, mut source) = (node.inputs[0], node.inputs[0]);
    while matches!(before[source].op, Op::Reshape(_)) && uses[before[source].inputs[0]] == 1 {
        source = before[source].inputs[0];
    }
    let Node { op: Op::Affine(affine), shape, .. } = &before[source] else { return };
    match &mut node.op {
        Op::Dense(weights) if weights.columns() == before[source].len() => {
            scale_columns(weights, &affine.broadcast(shape), 1, 1);
        }
        Op::Conv { window, groups, weights } if source == input => {
            // Padding is zero after the shift, which no bias can imitate.
            let padded = window.iter().any(|axis| axis.pad_before + axis.pad_after > 0);
            let foldable = |by: &Affine| !padded || by.shift.iter().all(|&shift| shift == 0.0);
            let Some(by_channel) = along(affine, 1, shape[1]).filter(foldable) else { return };
            scale_columns(weights, &by_channel, *groups, window[0].size * window[1].size);
        }
        _ => return,
    }
    before[source].op = Op::Reshape(before[source].shape.clone());
}

/// Each constant of `by` serves `taps` neighbouring columns of one group's rows.
fn scale_columns(weights: &mut Weights, by: &Affine, groups: usize, taps: usize) {
    let (columns, rows_per_group) = (weights.columns(), weights.bias.len() / groups);
    for (index, (row, bias)) in weights.matrix.chunks_mut(columns).zip(&mut weights.bias).enumerate() {
        for (column, weight) in row.iter_mut().enumerate() {
            let channel = (index / rows_per_group * columns + column) / taps;
            *bias += *weight * by.shift[channel];
            *weight *= by.scale[channel];
        }
    }
}
