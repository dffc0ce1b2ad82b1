//! Gives each channel its own power of two, so that one scale suits a tensor whose channels differ in size.
//!
//! The powers are folded into the neighbouring weights, which keeps the function exactly. So no file or manifest holds
//! them, except those of the model's inputs, which the client must apply.

use std::sync::Arc;

use strnn_mpc::share::fixed::{magnitude, power};

use super::{
    channels::{Channels, Sets, ZERO},
    pattern::Pattern,
    ranges::Observed,
};
use crate::graph::{Network, Op, Scaling, Select, Weights, kinds::Affine};

/// A small channel is lifted to this many bits below the largest. That leaves it extra headroom, as its size is known
/// from fewer values than a whole tensor's.
const MARGIN: i32 = 2;
/// No channel is moved further, so that every weight stays finite.
pub(super) const MOST_EXPONENT: i32 = 200;

/// A network whose channels have like sizes.
pub(super) struct Balanced {
    pub(super) network: Network,
    pub(super) observed: Observed,
    /// For each input, the power of two by which its values must be multiplied. It is empty if all are zero.
    pub(super) input_exponents: Vec<Pattern<i32>>,
}

/// Balances the inner channels of `network`, and with `scales_inputs` the columns of its inputs too.
/// It gives nothing if that would change nothing.
pub(super) fn balance(
    network: &Network,
    channels: &Channels,
    observed: &Observed,
    scales_inputs: bool,
) -> Option<Balanced> {
    let inputs = &channels.of_values[..network.graph().inputs().len()];
    let mut is_fixed = channels.is_fixed.clone();
    if !scales_inputs {
        inputs.iter().flat_map(|input| &input.slots).for_each(|&channel| is_fixed[channel as usize] = true);
    }
    let exponents = exponents(channels, &sizes(network, channels, observed), is_fixed);
    let by_node: Vec<Pattern<i32>> =
        channels.of_values.iter().map(|pattern| pattern.map(|channel| exponents[channel as usize])).collect();
    let is_moved = |patterns: &[Pattern<i32>]| patterns.iter().flat_map(|pattern| &pattern.slots).any(|&by| by != 0);
    if !is_moved(if scales_inputs { &by_node[..inputs.len()] } else { &by_node }) {
        return None;
    }
    Some(Balanced {
        network: fold(network, channels, &exponents, &by_node).ok()?,
        observed: observed.scaled(&by_node),
        input_exponents: if scales_inputs { by_node[..inputs.len()].to_vec() } else { Vec::new() },
    })
}

/// Calls `visit` with the channel of each factor in the row `row` of a matrix, and the factors that read it.
fn for_each_column<'a>(
    weights: &'a Weights,
    columns: &[u32],
    scaling: &Scaling,
    row: usize,
    mut visit: impl FnMut(usize, &'a [f64]),
) {
    let &Scaling::Mixes { taps, groups, .. } = scaling else { return };
    let group = row / (weights.addends.len() / groups);
    let factors = &weights.factors[row * weights.columns()..][..weights.columns()];
    for (&channel, factors) in columns[group * columns.len() / groups..].iter().zip(factors.chunks(taps)) {
        visit(channel as usize, factors);
    }
}

/// The magnitude to expect of each channel.
fn sizes(network: &Network, channels: &Channels, observed: &Observed) -> Vec<f64> {
    let mut seen = vec![0.0f64; channels.is_fixed.len()];
    for (node, pattern) in channels.of_values.iter().enumerate() {
        for (&channel, peak) in pattern.slots.iter().zip(observed.peaks(node)) {
            seen[channel as usize] = seen[channel as usize].max(peak);
        }
    }
    let mut sizes = seen.clone();
    // For a channel that was always zero, its greatest factor over the size of that factor's row.
    let mut influence = vec![0.0f64; seen.len()];
    let graph = network.graph();
    for (index, columns) in channels.of_columns.iter().enumerate().filter(|(_, columns)| !columns.is_empty()) {
        let scaling = graph.scaling(&graph.nodes()[index]);
        let peaks: Vec<f64> = observed.peaks(index).collect();
        let mut norms = vec![0.0f64; peaks.len()];
        for (row, norm) in norms.iter_mut().enumerate() {
            for_each_column(&network.weights()[index], columns, &scaling, row, |channel, factors| {
                let squares: f64 = factors.iter().map(|factor| factor * factor).sum();
                *norm += squares * seen[channel] * seen[channel];
                if seen[channel] == 0.0 && peaks[row] > 0.0 {
                    influence[channel] = influence[channel].max(squares.sqrt() / peaks[row]);
                }
            });
            *norm = norm.sqrt();
        }
        // On few inputs a row can be small by chance. So none counts as less than half of what is usual for its norm.
        let mut ratios: Vec<f64> =
            peaks.iter().zip(&norms).map(|(peak, norm)| peak / norm).filter(|r| r.is_finite()).collect();
        ratios.sort_by(f64::total_cmp);
        let usual = ratios.get(ratios.len() / 2).copied().unwrap_or(0.0);
        for (&channel, norm) in channels.of_values[index].slots.iter().zip(norms) {
            sizes[channel as usize] = sizes[channel as usize].max(usual * norm / 2.0);
        }
    }
    for (size, influence) in
        sizes.iter_mut().zip(influence).filter(|(size, influence)| **size == 0.0 && *influence > 0.0)
    {
        *size = influence.recip();
    }
    sizes
}

