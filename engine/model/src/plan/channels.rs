//! Finds the channels of a graph: the sets of values that can only be scaled by one and the same power of two.
//!
//! A row of a matrix starts a channel. It goes on through ReLUs, pools and moves, is joined with another where the two
//! are added, and ends in the columns of later matrices.

use std::collections::HashMap;

use super::pattern::Pattern;
use crate::graph::{Linear, Network, Node, Scaling, Select, Weights};

/// Stands for a channel where a value is always zero, such as padding. Any power suits it.
pub(super) const ZERO: u32 = 0;
/// A larger input is taken to be a picture, whose values cannot have a size each.
const MOST_COLUMNS: usize = 1 << 16;

pub(super) struct Channels {
    /// For each node, the channel of each value. A matrix has one slot for each row.
    pub(super) of_values: Vec<Pattern<u32>>,
    /// For each node with a matrix, the channel that each group of its columns reads.
    pub(super) of_columns: Vec<Vec<u32>>,
    /// For each channel, whether its scale is part of the model's function.
    pub(super) is_fixed: Vec<bool>,
    /// The channels of the two factors and of the result of each product, in the order of evaluation.
    pub(super) products: Vec<[u32; 3]>,
}

/// Disjoint sets of channels, as a union-find forest.
pub(super) struct Sets(Vec<u32>);

impl Sets {
    pub(super) fn new(count: usize) -> Self {
        Self((0..count as u32).collect())
    }

    fn fresh(&mut self) -> u32 {
        self.0.push(self.0.len() as u32);
        self.0.len() as u32 - 1
    }

    pub(super) fn root(&mut self, mut member: u32) -> u32 {
        while self.0[member as usize] != member {
            self.0[member as usize] = self.0[self.0[member as usize] as usize];
            member = self.0[member as usize];
        }
        member
    }

    /// Joins the sets of `a` and `b`, and returns a member of the result. [`ZERO`] joins nothing.
    pub(super) fn join(&mut self, a: u32, b: u32) -> u32 {
        if a == ZERO || b == ZERO {
            return a.max(b);
        }
        let [a, b] = [self.root(a), self.root(b)];
        self.0[a.max(b) as usize] = a.min(b);
        a.min(b)
    }

    /// Joins the channels of `values` that share one of `count` places, each of which has `run` neighbours at a time.
    fn join_by_place(&mut self, values: &Pattern<u32>, run: usize, count: usize) -> Vec<u32> {
        let mut joined = vec![ZERO; count];
        for (channel, place) in values.zip(&Pattern { run, slots: (0..count).collect() }).slots {
            joined[place] = self.join(joined[place], channel);
        }
        joined
    }

    /// A fresh channel for each distinct pair.
    fn fresh_by_pair(&mut self, pairs: &Pattern<(u32, u32)>) -> Pattern<u32> {
        let mut made = HashMap::new();
        pairs.map(|pair| *made.entry(pair).or_insert_with(|| self.fresh()))
    }
}

impl Channels {
    pub(super) fn find(network: &Network) -> Self {
        let graph = network.graph();
        let mut sets = Sets::new(1);
        let mut found =
            Self { of_values: Vec::new(), of_columns: Vec::new(), is_fixed: Vec::new(), products: Vec::new() };
        let mut fixed = graph.outputs().to_vec();
        for (index, node) in graph.nodes().iter().enumerate() {
            found.of_columns.push(Vec::new());
            let pattern =
                if node.inputs.is_empty() { columns(node, &mut sets) } else { found.follow(network, index, &mut sets) };
            found.of_values.push(pattern);
            if !node.inputs.is_empty() && matches!(graph.scaling(node), Scaling::Fixed | Scaling::Steep) {
                fixed.extend(node.inputs.iter().chain([&index]));
            }
        }
        let values = found.of_values.iter_mut().flat_map(|pattern| &mut pattern.slots);
        for channel in values.chain(found.of_columns.iter_mut().flatten()).chain(found.products.iter_mut().flatten()) {
            *channel = sets.root(*channel);
        }
        found.is_fixed = vec![false; sets.0.len()];
        for &channel in fixed.iter().flat_map(|&node| &found.of_values[node].slots) {
            found.is_fixed[channel as usize] = true;
        }
        found
    }

    /// The channels of the node `index`, from those of its inputs.
    fn follow(&mut self, network: &Network, index: usize, sets: &mut Sets) -> Pattern<u32> {
        let graph = network.graph();
        let node = &graph.nodes()[index];
        let weights = &network.weights()[index];
        let inputs: Vec<&Pattern<u32>> = node.inputs.iter().map(|&input| &self.of_values[input]).collect();
        match graph.scaling(node) {
            Scaling::Elementwise => {
                inputs[1..].iter().fold(inputs[0].clone(), |all, next| all.zip(next).map(|(a, b)| sets.join(a, b)))
            }
            Scaling::Moves => {
                // The layer itself moves the numbers of the channels.
                let sizes = node.inputs.iter().map(|&input| graph.nodes()[input].len());
                let numbers: Vec<Vec<u64>> = inputs
                    .iter()
                    .zip(sizes)
                    .map(|(input, size)| input.spell_out(size).map(u64::from).collect())
                    .collect();
                let layer = Linear::of(graph, node, Weights::default(), &|_, _| 1, 64).expect("what moves is linear");
                let moved = layer.apply(&numbers.iter().map(Vec::as_slice).collect::<Vec<_>>(), false);
                Pattern::of(&moved).map(|number| number as u32)
            }
            Scaling::Pools => {
                let planes: usize = node.shape[..node.shape.len() - 2].iter().product();
                let slots = sets.join_by_place(inputs[0], graph.nodes()[node.inputs[0]].len() / planes, planes);
                Pattern { run: node.len() / planes, slots }
            }
            Scaling::Mixes { input_run, taps, groups, output_run } => {
                self.of_columns[index] = sets.join_by_place(inputs[0], input_run, weights.columns() / taps * groups);
                Pattern { run: output_run, slots: weights.addends.iter().map(|_| sets.fresh()).collect() }
            }
            Scaling::Affine { shape } => {
                // One factor for all, such as the ±1 of a subtraction, is left as it is.
                let is_uniform = weights.factors.iter().all(|&factor| factor == weights.factors[0]);
                if is_uniform && !inputs[0].slots.contains(&ZERO) {
                    return inputs[0].clone();
                }
                sets.fresh_by_pair(&inputs[0].zip(&Pattern::of(&Select::broadcast(&shape, &node.shape).indices())))
            }
            Scaling::Product => {
                let factors = inputs[0].zip(inputs[inputs.len() - 1]);
                let results = sets.fresh_by_pair(&factors);
                self.products.extend(factors.slots.iter().zip(&results.slots).map(|(&(a, b), &result)| [a, b, result]));
                results
            }
            Scaling::Fixed | Scaling::Steep => Pattern::constant(sets.fresh(), node.len()),
        }
    }
}

/// A channel for each value of an input, or for each plane of a large one.
fn columns(input: &Node, sets: &mut Sets) -> Pattern<u32> {
    let run = if input.len() <= MOST_COLUMNS { 1 } else { input.shape.iter().rev().take(2).product() };
    Pattern { run, slots: (0..input.len() / run).map(|_| sets.fresh()).collect() }
}
