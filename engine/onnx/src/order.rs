//! Which of a graph's nodes are needed, and in what order.

use std::collections::{BTreeSet, HashMap, HashSet};

use strnn_mpc::error::require;

use super::proto;

/// The nodes that the `outputs` depend on, each after those that it reads, and otherwise in the file's order.
pub(super) fn needed_nodes<'a>(graph: &'a proto::Graph, outputs: &[&str]) -> Result<Vec<&'a proto::Node>, String> {
    let mut makers = HashMap::new();
    for (index, node) in graph.node.iter().enumerate() {
        for name in node.output.iter().filter(|name| !name.is_empty()) {
            require!(makers.insert(&name[..], index).is_none(), "two nodes define {name:?}; export the model again");
        }
    }
    let sources = |node: usize| graph.node[node].input.iter().filter_map(|name| makers.get(&name[..]).copied());
    // For each needed node: its readers, and how many of its inputs are yet to come.
    let mut readers = HashMap::<usize, Vec<usize>>::new();
    let mut waiting = HashMap::new();
    let mut unvisited: Vec<usize> = outputs.iter().filter_map(|output| makers.get(output).copied()).collect();
    while let Some(node) = unvisited.pop() {
        if waiting.insert(node, sources(node).count()).is_none() {
            for source in sources(node) {
                let readers = readers.entry(source).or_default();
                unvisited.extend(readers.is_empty().then_some(source));
                readers.push(node);
            }
        }
    }
    let mut ready: BTreeSet<usize> = waiting.iter().filter(|(_, left)| **left == 0).map(|(node, _)| *node).collect();
    let mut order = Vec::new();
    while let Some(node) = ready.pop_first() {
        order.push(&graph.node[node]);
        for reader in readers.remove(&node).unwrap_or_default() {
            let left = waiting.entry(reader).or_insert(1);
            *left -= 1;
            ready.extend((*left == 0).then_some(reader));
        }
    }
    require!(order.len() == waiting.len(), "the graph has a cycle; export the model again");
    Ok(order)
}

/// The tensors that the ordered `nodes` take into a Softmax with no more than arithmetic and reshaping.
pub(super) fn scores<'a>(nodes: &[&'a proto::Node]) -> HashSet<&'a str> {
    let mut tensors = HashSet::new();
    for node in nodes.iter().rev() {
        let reads_scores = match &node.op_type[..] {
            "Softmax" => true,
            "Add" | "Sub" | "Mul" | "Div" | "Sum" | "Max" | "Where" | "Reshape" | "Flatten" | "Squeeze"
            | "Unsqueeze" | "Identity" | "Cast" | "CastLike" => {
                node.output.iter().any(|output| tensors.contains(&output[..]))
            }
            _ => false,
        };
        tensors.extend(node.input.iter().filter(|_| reads_scores).map(String::as_str));
    }
    tensors
}

/// The tensors that a quantiser took for activations: it gave both factors of an integer product a QuantizeLinear, and
/// these read what another node computes.
pub(super) fn quantised_as_activations<'a>(nodes: &[&'a proto::Node]) -> HashSet<&'a str> {
    let makers: HashMap<&str, &proto::Node> =
        nodes.iter().flat_map(|&node| node.output.iter().map(move |output| (&output[..], node))).collect();
    let source =
        |tensor: &String| makers.get(&tensor[..]).filter(|node| node.op_type == "QuantizeLinear")?.input.first();
    let mut found = HashSet::new();
    for node in nodes.iter().filter(|node| matches!(&node.op_type[..], "ConvInteger" | "MatMulInteger")) {
        let factors = node.input.iter().take(2);
        if factors.clone().all(|factor| source(factor).is_some()) {
            let is_computed = |factor: &&String| source(factor).is_some_and(|source| makers.contains_key(&source[..]));
            found.extend(factors.filter(is_computed).map(String::as_str));
        }
    }
    found
}
