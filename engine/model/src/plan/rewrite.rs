//! Rewrites that keep the function and save gates or bits.

use std::{mem, sync::Arc};

use super::tokens;
use crate::graph::{
    Network, Node, Op, Weights, broadcast_shape,
    kinds::{Affine, Reshape},
};

/// A node that is being rewritten. It is checked again when it goes back into a network.
pub(super) struct Layer {
    pub(super) node: Node,
    pub(super) weights: Arc<Weights>,
}

/// The part of `network` that its outputs need, with constants folded into neighbouring layers and each max pool
/// moved before its ReLU.
pub(crate) fn simplify(network: Network) -> Result<Network, String> {
    let (layers, outputs) = take_apart(network);
    let network = prune(layers, &outputs)?;
    let first = network.graph().inputs().len();
    let mut uses = network.graph().uses();
    let (mut layers, outputs) = take_apart(network);
    // A node that was folded into its input is replaced by it.
    let mut stands_for: Vec<usize> = (0..layers.len()).collect();
    for index in first..layers.len() {
        let (before, [layer, ..]) = layers.split_at_mut(index) else { continue };
        layer.node.inputs.iter_mut().for_each(|input| *input = stands_for[*input]);
        let source = layer.node.inputs[0];
        if uses[source] != 1 {
            continue;
        }
        if fold_into_source(&mut before[source], layer) {
            stands_for[index] = source;
            uses[source] = uses[index];
        } else {
            pool_before_relu(&mut before[source].node, &mut layer.node);
            fold_source_into(before, &uses, layer);
        }
    }
    let outputs: Vec<usize> = outputs.iter().map(|&output| stands_for[output]).collect();
    let (mut layers, outputs) = take_apart(prune(layers, &outputs)?);
    tokens::fold(&mut layers, &outputs);
    prune(layers, &outputs)
}

fn take_apart(network: Network) -> (Vec<Layer>, Vec<usize>) {
    let (graph, weights) = network.into_parts();
    let layers = graph.nodes().iter().cloned().zip(weights).map(|(node, weights)| Layer { node, weights });
    (layers.collect(), graph.outputs().to_vec())
}

/// Drops what the `outputs` do not depend on, and reshapes that change nothing. The model's inputs all stay.
fn prune(layers: Vec<Layer>, outputs: &[usize]) -> Result<Network, String> {
    let mut needed: Vec<bool> = layers.iter().map(|layer| layer.node.inputs.is_empty()).collect();
    outputs.iter().for_each(|&output| needed[output] = true);
    for (index, layer) in layers.iter().enumerate().rev() {
        if needed[index] {
            layer.node.inputs.iter().for_each(|&input| needed[input] = true);
        }
    }
    let mut network = Network::default();
    let mut moved = vec![0; layers.len()];
    for (index, Layer { node, weights }) in layers.into_iter().enumerate().filter(|(index, _)| needed[*index]) {
        let inputs: Vec<usize> = node.inputs.iter().map(|&input| moved[input]).collect();
        let is_idle =
            matches!(&node.op, Op::Reshape(Reshape(shape)) if *shape == network.graph().nodes()[inputs[0]].shape);
        moved[index] = if is_idle {
            inputs[0]
        } else {
            let pushed = network.push(&node.label, node.op, weights, &inputs);
            pushed.map_err(|why| format!("layer {:?}: {why}", node.label.name))?
        };
    }
    network.set_outputs(outputs.iter().map(|&output| moved[output]).collect())?;
    Ok(network)
}

/// Swaps a ReLU with the max pool that follows it, which leaves the ReLU fewer values.
fn pool_before_relu(first: &mut Node, second: &mut Node) {
    if matches!((&first.op, &second.op), (Op::Relu(_), Op::MaxPool(_))) {
        mem::swap(&mut first.op, &mut second.op);
        mem::swap(&mut first.label, &mut second.label);
        first.shape = second.shape.clone();
    }
}

/// The `weights` of `affine` with one constant for each of `length` positions along `axis`, unless they vary along
/// another.
pub(super) fn along(affine: &Affine, weights: &Weights, axis: usize, length: usize) -> Option<Weights> {
    let mut shape = vec![1; affine.shape.len()];
    shape[axis] = length;
    (weights.factors.len() == affine.shape[axis]).then(|| affine.broadcast(weights, &shape))
}

