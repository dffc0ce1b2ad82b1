//! What a query takes of a party's memory, besides the weights.

use super::query::schedule;
use crate::{
    Protocol,
    plan::Plan,
    protocol::{Kind, Order},
};

/// When a query's corrections reach the parties.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Dealing {
    /// All come before the input.
    Ahead,
    /// Those of each stage come while the stage before is computed.
    Streamed,
}

/// About the most bytes that one of so many `parties` holds for a query.
pub(crate) fn query_memory(plan: &Plan, protocol: Protocol, parties: usize, batch: usize, dealing: Dealing) -> usize {
    let stages = plan.manifest().stages(protocol, batch, &[]);
    let total = |size: &dyn Fn(&Order) -> usize| -> Vec<usize> {
        stages.iter().map(|orders| orders.iter().map(size).sum()).collect()
    };
    let kept = total(&|order| order.kept_bytes(parties));
    let material = match dealing {
        Dealing::Ahead => kept.iter().sum(),
        Dealing::Streamed => (0..kept.len()).map(|stage| kept[stage..].iter().take(2).sum()).max().unwrap_or(0),
    };
    let working = total(&Order::working_bytes).into_iter().max().unwrap_or(0);
    material + working + batch * most_values(plan) * size_of::<u64>()
}

/// The most values that are alive at once, for one input.
fn most_values(plan: &Plan) -> usize {
    let graph = plan.graph();
    let nodes = graph.nodes();
    let layers = plan.manifest().layers();
    // A maximum holds its windows, and their differences and winners. Any other layer needs about a copy of its input.
    let scratch = |index: usize| match layers[index].gate {
        Some(gate) if matches!(gate.kind, Kind::Max(..)) => 2 * gate.operand_size(),
        Some(_) => 0,
        None => nodes[index].inputs.first().map_or(0, |&input| nodes[input].len()),
    };
    let mut uses = graph.uses();
    let mut alive: usize = nodes[..graph.inputs().len()].iter().map(|input| input.len()).sum();
    let mut most = 2 * alive;
    for together in schedule(layers, graph.inputs().len()) {
        alive += together.iter().map(|&index| nodes[index].len()).sum::<usize>();
        most = most.max(alive + together.iter().map(|&index| scratch(index)).sum::<usize>());
        for &input in together.iter().flat_map(|&index| &nodes[index].inputs) {
            uses[input] -= 1;
            if uses[input] == 0 {
                alive -= nodes[input].len();
            }
        }
    }
    // The answer is made of copies of the outputs and a sharing of zero.
    most.max(4 * plan.manifest().answer_size())
}
