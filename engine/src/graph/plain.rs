//! Evaluation in f64, without privacy: for calibration and for comparison.

use super::{Graph, Linear, Op};

pub(crate) struct Plain(Vec<Option<Linear<f64>>>);

impl Plain {
    pub(crate) fn new(graph: &Graph) -> Self {
        Self(graph.nodes().iter().map(|node| Linear::plain(graph, node)).collect())
    }

    /// The values of every node for one `input`.
    pub(crate) fn evaluate(&self, graph: &Graph, input: &[f64]) -> Vec<Vec<f64>> {
        let mut values = vec![input.to_vec()];
        for (node, linear) in graph.nodes().iter().zip(&self.0).skip(1) {
            let inputs: Vec<&[f64]> = node.inputs.iter().map(|&input| &values[input][..]).collect();
            let mut x = linear.as_ref().map_or_else(|| inputs[0].to_vec(), |linear| linear.apply(&inputs, true));
            match node.op {
                Op::Square => x.iter_mut().for_each(|x| *x *= *x),
                Op::Mul => x.iter_mut().zip(inputs[1]).for_each(|(x, y)| *x *= y),
                Op::Relu => x.iter_mut().for_each(|x| *x = x.max(0.0)),
                Op::Sigmoid => x.iter_mut().for_each(|x| *x = sigmoid(*x)),
                Op::MaxPool(_) => {
                    for tap in x.split_off(node.len()).chunks(node.len()) {
                        x.iter_mut().zip(tap).for_each(|(x, y)| *x = x.max(*y));
                    }
                }
                _ => {}
            }
            values.push(x);
        }
        values
    }
}

pub(crate) fn sigmoid(x: f64) -> f64 {
    1.0 / (1.0 + libm::exp(-x))
}
