//! Recognises what exporters spell out in several layers, and gives it the gates that suit the whole.

use strnn_mpc::protocol::Function;

use super::activations::spelled_out;
use crate::graph::{
    Label, Network, Node, Op, Origin,
    composites::Lowering,
    kinds::{Elementary, MatMul, Reshape, RowMul, Smooth},
};

/// The dealer holds the material of thousands of rows at once, so longer ones are multiplied value by value.
const LONGEST_ROW: usize = 1 << 14;

/// A network with the same function. The layers that it replaces stay, but no output needs them.
pub(super) fn fuse(source: Network) -> Result<Network, String> {
    let mut network = Network::default();
    let mut moved: Vec<usize> = Vec::new();
    for (node, weights) in source.graph().nodes().iter().zip(source.weights()) {
        let inputs: Vec<usize> = node.inputs.iter().map(|&input| moved[input]).collect();
        let place = network.push(&node.label, node.op.clone(), weights.clone(), &inputs);
        let place = place.and_then(|place| replace(&mut Lowering { network: &mut network, label: &node.label }, place));
        moved.push(place.map_err(|why| format!("layer {:?}: {why}", node.label.name))?);
    }
    network.set_outputs(source.graph().outputs().iter().map(|&output| moved[output]).collect())?;
    Ok(network)
}

/// The node to use for the one at `place`.
fn replace(into: &mut Lowering, place: usize) -> Result<usize, String> {
    let Node { op, inputs, .. } = into.node(place).clone();
    match op {
        Op::Mul(_) => match row_factors(into, inputs[1]) {
            Some((factors, length)) => into.push(RowMul(length), &[inputs[0], factors]),
            None => activation(into, place),
        },
        Op::Elementary(kind) if kind.terms == 1 => function(into, kind.function, inputs[0]),
        Op::MatMul(kind) => Ok(late_division(into, kind, &inputs)?.unwrap_or(place)),
        _ => Ok(place),
    }
}

/// The node that `x` is, but for its shape.
fn unshaped(into: &Lowering, mut x: usize) -> usize {
    while let Op::Reshape(_) = into.node(x).op {
        x = into.node(x).inputs[0];
    }
    x
}

/// If `x` repeats each factor of a normalisation along a row, the node of those factors and the length of a row.
fn row_factors(into: &Lowering, x: usize) -> Option<(usize, usize)> {
    let repeats = into.node(unshaped(into, x));
    let Op::Select(select) = &repeats.op else { return None };
    let factors = unshaped(into, repeats.inputs[0]);
    let length = repeats.len() / into.node(factors).len();
    let fits = matches!(into.node(factors).op, Op::Elementary(_)) && length * into.node(factors).len() == repeats.len();
    let is_by_row = || select.indices().into_iter().enumerate().all(|(at, index)| index as usize == at / length);
    (fits && length <= LONGEST_ROW && is_by_row()).then_some((factors, length))
}

/// One gate for the product at `place`, if that ends a GELU, a SiLU or a Mish.
fn activation(into: &mut Lowering, place: usize) -> Result<usize, String> {
    let Some(found) = spelled_out(into.network, place) else { return Ok(place) };
    let origin = Origin { operator: found.activation.name().into(), ..into.label.origin };
    let into = &mut Lowering { network: into.network, label: &Label { name: into.label.name.clone(), origin } };
    let x = into.line(found.source, found.inner, 0.0)?;
    let y = into.push(Smooth(found.activation), &[x])?;
    into.line(y, found.outer, 0.0)
}

/// The `function` of `x`, taken as early as it can be.
fn function(into: &mut Lowering, function: Function, x: usize) -> Result<usize, String> {
    let node = into.node(x).clone();
    let copies = |op: &Op| match op {
        Op::Reshape(_) => true,
        Op::Select(select) => {
            node.len() > into.node(node.inputs[0]).len() && select.0.iter().flatten().all(Option::is_some)
        }
        _ => false,
    };
    // Each value is computed once, before it is broadcast.
    if copies(&node.op) && reads_all(into, &node) {
        let y = self::function(into, function, node.inputs[0])?;
        return into.push(node.op, &[y]);
    }
    match (function, &node.op) {
        (Function::Reciprocal, &Op::Elementary(Elementary { function: Function::Sqrt, terms })) => {
            into.push(Elementary { function: Function::InverseSqrt, terms }, &node.inputs)
        }
        (Function::Sqrt | Function::InverseSqrt, _) => root(into, function, x),
        _ => into.push(Elementary::of(function), &[x]),
    }
}

/// Whether `node` leaves out no value of its input. One that it left out might be outside a function's domain.
fn reads_all(into: &Lowering, node: &Node) -> bool {
    let Op::Select(select) = &node.op else { return true };
    let mut is_read = vec![false; into.node(node.inputs[0]).len()];
    select.indices().into_iter().for_each(|index| is_read[index as usize] = true);
    !is_read.contains(&false)
}

/// A root of `x`. If that is a mean plus a constant, the gate reads the sum, which keeps all its bits.
fn root(into: &mut Lowering, function: Function, x: usize) -> Result<usize, String> {
    // x is `factor` times the node `sum`, plus `addend`.
    let mut sum = x;
    let mut factor = 1.0;
    let mut addend = 0.0;
    loop {
        let weights = &into.network.weights()[sum];
        match (&into.node(sum).op, &weights.factors[..], &weights.addends[..]) {
            (Op::Reshape(_), ..) => {}
            (Op::Affine(_), &[own_factor], &[own_addend]) => {
                addend += factor * own_addend;
                factor *= own_factor;
            }
            _ => break,
        }
        sum = into.node(sum).inputs[0];
    }
    let terms = factor.recip().round();
    let is_sum = matches!(into.node(sum).op, Op::SumPool(_)) && (1.0..=into.node(sum).terms as f64).contains(&terms);
    if !is_sum || (factor * terms - 1.0).abs() > 1e-6 {
        return into.push(Elementary::of(function), &[x]);
    }
    let shifted = into.line(sum, 1.0, addend * terms)?;
    let y = into.push(Elementary { function, terms: terms as usize }, &[shifted])?;
    into.push(Reshape(into.shape(x)), &[y])
}

/// If the first of the `factors` is a softmax, multiplies before it divides, as the product has fewer values.
fn late_division(into: &mut Lowering, kind: MatMul, factors: &[usize]) -> Result<Option<usize>, String> {
    let MatMul([_, terms, columns]) = kind;
    let softmax = into.node(unshaped(into, factors[0]));
    let (&Op::RowMul(RowMul(length)), &[powers, inverses]) = (&softmax.op, &softmax.inputs[..]) else {
        return Ok(None);
    };
    let is_softmax =
        matches!(into.node(inverses).op, Op::Elementary(Elementary { function: Function::Denominator, .. }));
    if !is_softmax || length != terms || columns > terms {
        return Ok(None);
    }
    let powers = into.push(Reshape(into.shape(factors[0])), &[powers])?;
    let sums = into.push(kind, &[powers, factors[1]])?;
    into.push(RowMul(columns), &[sums, inverses]).map(Some)
}