/// Makes `source` apply the Affine `layer` to its own output, and says whether it could.
fn fold_into_source(source: &mut Layer, layer: &Layer) -> bool {
    let Op::Affine(affine) = &layer.node.op else { return false };
    if let Op::Affine(first) = &mut source.node.op {
        let Ok(shape) = broadcast_shape(&first.shape, &affine.shape) else { return false };
        let mut weights = first.broadcast(&source.weights, &shape);
        scale_rows(&mut weights, &affine.broadcast(&layer.weights, &shape), |factor| factor);
        source.weights = Arc::new(weights);
        first.shape = shape;
        return true;
    }
    let row_axis = match source.node.op {
        Op::Conv(_) => 1,
        Op::Dense(_) => affine.shape.len() - 1,
        _ => return false,
    };
    let Some(by_row) = along(affine, &layer.weights, row_axis, source.weights.addends.len()) else { return false };
    let round = rounding(&source.weights);
    scale_rows(Arc::make_mut(&mut source.weights), &by_row, round);
    true
}

/// Makes a Conv or Dense `layer` apply the Affine before it, if it can.
fn fold_source_into(before: &mut [Layer], uses: &[usize], layer: &mut Layer) {
    let input = layer.node.inputs[0];
    let mut source = input;
    while matches!(before[source].node.op, Op::Reshape(_)) && uses[before[source].node.inputs[0]] == 1 {
        source = before[source].node.inputs[0];
    }
    let Layer { node, weights } = &mut before[source];
    let Op::Affine(affine) = &node.op else { return };
    match &layer.node.op {
        Op::Dense(_) if layer.weights.columns() == node.len() => {
            scale_columns(Arc::make_mut(&mut layer.weights), &affine.broadcast(weights, &node.shape), 1, 1);
        }
        Op::Conv(conv) if source == input => {
            // Padding is zero after the shift, which no bias can imitate.
            let is_padded = conv.window.iter().any(|axis| axis.pad_before + axis.pad_after > 0);
            let can_fold = |by: &Weights| !is_padded || by.addends.iter().all(|&addend| addend == 0.0);
            let Some(by_channel) = along(affine, weights, 1, node.shape[1]).filter(can_fold) else { return };
            let taps = conv.window[0].size * conv.window[1].size;
            scale_columns(Arc::make_mut(&mut layer.weights), &by_channel, conv.groups, taps);
        }
        _ => return,
    }
    node.op = Reshape(node.shape.clone()).into();
    *weights = Arc::default();
}

/// How to round a matrix after a fold. One that was single precision stays so, and takes no more room in a file.
pub(super) fn rounding(weights: &Weights) -> fn(f64) -> f64 {
    if weights.factors.iter().all(|&factor| f64::from(factor as f32) == factor) {
        |factor| if (factor as f32).is_normal() { f64::from(factor as f32) } else { factor }
    } else {
        |factor| factor
    }
}

/// Applies one factor and addend of `by` to the output of each row.
pub(super) fn scale_rows(weights: &mut Weights, by: &Weights, round: fn(f64) -> f64) {
    let columns = weights.columns();
    let rows = weights.factors.chunks_mut(columns).zip(&mut weights.addends);
    for ((row, bias), (factor, addend)) in rows.zip(by.factors.iter().zip(&by.addends)) {
        row.iter_mut().for_each(|weight| *weight = round(*weight * factor));
        *bias = *bias * factor + addend;
    }
}

/// Applies `by` to the inputs. Each of its constants serves `taps` neighbouring columns of one group's rows.
pub(super) fn scale_columns(weights: &mut Weights, by: &Weights, groups: usize, taps: usize) {
    let round = rounding(weights);
    let columns = weights.columns();
    let rows_per_group = weights.addends.len() / groups;
    for (index, (row, bias)) in weights.factors.chunks_mut(columns).zip(&mut weights.addends).enumerate() {
        for (column, weight) in row.iter_mut().enumerate() {
            let channel = (index / rows_per_group * columns + column) / taps;
            let factor = by.factors[channel];
            let folded = round(*weight * factor);
            // The bias follows the rounded weight, so that a large mean still cancels.
            *bias += by.addends[channel] * if factor == 0.0 { *weight } else { folded / factor };
            *weight = folded;
        }
    }
}
