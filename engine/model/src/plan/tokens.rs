//! Folds the constants around a transformer's matrices into them, which saves a rescale for each.

use std::sync::Arc;

use super::rewrite::{Layer, along, rounding, scale_columns, scale_rows};
use crate::graph::{Op, Weights, kinds::Reshape};

/// Turns each Affine that can be folded into a Reshape that changes nothing. The `outputs` keep their values.
pub(super) fn fold(layers: &mut [Layer], outputs: &[usize]) {
    let mut readers = vec![Vec::new(); layers.len()];
    for (index, layer) in layers.iter().enumerate() {
        layer.node.inputs.iter().for_each(|&input| readers[input].push(index));
    }
    for index in 0..layers.len() {
        let is_folded = !outputs.contains(&index) && fold_into_readers(layers, index, &readers[index])
            || fold_through_moves(layers, index, &readers, outputs);
        if is_folded {
            layers[index].node.op = Reshape(layers[index].node.shape.clone()).into();
            layers[index].weights = Arc::default();
        }
    }
}

/// Makes the `readers` apply the layer at `index`, if all are Dense and it is an Affine along their columns. The
/// constants of a layer normalisation are such.
fn fold_into_readers(layers: &mut [Layer], index: usize, readers: &[usize]) -> bool {
    let Layer { node, weights } = &layers[index];
    let (Op::Affine(affine), Some(&columns)) = (&node.op, node.shape.last()) else { return false };
    let are_dense = readers.iter().all(|&reader| matches!(layers[reader].node.op, Op::Dense(_)));
    let Some(by_column) = along(affine, weights, node.shape.len() - 1, columns).filter(|_| are_dense) else {
        return false;
    };
    readers.iter().for_each(|&reader| scale_columns(Arc::make_mut(&mut layers[reader].weights), &by_column, 1, 1));
    true
}

/// Makes a Dense apply the layer at `index`, if that multiplies some of its rows by one number and nothing else reads
/// those rows. The scale of attention's queries is such.
fn fold_through_moves(layers: &mut [Layer], index: usize, readers: &[Vec<usize>], outputs: &[usize]) -> bool {
    let Layer { node, weights } = &layers[index];
    let (Op::Affine(_), &[factor], &[0.0]) = (&node.op, &weights.factors[..], &weights.addends[..]) else {
        return false;
    };
    let moves = |layer: usize| matches!(layers[layer].node.op, Op::Reshape(_) | Op::Select(_));
    let mut dense = node.inputs[0];
    while moves(dense) {
        dense = layers[dense].node.inputs[0];
    }
    let Op::Dense(matrix) = &layers[dense].node.op else { return false };
    let rows = matrix.outputs;
    // Row 0 stands for padding, so the matrix's own count from 1.
    let mut is_scaled = vec![false; rows + 1];
    let mut is_kept = vec![false; rows + 1];
    let mut unvisited = vec![(dense, (0..layers[dense].node.len()).map(|at| at % rows + 1).collect::<Vec<usize>>())];
    while let Some((layer, origins)) = unvisited.pop() {
        let mark = |marks: &mut [bool]| origins.iter().for_each(|&row| marks[row] = true);
        if outputs.contains(&layer) {
            mark(&mut is_kept);
        }
        for &reader in &readers[layer] {
            match &layers[reader].node.op {
                _ if reader == index => mark(&mut is_scaled),
                Op::Reshape(_) => unvisited.push((reader, origins.clone())),
                Op::Select(select) => unvisited.push((reader, select.apply(&origins))),
                _ => mark(&mut is_kept),
            }
        }
    }
    if (1..=rows).any(|row| is_scaled[row] && is_kept[row]) {
        return false;
    }
    let factors = is_scaled[1..].iter().map(|&is_scaled| if is_scaled { factor } else { 1.0 }).collect();
    let round = rounding(&layers[dense].weights);
    scale_rows(Arc::make_mut(&mut layers[dense].weights), &Weights { factors, addends: vec![0.0; rows] }, round);
    true
}
