//! Builds small networks, by hand or at random.

use std::sync::Arc;

use rand::{RngExt, SeedableRng, rngs::StdRng};
use strnn_kernel::Axis;

use crate::graph::{
    Label, Network, Op, Origin, Select, Weights,
    composites::{self, Composite, Lowering},
    kinds::*,
};

/// A network under construction.
pub struct Sketch(Network);

impl Sketch {
    pub fn new(inputs: &[&[usize]]) -> Self {
        let mut sketch = Self(Network::default());
        for shape in inputs {
            sketch.push(Input(shape.to_vec()), &[]);
        }
        sketch
    }

    fn label(&self, operator: &str) -> Label {
        let number = self.0.graph().nodes().len();
        Label {
            name: format!("{}{number}", operator.to_lowercase()),
            origin: Origin { number, operator: operator.into() },
        }
    }

    pub fn shape(&self, node: usize) -> Vec<usize> {
        self.0.graph().nodes()[node].shape.clone()
    }

    pub fn add(&mut self, op: Op, weights: Weights, inputs: &[usize]) -> Result<usize, String> {
        self.0.push(&self.label(op.name()), op, Arc::new(weights), inputs)
    }

    pub fn push(&mut self, op: impl Into<Op>, inputs: &[usize]) -> usize {
        self.add(op.into(), Weights::default(), inputs).unwrap()
    }

    pub fn weighted(&mut self, op: impl Into<Op>, weights: Weights, input: usize) -> usize {
        self.add(op.into(), weights, &[input]).unwrap()
    }

    /// Adds a layer with weights that keep its outputs about as large as its inputs.
    pub fn random(&mut self, op: impl Into<Op>, input: usize, rng: &mut StdRng) -> usize {
        let op = op.into();
        let [factors, addends] = op.signature(&[&self.shape(input)]).unwrap().weight_counts;
        let size = 2.0 / ((factors / addends) as f64).sqrt();
        let weights = Weights { factors: uniform(factors, size, rng), addends: uniform(addends, 0.3, rng) };
        self.weighted(op, weights, input)
    }

    pub fn composite(&mut self, composite: impl Composite, inputs: &[usize]) -> usize {
        let label = self.label("Composite");
        composite.lower(&mut Lowering { network: &mut self.0, label: &label }, inputs).unwrap()
    }

    pub fn finish(mut self, outputs: &[usize]) -> Network {
        self.0.set_outputs(outputs.to_vec()).unwrap();
        self.0
    }
}

/// Single-precision numbers from −`size` to `size`.
pub fn uniform(count: usize, size: f64, rng: &mut StdRng) -> Vec<f64> {
    (0..count).map(|_| f64::from((size * rng.random_range(-1.0..1.0)) as f32)).collect()
}

pub fn padded(size: usize) -> [Axis; 2] {
    [Axis { pad_before: size / 2, pad_after: size / 2, ..Axis::plain(size) }; 2]
}

/// A random network of two inputs and three outputs, in which every kind of layer but Rescale can appear.
pub fn random_network(seed: u64) -> Network {
    let rng = &mut StdRng::seed_from_u64(seed);
    let mut net = Sketch::new(&[&[1, 2, 4, 4], &[1, 3]]);
    let image = net.random(Conv { window: padded(3), groups: 1, filters: 4 }, 0, rng);
    let mut tensors = vec![image];
    for _ in 0..6 {
        let x = tensors[tensors.len() - 1];
        let y = tensors[rng.random_range(0..tensors.len())];
        let next = match rng.random_range(0..13) {
            0 => net.random(Conv { window: padded(3), groups: 2, filters: 4 }, x, rng),
            1 => net.random(Conv { window: padded(1), groups: 1, filters: 4 }, x, rng),
            2 => net.random(Affine { shape: vec![1, 4, 1, 1] }, x, rng),
            3 => net.push(Add, &[x, y]),
            4 => net.push(Sub, &[x, image]),
            5 => net.push(SumPool(padded(3)), &[x]),
            6 => net.push(MaxPool(padded(3)), &[x]),
            7 => net.push(Select::transpose(&[1, 4, 4, 4], &[0, 1, 3, 2]), &[x]),
            8 => net.composite(composites::Tanh, &[x]),
            9 => net.push(Mul, &[x, image]),
            10 if x == image => net.push(Square, &[x]),
            _ => net.push(Relu, &[x]),
        };
        tensors.push(next);
    }
    let last = tensors[tensors.len() - 1];
    let flat = net.push(Reshape(vec![1, 64]), &[last]);
    let joined = net.push(Concat { axis: 1 }, &[flat, 1]);
    let scores = net.random(Dense { outputs: 3 }, joined, rng);
    net.finish(&[scores, tensors[3], 1])
}
