//! Whether a free first axis is a batch, whose members may be evaluated one at a time.

use super::import::{Source, import};
use crate::{
    Interface, Port,
    graph::{Network, Plain},
};

/// Whether two made-up inputs give together what they give apart. `network` and `single` are the model at batch 1.
pub(super) fn is_separable(source: &Source, network: &Network, single: &Interface) -> bool {
    let doubled = |port: &Port| {
        let (first, rest) = port.shape.split_first()?;
        Some(Port { shape: [&[2 * first], rest].concat(), ..port.clone() })
    };
    let all_doubled = |ports: &[Port]| ports.iter().map(doubled).collect::<Option<Vec<Port>>>();
    let (Some(inputs), Some(outputs)) = (all_doubled(single.inputs()), all_doubled(single.outputs())) else {
        return false;
    };
    let names: Vec<&str> = outputs.iter().map(|port| &port.name[..]).collect();
    // Exporters often leave a batch of 1 in a constant. Such a model has no other meaning than one input at a time.
    let Ok((pair_network, softmaxes)) = import(source, &inputs, &names) else { return true };
    let graph = pair_network.graph();
    if !graph.shapes(graph.outputs()).into_iter().eq(outputs.iter().map(|port| &port.shape[..])) {
        return false;
    }
    let pair = Interface::new(inputs, outputs, softmaxes);

    let size = single.input.size();
    let members = [0, size].map(|start| (start..start + size).map(|at| libm::sin(at as f64 * at as f64)).collect());
    let plain = Plain::new(network);
    let apart =
        stack(single.outputs(), &members.each_ref().map(|input: &Vec<f64>| single.finish(plain.outputs(input))));
    let together = pair.finish(Plain::new(&pair_network).outputs(&stack(single.inputs(), &members)));
    let tolerance = 1e-9 * apart.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
    !apart.iter().zip(together).any(|(apart, together)| (apart - together).abs() > tolerance)
}

/// The values of a batch of two, from those of its `members`, which each hold all `ports` one after another.
fn stack(ports: &[Port], members: &[Vec<f64>; 2]) -> Vec<f64> {
    let mut stacked = Vec::new();
    for port in ports {
        let start = stacked.len() / 2;
        members.iter().for_each(|member| stacked.extend(&member[start..][..port.size()]));
    }
    stacked
}
