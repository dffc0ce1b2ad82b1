//! Whole queries in a test world.

mod cheats;
mod cluster;
mod guarded;
mod transcripts;

pub(crate) use cluster::Cluster;

use crate::{Interface, Model, Reveal, interface::Softmax, plan::Plan};

fn encode(cluster: &Cluster, inputs: &[Vec<f64>]) -> Vec<u64> {
    inputs.iter().flat_map(|input| cluster.manifest().encode(input)).collect()
}

/// `model` with the same plan, but revealing only the class, along the axis of `softmax` if there is one.
pub(crate) fn revealing_class(model: &Model, softmax: Option<Softmax>) -> Result<Model, String> {
    let mut decisions = model.plan().decisions().clone();
    let outputs = decisions.interface.outputs().to_vec();
    let softmaxes = vec![softmax; outputs.len()];
    decisions.interface = Interface::new(decisions.interface.inputs().to_vec(), outputs, softmaxes);
    decisions.interface.reveal = Reveal::Class;
    let plan = Plan::new(model.plan().graph().clone(), decisions, None)?;
    Ok(Model::whole(plan, model.network().unwrap()))
}
