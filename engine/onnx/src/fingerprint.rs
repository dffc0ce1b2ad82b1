//! Follows how each value of a model is computed, without computing it.
//!
//! A value's fingerprint is a hash of the layers, weights and input positions behind it, beside the set of the batch's
//! members that it reads. A layer that combines many values hashes each image, row or plane once, so a pass takes a few
//! operations for each value, whatever the size of the kernels.

use std::sync::Arc;

use strnn_model::graph::{Label, Network, Op, Scaling, Select, Step, Weights, composites::Lowering, kinds::Input};

use super::{import::Sketch, operators::interleave};

/// The low bits of a fingerprint, one for each member of a batch.
const MEMBERS: u64 = 0b111;

/// A value's fingerprint. The default is that of the zeros in padding.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Print(u64);

impl Print {
    /// The value at `place` in one member of the input `port`. Its hash is the same for every member.
    pub(super) fn input(port: usize, place: usize, member: usize) -> Self {
        Self(1 << member).keyed(mix(port as u64, place as u64))
    }

    /// What this value of the first member would be for another.
    pub(super) fn for_member(self, member: usize) -> Self {
        Self(self.0 & !MEMBERS | (self.0 & 1) << member)
    }

    /// A function of this value, which `key` names.
    fn keyed(self, key: u64) -> Self {
        Self(mix(self.0 & !MEMBERS, key) & !MEMBERS | self.0 & MEMBERS)
    }

    /// A function of this value and `other`.
    fn with(self, other: Self) -> Self {
        Self(self.keyed(other.0 & !MEMBERS).0 | other.0 & MEMBERS)
    }
}

/// Adds a word to a hash. It guards against accidents only, as a model's owner gains nothing by a collision.
pub(super) fn mix(hash: u64, word: u64) -> u64 {
    let product = (hash.rotate_left(23) ^ word ^ 0x243f_6a88_85a3_08d3).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    product ^ product >> 32
}

/// The fingerprints of the outputs of `sketch`, from those of its `inputs`.
pub(super) fn fingerprints(sketch: &Sketch, inputs: Vec<Vec<Print>>) -> Result<Vec<Vec<Print>>, String> {
    let nodes = sketch.draft.nodes();
    let mut readers = vec![0; nodes.len()];
    nodes.iter().flat_map(|node| &node.inputs).chain(&sketch.outputs).for_each(|&read| readers[read] += 1);
    let mut prints = inputs;
    for node in &nodes[prints.len()..] {
        let shapes: Vec<&[usize]> = node.inputs.iter().map(|&input| &nodes[input].shape[..]).collect();
        let inputs: Vec<&[Print]> = node.inputs.iter().map(|&input| &prints[input][..]).collect();
        let output = match &node.step {
            Step::Layer(op, weights) => layer(op, weights, &shapes, &inputs)?,
            Step::Composite(composite) => {
                let mut network = Network::default();
                let label = &Label::default();
                let input = |shape: &&[usize]| network.push(label, Input(shape.to_vec()).into(), Arc::default(), &[]);
                let starts = shapes.iter().map(input).collect::<Result<Vec<_>, _>>()?;
                let end = composite.lower(&mut Lowering { network: &mut network, label }, &starts)?;
                lowered(&network, &inputs)?.swap_remove(end)
            }
        };
        prints.push(output);
        for &input in &node.inputs {
            readers[input] -= 1;
            if readers[input] == 0 {
                prints[input] = Vec::new();
            }
        }
    }
    let output = |(index, &node): (usize, &usize)| match (&sketch.softmaxes[index], &sketch.picks[index]) {
        (Some(softmax), _) => along_rows([softmax.length, softmax.stride], &prints[node]),
        (None, Some((pick, _))) => along_rows([pick.length, pick.stride], &prints[node]),
        (None, None) => prints[node].clone(),
    };
    Ok(sketch.outputs.iter().enumerate().map(output).collect())
}

