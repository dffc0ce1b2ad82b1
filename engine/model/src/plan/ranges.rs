//! What each layer's values were seen to span, and what is planned for in consequence.

use strnn_kernel::{LANES, vectorized};
use strnn_mpc::{Error, Result, share::fixed::power};

use super::{channels::Channels, pattern::Pattern};
use crate::graph::{Class, Graph, Network, Node, Op, Scaling};

/// The least and greatest value of each node's channels over some inputs. Zero always counts as seen.
#[derive(Clone)]
pub(super) struct Observed(Vec<Pattern<(f64, f64)>>);

/// The magnitudes to plan one node for.
#[derive(Clone, Copy)]
pub(super) struct Magnitudes {
    /// The magnitude of its values.
    pub(super) range: f64,
    /// The magnitude of the difference between two of them.
    pub(super) spread: f64,
    /// The magnitude of anything that is computed from them before their scale can next change.
    pub(super) room: f64,
    /// Likewise, if a rescale is put before each pool that sums them.
    pub(super) room_before_pools: f64,
}

impl Observed {
    pub(super) fn new(channels: &Channels) -> Self {
        Self(channels.of_values.iter().map(|pattern| pattern.map(|_| (0.0, 0.0))).collect())
    }

    /// Takes in the values of one node for one input.
    pub(super) fn observe(&mut self, node: usize, values: &[f64]) {
        let Pattern { run, slots } = &mut self.0[node];
        vectorized(
            #[inline(always)]
            || {
                for period in values.chunks(*run * slots.len()) {
                    for (slot, values) in slots.iter_mut().zip(period.chunks(*run)) {
                        *slot = widen(*slot, values);
                    }
                }
            },
        );
    }

    pub(super) fn merge(&mut self, other: &Self) {
        for (own, other) in self.0.iter_mut().zip(&other.0) {
            own.slots.iter_mut().zip(&other.slots).for_each(|(own, &(low, high))| *own = widen(*own, &[low, high]));
        }
    }

    /// The greatest magnitude in each slot of the channels of `node`.
    pub(super) fn peaks(&self, node: usize) -> impl Iterator<Item = f64> {
        self.0[node].slots.iter().map(|&(low, high)| high.max(-low))
    }

    /// What would have been seen with each channel multiplied by a power of two.
    pub(super) fn scaled(&self, exponents: &[Pattern<i32>]) -> Self {
        let scale = |(own, exponents): (&Pattern<(f64, f64)>, &Pattern<i32>)| {
            own.zip(exponents).map(|((low, high), by)| (low * power(by), high * power(by)))
        };
        Self(self.0.iter().zip(exponents).map(scale).collect())
    }

    /// What to plan each node for, if `headroom` times the largest value seen must fit.
    pub(super) fn magnitudes(&self, network: &Network, headroom: f64) -> Result<Vec<Magnitudes>> {
        let graph = network.graph();
        let mut planned: Vec<Magnitudes> = Vec::new();
        // What was always about zero says nothing of what follows it, so that is sized for the worst.
        let mut is_silent: Vec<bool> = Vec::new();
        for (index, (node, seen)) in graph.nodes().iter().zip(&self.0).enumerate() {
            let (low, high) = seen.slots.iter().fold((0.0, 0.0), |all, &(low, high)| widen(all, &[low, high]));
            let mut range = headroom * high.max(-low);
            let is_unknown = range == 0.0 || node.inputs.iter().all(|&input| is_silent[input]);
            // A function such as Sigmoid has a bound of its own.
            let ceiling =
                node.op.gated().map(|_| network.bound(index, f64::INFINITY)).filter(|bound| bound.is_finite());
            is_silent.push(range == 0.0 || ceiling.is_some_and(|ceiling| high.max(-low) < 0.1 * ceiling));
            range = ceiling.unwrap_or(range);
            if is_unknown && let Some(input) = node.inputs.iter().map(|&input| planned[input].range).reduce(f64::max) {
                range = Some(network.bound(index, input))
                    .filter(|bound| bound.is_finite())
                    .map_or(range, |bound| range.max(bound));
            }
            if range == 0.0 {
                range = 1.0;
            }
            if !(1e-80..1e80).contains(&range) {
                let reason = "its values are beyond 1e±80; check the model's weights".into();
                return Err(Error::does_not_fit(&node.label.name, reason));
            }
            let spread = range.max(headroom * (high - low));
            planned.push(Magnitudes { range, spread, room: range, room_before_pools: range });
        }
        // A product squares its factors' excess, and no gate stands between the last one and an output.
        if has_products(graph) {
            for &output in graph.outputs() {
                planned[output].room = headroom * planned[output].range;
                planned[output].room_before_pools = planned[output].room;
            }
        }
        pass_room_back(network, &mut planned);
        Ok(planned)
    }
}

/// The span from `low` to `high`, widened to hold `values`. A NaN counts as infinity.
#[inline(always)]
fn widen((low, high): (f64, f64), values: &[f64]) -> (f64, f64) {
    let lower = |low: f64, value: f64| if value < low { value } else { low };
    let higher = |high: f64, value: f64| if value <= high { high } else { value.min(f64::INFINITY) };
    let (rows, rest) = values.as_chunks::<LANES>();
    let mut span = rest.iter().fold((low, high), |(low, high), &value| (lower(low, value), higher(high, value)));
    if !rows.is_empty() {
        // A span for each lane lets the loop be vectorised.
        let mut lows = [0.0; LANES];
        let mut highs = [0.0; LANES];
        for row in rows {
            lows = std::array::from_fn(|lane| lower(lows[lane], row[lane]));
            highs = std::array::from_fn(|lane| higher(highs[lane], row[lane]));
        }
        span = (lows.into_iter().fold(span.0, lower), highs.into_iter().fold(span.1, higher));
    }
    span
}

/// Gives each node the room of the later nodes that cannot choose a scale of their own.
fn pass_room_back(network: &Network, planned: &mut [Magnitudes]) {
    for (index, node) in network.graph().nodes().iter().enumerate().rev() {
        let Magnitudes { room, room_before_pools, .. } = planned[index];
        let only_shifts = network.weights()[index].factors == [1.0];
        for &input in &node.inputs {
            let input = &mut planned[input];
            let needed = |room: f64| match node.op.class() {
                Class::Gated(kind) => kind.room(room, input.spread),
                Class::Input | Class::Linear if node.has_weights() && !only_shifts => 0.0,
                Class::Input | Class::Linear => room,
            };
            let before_pools = if matches!(node.op, Op::SumPool(_)) { 0.0 } else { needed(room_before_pools) };
            input.room = input.room.max(needed(room));
            input.room_before_pools = input.room_before_pools.max(before_pools);
        }
    }
}

pub(super) fn has_products(graph: &Graph) -> bool {
    graph.nodes().iter().any(|node| is_product(graph, node))
}

/// Whether the output of `node` can grow faster than its inputs.
pub(super) fn is_product(graph: &Graph, node: &Node) -> bool {
    matches!(graph.scaling(node), Scaling::Product | Scaling::Steep)
}
