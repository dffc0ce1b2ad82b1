//! The linear layers, ready to run: on floats for plain evaluation, and on shares, where they need no round.

use super::{Graph, Node, Op, max_pool_taps};
use crate::kernel::{Conv, Dense, Element, Window, vectorized};

pub(crate) struct Linear<T> {
    map: Map<T>,
    /// The addends. Only one party adds them.
    bias: Vec<T>,
}

enum Map<T> {
    Conv(Conv<T>),
    Dense(Dense<T>),
    /// Each factor serves this many neighbours, and they repeat.
    Scale(Vec<T>, usize),
    /// The factors bring the operands to one scale, here and in `Concat`.
    Sum([T; 2]),
    Concat(Vec<(T, usize)>),
    SumPool {
        window: Window,
        height: usize,
        width: usize,
    },
    Gather {
        indices: Vec<u32>,
        from: usize,
    },
    Same,
}

impl<T: Element> Linear<T> {
    /// The linear part of `node`: all of it, a max pool's taps, or nothing for the other gates.
    /// `factor(i, w)` encodes a factor of input i, and `addend` a constant of the output, of which later layers read
    /// `ring` bits.
    pub(crate) fn new(
        graph: &Graph,
        node: &Node,
        factor: impl Fn(usize, f64) -> T,
        addend: impl Fn(f64) -> T,
        ring: u32,
    ) -> Option<Self> {
        let x = &graph.nodes()[*node.inputs.first()?];
        let factors = |values: &[f64]| values.iter().map(|&value| factor(0, value)).collect::<Vec<T>>();
        let addends = |values: &[f64]| values.iter().map(|&value| addend(value)).collect::<Vec<T>>();
        let (map, bias) = match &node.op {
            Op::Conv { window, groups, weights } => {
                let image = [x.shape[1], x.shape[2], x.shape[3]];
                let conv = Conv::new(image, *window, weights.bias.len(), *groups, &factors(&weights.matrix), ring);
                (Map::Conv(conv), addends(&weights.bias))
            }
            Op::Dense(weights) => {
                (Map::Dense(Dense::new(weights.bias.len(), &factors(&weights.matrix))), addends(&weights.bias))
            }
            Op::Affine(affine) => {
                let varying = || (0..node.shape.len()).filter(|&axis| affine.shape[axis] > 1);
                let span = varying().min().unwrap_or(0)..varying().max().map_or(0, |axis| axis + 1);
                let mut shape = affine.shape.clone();
                shape[span.clone()].copy_from_slice(&node.shape[span.clone()]);
                let affine = affine.broadcast(&shape);
                (Map::Scale(factors(&affine.scale), node.shape[span.end..].iter().product()), addends(&affine.shift))
            }
            Op::Add => (Map::Sum([factor(0, 1.0), factor(1, 1.0)]), Vec::new()),
            Op::Sub => (Map::Sum([factor(0, 1.0), factor(1, -1.0)]), Vec::new()),
            Op::Concat(axis) => {
                let run = |input: usize| graph.nodes()[input].shape[*axis..].iter().product();
                let parts = node.inputs.iter().enumerate().map(|(place, &input)| (factor(place, 1.0), run(input)));
                (Map::Concat(parts.collect()), Vec::new())
            }
            Op::SumPool(window) => {
                (Map::SumPool { window: *window, height: x.shape[2], width: x.shape[3] }, Vec::new())
            }
            Op::Select(select) => (Map::Gather { indices: select.indices(), from: x.len() }, Vec::new()),
            Op::MaxPool(window) => {
                (Map::Gather { indices: max_pool_taps(window, &x.shape), from: x.len() }, Vec::new())
            }
            Op::Reshape(_) => (Map::Same, Vec::new()),
            Op::Input(_) | Op::Rescale | Op::Square | Op::Mul | Op::Relu | Op::Sigmoid => return None,
        };
        Some(Self { map, bias })
    }

    /// Applies the layer to a batch.
    pub(crate) fn apply(&self, inputs: &[&[T]], add_constants: bool) -> Vec<T> {
        self.apply_on(1, inputs, add_constants)
    }

    pub(crate) fn apply_on(&self, threads: usize, inputs: &[&[T]], add_constants: bool) -> Vec<T> {
        let zeros = if add_constants { Vec::new() } else { vec![T::default(); self.bias.len()] };
        let (x, bias) = (inputs[0], if add_constants { &self.bias } else { &zeros });
        match &self.map {
            Map::Conv(conv) => conv.apply(x, bias, threads),
            Map::Dense(dense) => dense.apply(x, bias),
            Map::Scale(scale, run) => update(x, scale.len() * run, |x| {
                for (x, (scale, shift)) in x.chunks_mut(*run).zip(scale.iter().zip(bias)) {
                    x.iter_mut().for_each(|x| *x = x.times(*scale).plus(*shift));
                }
            }),
            Map::Sum([a, b]) => update(x, x.len(), |x| {
                x.iter_mut().zip(inputs[1]).for_each(|(x, y)| *x = x.times(*a).plus(y.times(*b)));
            }),
            Map::Concat(parts) => {
                let mut out = Vec::with_capacity(inputs.iter().map(|x| x.len()).sum());
                for outer in 0..x.len() / parts[0].1 {
                    for (x, &(factor, run)) in inputs.iter().zip(parts) {
                        out.extend(x[outer * run..][..run].iter().map(|x| x.times(factor)));
                    }
                }
                out
            }
            Map::SumPool { window, height, width } => sum_pool(x, window, *height, *width),
            Map::Gather { indices, from } => {
                let mut out = Vec::with_capacity(x.len() / from * indices.len());
                for x in x.chunks(*from) {
                    out.extend(indices.iter().map(|&index| x.get(index as usize).copied().unwrap_or_default()));
                }
                out
            }
            Map::Same => x.to_vec(),
        }
    }
}

impl Linear<f64> {
    pub(crate) fn plain(graph: &Graph, node: &Node) -> Option<Self> {
        Self::new(graph, node, |_, factor| factor, |addend| addend, 64)
    }
}

/// A copy of `x` with `change` applied to each run of `length` values.
#[inline(always)]
fn update<T: Copy>(x: &[T], length: usize, change: impl Fn(&mut [T])) -> Vec<T> {
    let mut out = x.to_vec();
    vectorized(
        #[inline(always)]
        || {
            for run in out.chunks_mut(length) {
                change(run);
            }
        },
    );
    out
}

fn sum_pool<T: Element>(x: &[T], [down, across]: &Window, height: usize, width: usize) -> Vec<T> {
    let (rows, columns) = (down.outputs(height), across.outputs(width));
    let mut out = vec![T::default(); x.len() / (height * width) * rows * columns];
    let mut band = vec![T::default(); across.padded(width)];
    for (plane, out) in x.chunks(height * width).zip(out.chunks_mut(rows * columns)) {
        for (row, out) in out.chunks_mut(columns).enumerate() {
            band.fill(T::default());
            for y in (0..down.size).filter_map(|tap| down.source(row, tap, height)) {
                let sums = band[across.pad_before..].iter_mut();
                sums.zip(&plane[y * width..][..width]).for_each(|(sum, value)| *sum = sum.plus(*value));
            }
            for tap in 0..across.size {
                let values = band[tap * across.dilation..].chunks(across.stride);
                out.iter_mut().zip(values).for_each(|(sum, value)| *sum = sum.plus(value[0]));
            }
        }
    }
    out
}