/// The power of two for each channel.
fn exponents(channels: &Channels, sizes: &[f64], mut is_fixed: Vec<bool>) -> Vec<i32> {
    // Channels that meet in a tensor share its scale, so they aim at one size.
    let mut neighbours = Sets::new(sizes.len());
    for pattern in &channels.of_values {
        pattern.slots.iter().fold(ZERO, |all, &channel| neighbours.join(all, channel));
    }
    let roots: Vec<usize> = (0..sizes.len() as u32).map(|channel| neighbours.root(channel) as usize).collect();
    is_fixed[ZERO as usize] = true;
    loop {
        // The aim is the largest fixed channel if there is one, and otherwise the largest.
        let mut aims = vec![(false, 0.0f64); sizes.len()];
        for (channel, &size) in sizes.iter().enumerate().filter(|(_, size)| size.is_normal()) {
            if (is_fixed[channel], size) > aims[roots[channel]] {
                aims[roots[channel]] = (is_fixed[channel], size);
            }
        }
        let wanted = |channel: usize| match magnitude(aims[roots[channel]].1) - magnitude(sizes[channel]) {
            _ if is_fixed[channel] || !sizes[channel].is_normal() => 0,
            below @ 0.. => (below - MARGIN).clamp(0, MOST_EXPONENT),
            above => above.max(-MOST_EXPONENT),
        };
        let mut exponents: Vec<i32> = (0..sizes.len()).map(wanted).collect();
        let mut is_settled = is_fixed.clone();
        let mut conflicts = Vec::new();
        for &product in &channels.products {
            let [a, b, result] = product.map(|channel| channel as usize);
            let sum = exponents[a] + exponents[b];
            is_settled[a] = true;
            is_settled[b] = true;
            if !is_settled[result] && sum.abs() <= MOST_EXPONENT {
                exponents[result] = sum;
            }
            is_settled[result] = true;
            if exponents[result] != sum {
                // If the product is added to one of its factors, only the other need be fixed.
                let culprits = [a, b].into_iter().filter(|&factor| factor != result && exponents[factor] != 0);
                let before = conflicts.len();
                conflicts.extend(culprits);
                conflicts.extend((conflicts.len() == before).then_some(result));
            }
        }
        // A factor that an earlier product determines is fixed too, so each pass fixes a channel and this ends.
        if conflicts.is_empty() {
            return exponents;
        }
        conflicts.into_iter().for_each(|channel| is_fixed[channel] = true);
    }
}

/// `network` with each channel multiplied by its power of two. `by_node` has the same `exponents` for each node.
fn fold(
    network: &Network,
    channels: &Channels,
    exponents: &[i32],
    by_node: &[Pattern<i32>],
) -> Result<Network, String> {
    let graph = network.graph();
    let mut folded = Network::default();
    for (index, (node, weights)) in graph.nodes().iter().zip(network.weights()).enumerate() {
        let is_moved = node.inputs.iter().chain([&index]).flat_map(|&node| &by_node[node].slots).any(|&by| by != 0);
        let (op, weights): (Op, Arc<Weights>) = match graph.scaling(node) {
            _ if !is_moved || !node.has_weights() => (node.op.clone(), weights.clone()),
            Scaling::Affine { shape } => {
                let (affine, weights) =
                    fold_affine(weights, &shape, &node.shape, &by_node[node.inputs[0]], &by_node[index]);
                (affine.into(), Arc::new(weights))
            }
            scaling => {
                let mut scaled = Weights { factors: Vec::with_capacity(weights.factors.len()), addends: Vec::new() };
                for (row, (addend, &own)) in weights.addends.iter().zip(&by_node[index].slots).enumerate() {
                    scaled.addends.push(addend * power(own));
                    for_each_column(weights, &channels.of_columns[index], &scaling, row, |channel, factors| {
                        scaled.factors.extend(factors.iter().map(|factor| factor * power(own - exponents[channel])));
                    });
                }
                (node.op.clone(), Arc::new(scaled))
            }
        };
        folded.push(&node.label, op, weights, &node.inputs)?;
    }
    folded.set_outputs(graph.outputs().to_vec())?;
    Ok(folded)
}

/// The Affine on a tensor of shape `full` that takes an input with the exponents `from` and gives one with `to`.
fn fold_affine(
    weights: &Weights,
    shape: &[usize],
    full: &[usize],
    from: &Pattern<i32>,
    to: &Pattern<i32>,
) -> (Affine, Weights) {
    let scaled = |(index, constant): (usize, u32)| {
        let factor = weights.factors[constant as usize] * power(to.at(index) - from.at(index));
        (factor, weights.addends[constant as usize] * power(to.at(index)))
    };
    let mut pairs: Vec<(f64, f64)> =
        Select::broadcast(shape, full).indices().into_iter().enumerate().map(scaled).collect();
    // The constants are kept once along each axis on which they do not vary.
    let mut shape = full.to_vec();
    for axis in 0..shape.len() {
        let inner: usize = shape[axis + 1..].iter().product();
        let blocks = || pairs.chunks(shape[axis] * inner);
        if blocks().all(|block| block[inner..] == block[..block.len() - inner]) {
            pairs = blocks().flat_map(|block| &block[..inner]).copied().collect();
            shape[axis] = 1;
        }
    }
    let (factors, addends) = pairs.into_iter().unzip();
    (Affine { shape }, Weights { factors, addends })
}
