//! Where a whole model's online time goes.

use std::time::Duration;

use super::{prg, run_gates, timed};
use crate::{Model, Protocol};

/// One party's time in the linear layers of `model`, and in its `sealed` gates, for one input and without a network.
pub fn split(model: &Model) -> [Duration; 2] {
    let nodes = model.plan().graph().nodes();
    let mut kernels = Duration::ZERO;
    for (node, linear) in nodes.iter().zip(&model.compile().program.linear) {
        let inputs: Vec<Vec<u64>> = node.inputs.iter().map(|&input| prg().words(nodes[input].len())).collect();
        let inputs: Vec<&[u64]> = inputs.iter().map(Vec::as_slice).collect();
        kernels += timed(|| linear.as_ref().map(|linear| linear.apply(&inputs, true)));
    }
    [kernels, run_gates(&model.manifest().gates().map(|(_, gate)| *gate).collect::<Vec<_>>(), Protocol::Sealed).1]
}
