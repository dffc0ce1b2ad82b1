//! What each layer's values were seen to span, and what is planned for in consequence.

use crate::{
    Error, Result,
    graph::{Graph, Op},
};

/// What the gate of Sigmoid reads: its clamped input, and room for the error of the clamp.
pub(super) const SIGMOID_RANGE: f64 = 31.0;

/// The least and greatest value of each node over some inputs. Zero always counts as seen.
#[derive(Clone)]
pub(super) struct Ranges(Vec<(f64, f64)>);

impl Ranges {
    pub(super) fn new(graph: &Graph) -> Self {
        Self(vec![(0.0, 0.0); graph.nodes().len()])
    }

    /// Takes in the values of every node for one input.
    pub(super) fn observe(&mut self, values: &[Vec<f64>]) {
        for ((low, high), values) in self.0.iter_mut().zip(values) {
            for &value in values {
                let value = if value.is_nan() { f64::INFINITY } else { value };
                (*low, *high) = (low.min(value), high.max(value));
            }
        }
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(own, other)| *own = (own.0.min(other.0), own.1.max(other.1)));
    }

    /// The magnitudes to plan for.
    pub(super) fn limits(&self, graph: &Graph, headroom: f64) -> Result<Vec<Limits>> {
        let (mut limits, mut silent) = (Vec::<Limits>::new(), Vec::<bool>::new());
        for (node, &(low, high)) in graph.nodes().iter().zip(&self.0) {
            let mut value = headroom * high.max(-low);
            // What was always zero says nothing of what follows it, so that is sized for the worst.
            let unknown = value == 0.0 || node.inputs.iter().all(|&input| silent[input]);
            let is_sigmoid = matches!(node.op, Op::Sigmoid);
            silent.push(value == 0.0 || (is_sigmoid && high < 0.1));
            if is_sigmoid {
                value = 1.0;
            }
            if unknown && let Some(input) = node.inputs.iter().map(|&input| limits[input].value).reduce(f64::max) {
                value = value.max(worst_case(&node.op, input));
            }
            if value == 0.0 {
                value = 1.0;
            }
            if !(1e-80..1e80).contains(&value) {
                let reason = "its values are beyond 1e±80; check the model's weights".into();
                return Err(Error::DoesNotFit { layer: node.name.clone(), reason });
            }
            limits.push(Limits { value, difference: value.max(headroom * (high - low)), reach: value });
        }
        // A product squares its factors' excess, and no gate stands between the last one and the output.
        if has_products(graph)
            && let Some(output) = limits.last_mut()
        {
            output.reach *= headroom;
        }
        for (index, node) in graph.nodes().iter().enumerate().rev() {
            let reach = limits[index].reach;
            for &input in &node.inputs {
                let needed = match node.op {
                    Op::Add | Op::Sub | Op::Concat(_) | Op::SumPool(_) | Op::Reshape(_) | Op::Select(_) => reach,
                    Op::MaxPool(_) => reach.max(limits[input].difference),
                    Op::Sigmoid => SIGMOID_RANGE,
                    // One shift can drop only so many bits.
                    Op::Relu => reach / (1u64 << 40) as f64,
                    _ => 0.0,
                };
                limits[input].reach = limits[input].reach.max(needed);
            }
        }
        Ok(limits)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub(super) value: f64,
    /// Of the difference between two values.
    pub(super) difference: f64,
    /// Of anything computed from these values before their scale can next change.
    pub(super) reach: f64,
}

pub(super) fn has_products(graph: &Graph) -> bool {
    graph.nodes().iter().any(|node| matches!(node.op, Op::Square | Op::Mul))
}

/// The greatest magnitude that `op` can give when its inputs are at most `input`.
pub(super) fn worst_case(op: &Op, input: f64) -> f64 {
    if let Some((factors, addends)) = op.constants() {
        let rows = factors.chunks(factors.len() / addends.len()).zip(addends);
        return rows
            .map(|(row, addend)| row.iter().map(|w| w.abs()).sum::<f64>() * input + addend.abs())
            .fold(0.0, f64::max);
    }
    match op {
        Op::Add | Op::Sub => 2.0 * input,
        Op::SumPool(_) => op.terms() as f64 * input,
        Op::Square | Op::Mul => input * input,
        Op::Sigmoid => 1.0,
        _ => input,
    }
}
