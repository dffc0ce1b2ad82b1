//! What each layer's values were seen to span, and what is planned for in consequence.

use crate::{
    Error, Result,
    graph::{Class, Graph, Network, Scaling},
};

/// The least and greatest value of each node over some inputs. Zero always counts as seen.
#[derive(Clone)]
pub(super) struct Observed(Vec<(f64, f64)>);

/// The magnitudes to plan one node for.
#[derive(Clone, Copy)]
pub(super) struct Magnitudes {
    /// The magnitude of its values.
    pub(super) range: f64,
    /// The magnitude of the difference between two of them.
    pub(super) spread: f64,
    /// The magnitude of anything that is computed from them before their scale can next change.
    pub(super) room: f64,
}

impl Observed {
    pub(super) fn new(graph: &Graph) -> Self {
        Self(vec![(0.0, 0.0); graph.nodes().len()])
    }

    /// Takes in the values of every node for one input.
    pub(super) fn observe(&mut self, values: &[Vec<f64>]) {
        for ((low, high), values) in self.0.iter_mut().zip(values) {
            for &value in values {
                let value = if value.is_nan() { f64::INFINITY } else { value };
                *low = low.min(value);
                *high = high.max(value);
            }
        }
    }

    /// What to plan each node for, if `headroom` times the largest value seen must fit.
    pub(super) fn magnitudes(&self, network: &Network, headroom: f64) -> Result<Vec<Magnitudes>> {
        let graph = network.graph();
        let mut planned: Vec<Magnitudes> = Vec::new();
        // What was always about zero says nothing of what follows it, so that is sized for the worst.
        let mut is_silent: Vec<bool> = Vec::new();
        for (index, (node, &(low, high))) in graph.nodes().iter().zip(&self.0).enumerate() {
            let mut range = headroom * high.max(-low);
            let is_unknown = range == 0.0 || node.inputs.iter().all(|&input| is_silent[input]);
            // A function such as Sigmoid has a bound of its own.
            let ceiling =
                node.op.gated().map(|_| network.bound(index, f64::INFINITY)).filter(|bound| bound.is_finite());
            is_silent.push(range == 0.0 || ceiling.is_some_and(|ceiling| high.max(-low) < 0.1 * ceiling));
            range = ceiling.unwrap_or(range);
            if is_unknown && let Some(input) = node.inputs.iter().map(|&input| planned[input].range).reduce(f64::max) {
                range = range.max(network.bound(index, input));
            }
            if range == 0.0 {
                range = 1.0;
            }
            if !(1e-80..1e80).contains(&range) {
                let reason = "its values are beyond 1e±80; check the model's weights".into();
                return Err(Error::DoesNotFit { layer: node.label.name.clone(), reason });
            }
            planned.push(Magnitudes { range, spread: range.max(headroom * (high - low)), room: range });
        }
        // A product squares its factors' excess, and no gate stands between the last one and an output.
        if has_products(graph) {
            graph.outputs().iter().for_each(|&output| planned[output].room = headroom * planned[output].range);
        }
        pass_room_back(graph, &mut planned);
        Ok(planned)
    }
}

/// Gives each node the room of the later nodes that cannot choose a scale of their own.
fn pass_room_back(graph: &Graph, planned: &mut [Magnitudes]) {
    for (index, node) in graph.nodes().iter().enumerate().rev() {
        let room = planned[index].room;
        for &input in &node.inputs {
            let needed = match node.op.class() {
                Class::Gated(kind) => kind.room(room, planned[input].spread),
                Class::Input | Class::Linear if node.has_weights() => 0.0,
                Class::Input | Class::Linear => room,
            };
            planned[input].room = planned[input].room.max(needed);
        }
    }
}

pub(super) fn has_products(graph: &Graph) -> bool {
    graph.nodes().iter().any(|node| graph.scaling(node) == Scaling::Product)
}
