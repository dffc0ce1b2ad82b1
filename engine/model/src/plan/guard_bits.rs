//! Gives gates the guard bits with which their alarm misses at most once in 2^30, where that costs next to nothing.

use strnn_mpc::Protocol;

use super::{Format, Plan};
use crate::graph::Op;

/// The part by which a query's bytes may grow.
const MOST_GROWTH: f64 = 0.03;
/// A linear layer takes a slower kernel once its result must be right in more bits than one of these: those of IFMA
/// under Winograd's method, of IFMA, and of Winograd's method.
const KERNEL_BITS: [u32; 3] = [46, 52, 58];

impl Plan {
    /// The gates and the outputs at which an overflow is not known to be missed at most once in 2^30.
    pub(crate) fn thinly_guarded(&self) -> impl Iterator<Item = usize> {
        let formats = &self.decisions().formats;
        let is_watched = |node: usize| !formats[node].truncations.is_empty() || self.graph().outputs().contains(&node);
        (0..formats.len()).filter(move |&node| is_watched(node) && !formats[node].has_full_guard)
    }
}

/// Widens the guards of `plan`. `full_guards` has the bits that each truncation of each node should have.
pub(super) fn widen_guards(plan: Plan, full_guards: &[Vec<u32>]) -> Result<Plan, String> {
    let mut widened: Vec<(usize, Format)> = Vec::new();
    for (node, (format, guards)) in plan.decisions().formats.iter().zip(full_guards).enumerate() {
        widened.extend(widen(&plan, node, format, guards).map(|format| (node, format)));
    }
    // Small gates come first, and among those the ones that lack the fewest bits.
    let added_bits = |(node, format): &(usize, Format)| {
        let guards = |format: &Format| format.truncations.iter().map(|x| x.guard as usize).sum::<usize>();
        let values: usize = plan.graph().nodes()[*node].inputs.iter().map(|&x| plan.graph().nodes()[x].len()).sum();
        values * (guards(format) - guards(&plan.decisions().formats[*node]))
    };
    widened.sort_by_key(added_bits);
    let with_first = |count: usize| {
        plan.revised(|decisions| {
            widened[..count].iter().for_each(|(node, format)| decisions.formats[*node] = format.clone())
        })
    };
    let budget = (1.0 + MOST_GROWTH) * bytes(&plan);
    let counts: Vec<usize> = (1..=widened.len()).collect();
    with_first(counts.partition_point(|&count| with_first(count).is_ok_and(|plan| bytes(&plan) <= budget)))
}

/// The `format` of the gate `node` with these `guards`, if the ring has room and no kernel becomes slower.
fn widen(plan: &Plan, node: usize, format: &Format, guards: &[u32]) -> Option<Format> {
    let mut widened = Format { has_full_guard: true, ..format.clone() };
    for ((truncation, &guard), &input) in
        widened.truncations.iter_mut().zip(guards).zip(&plan.graph().nodes()[node].inputs)
    {
        truncation.guard = truncation.guard.max(guard);
        // A kernel gives one bit more than the gates read.
        let [before, after] = [plan.ring(input), truncation.bits_read()].map(|bits| bits + 1);
        let is_slower = KERNEL_BITS.iter().any(|&bits| before <= bits && bits < after);
        if truncation.bits_read() > 64 || is_slower && follows_heavy_layer(plan, input) {
            return None;
        }
    }
    (!guards.is_empty()).then_some(widened)
}

/// Whether the linear layers that end in `node` have a matrix whose time would show.
fn follows_heavy_layer(plan: &Plan, node: usize) -> bool {
    const HEAVY_WORK: u64 = 1 << 16;
    let nodes = plan.graph().nodes();
    let mut is_reached = vec![false; node + 1];
    is_reached[node] = true;
    for index in (0..=node).rev() {
        // A pool of maxima hands its taps on whole, and every other gate truncates.
        let passes = nodes[index].op.gated().is_none() || matches!(nodes[index].op, Op::MaxPool(_));
        if is_reached[index] && passes {
            if nodes[index].has_weights() && nodes[index].terms > 1 && nodes[index].work() >= HEAVY_WORK {
                return true;
            }
            nodes[index].inputs.iter().for_each(|&input| is_reached[input] = true);
        }
    }
    false
}

fn bytes(plan: &Plan) -> f64 {
    let cost = plan.manifest().predict(Protocol::Sealed, 2, 1);
    (cost.online_bytes + cost.offline_bytes) as f64
}
