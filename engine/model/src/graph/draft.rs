//! A model as the importer writes it down, before the planner lowers its composite layers.

use std::sync::Arc;

use strnn_mpc::error::require;

use super::{Label, MAX_LAYERS, Op, Weights, composites::Composite};

/// What a node of a draft does.
pub enum Step {
    Layer(Op, Arc<Weights>),
    Composite(Box<dyn Composite>),
}

pub struct DraftNode {
    pub label: Label,
    pub step: Step,
    pub inputs: Vec<usize>,
    pub shape: Vec<usize>,
}

/// The model's inputs come first, and every other node follows those that it reads.
#[derive(Default)]
pub struct Draft {
    nodes: Vec<DraftNode>,
}

impl Draft {
    pub fn nodes(&self) -> &[DraftNode] {
        &self.nodes
    }

    pub(crate) fn into_nodes(self) -> Vec<DraftNode> {
        self.nodes
    }

    /// Adds a node on earlier ones. It is checked here, so that the importer can report every bad node at once.
    pub fn push(&mut self, label: &Label, step: Step, inputs: &[usize]) -> Result<usize, String> {
        require!(self.nodes.len() < MAX_LAYERS, "the model has more than the limit of {MAX_LAYERS} layers");
        let shapes: Vec<&[usize]> = inputs.iter().map(|&input| &self.nodes[input].shape[..]).collect();
        let shape = match &step {
            Step::Layer(op, weights) => {
                let signature = op.signature(&shapes)?;
                weights.check(signature.weight_counts)?;
                signature.shape
            }
            Step::Composite(composite) => composite.shape(&shapes)?,
        };
        self.nodes.push(DraftNode { label: label.clone(), step, inputs: inputs.to_vec(), shape });
        Ok(self.nodes.len() - 1)
    }
}