/// The fingerprints of every node of `network`.
fn lowered(network: &Network, inputs: &[&[Print]]) -> Result<Vec<Vec<Print>>, String> {
    let graph = network.graph();
    let mut prints: Vec<Vec<Print>> = inputs.iter().map(|input| input.to_vec()).collect();
    for (node, weights) in graph.nodes().iter().zip(network.weights()).skip(inputs.len()) {
        let inputs: Vec<&[Print]> = node.inputs.iter().map(|&input| &prints[input][..]).collect();
        prints.push(layer(&node.op, weights, &graph.shapes(&node.inputs), &inputs)?);
    }
    Ok(prints)
}

/// Moves are followed exactly, as the importer leaves out those that change nothing for a batch of one.
fn layer(op: &Op, weights: &Weights, shapes: &[&[usize]], inputs: &[&[Print]]) -> Result<Vec<Print>, String> {
    let x = inputs[0];
    match op {
        Op::Reshape(_) => return Ok(x.to_vec()),
        Op::Select(select) => return Ok(select.apply(x)),
        Op::Concat(concat) => return Ok(interleave(inputs, shapes[0][..concat.axis].iter().product())),
        Op::Affine(affine) => return Ok(after_affine(weights, &Select::broadcast(&affine.shape, shapes[0]), x)),
        _ => {}
    }
    let signature = op.kind().signature(shapes)?;
    let length: usize = signature.shape.iter().product();
    let (kind, parameters) = op.store();
    let constants = weights.factors.iter().chain(&weights.addends).map(|weight| weight.to_bits());
    let key = parameters.into_iter().map(|parameter| parameter as u64).chain(constants).fold(kind.into(), mix);
    // The output falls into this many blocks, each of which reads only its own block of each input.
    let blocks = match (op, op.kind().scaling(shapes)) {
        (Op::Resample(resample), _) => shapes[0][..resample.axis].iter().product(),
        (Op::MatMul(_), _) => signature.shape.iter().rev().skip(2).product(),
        (_, Scaling::Mixes { output_run, .. }) => length / (output_run * weights.addends.len()),
        (_, Scaling::Pools) => signature.shape.iter().rev().skip(2).product(),
        (_, Scaling::Elementwise | Scaling::Product | Scaling::Fixed | Scaling::Steep)
            if signature.terms == 1 && shapes.iter().all(|shape| *shape == signature.shape) =>
        {
            let mut output: Vec<Print> = x.iter().map(|x| x.keyed(key)).collect();
            for other in &inputs[1..] {
                output.iter_mut().zip(*other).for_each(|(own, other)| *own = own.with(*other));
            }
            return Ok(output);
        }
        // To take a layer for one that mixes everything can only keep a batch whole, which is never wrong.
        _ => 1,
    };
    let mut output = Vec::with_capacity(length);
    for block in 0..blocks {
        let read = inputs.iter().flat_map(|x| &x[block * (x.len() / blocks)..][..x.len() / blocks]);
        let all = read.fold(Print::default().keyed(key), |all, value| all.with(*value));
        output.extend((0..length / blocks).map(|place| all.keyed(place as u64)));
    }
    Ok(output)
}

/// Each value takes only its own constants, so that those which are repeated for each member count as the same.
fn after_affine(weights: &Weights, broadcast: &Select, x: &[Print]) -> Vec<Print> {
    let key = |(&factor, &addend): (&f64, &f64)| {
        (factor != 1.0 || addend != 0.0).then(|| mix(factor.to_bits(), addend.to_bits()))
    };
    let keys: Vec<Option<u64>> = weights.factors.iter().zip(&weights.addends).map(key).collect();
    let apply = |x: &Print, key: Option<u64>| key.map_or(*x, |key| x.keyed(key));
    match keys[..] {
        [key] => x.iter().map(|x| apply(x, key)).collect(),
        _ => x.iter().zip(broadcast.indices()).map(|(x, index)| apply(x, keys[index as usize])).collect(),
    }
}

/// Makes each value depend on its whole row, which has `length` values that lie `stride` apart.
fn along_rows([length, stride]: [usize; 2], x: &[Print]) -> Vec<Print> {
    let mut output = x.to_vec();
    for group in output.chunks_mut(length * stride) {
        for first in 0..stride {
            let all = group[first..].iter().step_by(stride).fold(Print::default(), |all, x| all.with(*x));
            group[first..].iter_mut().step_by(stride).for_each(|x| *x = x.with(all));
        }
    }
    output
}
