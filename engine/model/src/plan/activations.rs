//! Finds the activations that exporters write as a formula. They order its terms in many ways, so a formula is known
//! by its values and not by its form.

use std::collections::{BTreeMap, BTreeSet};

use strnn_mpc::protocol::Activation;

use crate::graph::{Network, Op};

/// The most layers of a formula.
const MOST_LAYERS: usize = 16;
/// The formulas are smooth, so these arguments and their negatives tell them apart.
const SAMPLES: [f64; 12] = [1000.0, 40.0, 12.0, 7.0, 5.0, 3.5, 2.7, 2.0, 1.4, 0.9, 0.5, 0.1];
/// Exporters round a formula's constants, some to six digits.
const TOLERANCE: f64 = 4e-6;
/// Each activation with the factor of its argument. The last is CLIP's "quick GELU".
const CANDIDATES: [(Activation, f64); 5] = [
    (Activation::Gelu, 1.0),
    (Activation::GeluTanh, 1.0),
    (Activation::Silu, 1.0),
    (Activation::Mish, 1.0),
    (Activation::Silu, 1.702),
];

/// The function `outer` · `activation`(`inner` · x) of the node `source`.
pub(super) struct SpelledOut {
    pub(super) source: usize,
    pub(super) activation: Activation,
    pub(super) inner: f64,
    pub(super) outer: f64,
}

/// What the layers up to the node `last` compute, if it is an activation of one earlier node.
pub(super) fn spelled_out(network: &Network, last: usize) -> Option<SpelledOut> {
    let nodes = network.graph().nodes();
    let mut formula = vec![last];
    let mut unknown: BTreeSet<usize> = nodes[last].inputs.iter().copied().collect();
    while unknown.len() > 1 && formula.len() < MOST_LAYERS {
        let latest = unknown.pop_last()?;
        formula.push(latest);
        unknown.extend(&nodes[latest].inputs);
    }
    let source = unknown.pop_first().filter(|_| unknown.is_empty())?;
    let arguments: Vec<f64> = SAMPLES.into_iter().flat_map(|x| [x, -x]).collect();
    let mut values = BTreeMap::from([(source, arguments.clone())]);
    for &node in formula.iter().rev() {
        let operands: Vec<&[f64]> = nodes[node].inputs.iter().map(|input| &values[input][..]).collect();
        let own = evaluate(network, node, &operands)?;
        values.insert(node, own);
    }
    let found = &values[&last];
    CANDIDATES.into_iter().find_map(|(activation, inner)| {
        let gain = found[0] / arguments[0];
        // A gain that is a power of two costs no bits, and exporters' rounding must not hide one.
        let nearest = gain.abs().log2().round().exp2().copysign(gain);
        let outer = if (gain / nearest - 1.0).abs() < TOLERANCE { nearest } else { gain } / inner;
        let agrees = |(&x, found): (&f64, &f64)| {
            (outer * activation.of(inner * x) - found).abs() <= TOLERANCE * outer.abs() * x.abs().max(1.0)
        };
        let is_it = outer.is_normal() && arguments.iter().zip(found).all(agrees);
        is_it.then_some(SpelledOut { source, activation, inner, outer })
    })
}

/// The values of `node`, if it is smooth and treats every value alike.
fn evaluate(network: &Network, node: usize, operands: &[&[f64]]) -> Option<Vec<f64>> {
    let weights = &network.weights()[node];
    let op = &network.graph().nodes()[node].op;
    let combined = |sign: f64| operands[0].iter().zip(operands[1]).map(|(x, y)| x + sign * y).collect();
    match (op, &weights.factors[..], &weights.addends[..]) {
        (Op::Affine(_), [factor], [addend]) => Some(operands[0].iter().map(|x| x * factor + addend).collect()),
        (Op::Add(_), ..) => Some(combined(1.0)),
        (Op::Sub(_), ..) => Some(combined(-1.0)),
        (Op::Mul(_) | Op::Square(_) | Op::Smooth(_), ..) => op.gated().map(|kind| kind.evaluate(operands)),
        _ => None,
    }
}
