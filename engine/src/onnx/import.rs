//! Walks an ONNX graph, and reports every node that cannot be imported at once.

use std::{
    collections::{BTreeMap, HashMap},
    fmt::Write,
    path::Path,
};

use super::{
    node::{Imported, Node, Problem, Value},
    operators, proto,
    tensor::Tensor,
};
use crate::{
    Error, Result,
    error::require,
    graph::{Graph, MAX_WEIGHTS, Op},
    plan::{MAX_NAME, Port, Softmax},
};

/// Constants that folding may make, besides a few for each that is stored.
const FREE_CONSTANTS: usize = 1 << 22;
const CONSTANTS_PER_STORED: usize = 6;

pub(super) struct Source<'a> {
    pub(super) graph: &'a proto::Graph,
    pub(super) opset: i64,
    pub(super) file: Option<&'a Path>,
    pub(super) file_size: usize,
}

/// The layers from `input` to the tensor `output`, and the softmax that follows them.
pub(super) fn import(source: &Source, input: &Port, output: &str) -> Result<(Graph, Option<Softmax>)> {
    let nodes = needed_nodes(source.graph, output).map_err(Error::InvalidModel)?;
    let mut graph = Graph::default();
    graph.push(&shorten(&input.name), Op::Input(input.shape.clone()), &[]).map_err(Error::InvalidModel)?;
    // `None` marks the output of a node that was not imported.
    let mut values = HashMap::from([(&input.name[..], Some(Value::Secret(0)))]);
    let stored = read_initializers(source, &nodes, &mut values).map_err(Error::InvalidModel)?;
    let mut allowance = FREE_CONSTANTS + CONSTANTS_PER_STORED * stored.max(source.file_size / 2).min(MAX_WEIGHTS);

    let mut refusals = Refusals::default();
    for proto in nodes {
        let name = shorten(
            [&proto.name].into_iter().chain(&proto.output).find(|name| !name.is_empty()).unwrap_or(&proto.op_type),
        );
        if let Some(unknown) = proto.input.iter().find(|input| !input.is_empty() && !values.contains_key(&input[..])) {
            return Err(Error::InvalidModel(format!(
                "node {name:?} reads {unknown:?}, which nothing defines; export the model again"
            )));
        }
        let inputs = proto.input.iter().map(|input| values.get(&input[..]).cloned().flatten()).collect();
        let (graph, allowance) = (&mut graph, &mut allowance);
        let mut node = Node { proto, name: &name, opset: source.opset, inputs, graph, file: source.file, allowance };
        let value = import_node(&mut node, source.graph).map_err(|problem| refusals.add(proto, &name, problem)).ok();
        for (index, output) in proto.output.iter().enumerate() {
            values.insert(output, value.clone().filter(|_| index == 0));
        }
    }
    refusals.into_result()?;
    let (node, softmax) = match values.remove(output).flatten() {
        Some(Value::Secret(node)) => (node, None),
        Some(Value::Finished(node, softmax)) => (node, Some(softmax)),
        _ => {
            return Err(Error::InvalidModel(format!(
                "the output {output:?} does not depend on the input; export the model again"
            )));
        }
    };
    Ok((graph.simplified(node).map_err(Error::InvalidModel)?, softmax))
}

fn import_node(node: &mut Node, graph: &proto::Graph) -> Imported {
    let proto = node.proto;
    let known = operators().find(|operator| operator.name == proto.op_type && is_standard(&proto.domain));
    let operator = known.ok_or("")?;
    let unknown = proto.attribute.iter().map(|attribute| &attribute.name[..]);
    let unknown: Vec<&str> = unknown.filter(|name| !operator.attributes.contains(name)).collect();
    require!(unknown.is_empty(), "attribute {} is not supported", unknown.join(", "));
    require!(proto.input.len() <= operator.most_inputs, "it has {} inputs", proto.input.len());
    for extra in proto.output.iter().skip(1).filter(|name| !name.is_empty()).take(8) {
        let mut readers =
            graph.node.iter().flat_map(|node| &node.input).chain(graph.output.iter().map(|port| &port.name));
        require!(!readers.any(|name| name == extra), "its further output {extra:?} is not supported");
    }
    (operator.import)(node)
}

pub(super) fn is_standard(domain: &str) -> bool {
    matches!(domain, "" | "ai.onnx")
}

fn shorten(name: &str) -> String {
    name.chars().take(MAX_NAME / 4).collect()
}

/// The nodes that `output` depends on, each after those that it reads, and otherwise in the file's order.
fn needed_nodes<'a>(graph: &'a proto::Graph, output: &str) -> Result<Vec<&'a proto::Node>, String> {
    let mut makers = HashMap::new();
    for (index, node) in graph.node.iter().enumerate() {
        for name in node.output.iter().filter(|name| !name.is_empty()) {
            require!(makers.insert(&name[..], index).is_none(), "two nodes define {name:?}; export the model again");
        }
    }
    let sources = |node: usize| graph.node[node].input.iter().filter_map(|name| makers.get(&name[..]).copied());
    // For each needed node: its readers, and how many of its inputs are yet to come.
    let (mut readers, mut waiting) = (HashMap::<usize, Vec<usize>>::new(), HashMap::new());
    let mut unvisited: Vec<usize> = makers.get(output).copied().into_iter().collect();
    while let Some(node) = unvisited.pop() {
        if waiting.insert(node, sources(node).count()).is_none() {
            for source in sources(node) {
                let readers = readers.entry(source).or_default();
                unvisited.extend(readers.is_empty().then_some(source));
                readers.push(node);
            }
        }
    }
    let mut ready: std::collections::BTreeSet<usize> =
        waiting.iter().filter(|(_, left)| **left == 0).map(|(node, _)| *node).collect();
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

/// Reads the initializers that `nodes` use, and returns the number of their values.
fn read_initializers<'a>(
    source: &Source<'a>,
    nodes: &[&proto::Node],
    values: &mut HashMap<&'a str, Option<Value>>,
) -> Result<usize, String> {
    let used: std::collections::HashSet<&String> = nodes.iter().flat_map(|node| &node.input).collect();
    let mut total = 0;
    for stored in
        source.graph.initializer.iter().filter(|stored| used.contains(&stored.name) && !stored.name.is_empty())
    {
        let tensor = Tensor::read(stored, source.file, MAX_WEIGHTS - total);
        let tensor = tensor.map_err(|why| format!("tensor {:?}: {why}", stored.name))?;
        total += tensor.values.len();
        values.insert(&stored.name, Some(Value::Constant(tensor)));
    }
    Ok(total)
}

/// The names of refused nodes, by operator and reason. An unknown operator needs no reason.
#[derive(Default)]
struct Refusals(BTreeMap<(String, String), Vec<String>>);

impl Refusals {
    fn add(&mut self, node: &proto::Node, name: &str, problem: Problem) {
        let Problem::Refused(why) = problem else { return };
        let domain = if is_standard(&node.domain) { String::new() } else { format!("{}.", node.domain) };
        let operator = shorten(&format!("{domain}{}", node.op_type)).escape_debug().to_string();
        self.0.entry((operator, why)).or_default().push(format!("{name:?}"));
    }

    fn into_result(self) -> Result<()> {
        let nodes: usize = self.0.values().map(Vec::len).sum();
        if nodes == 0 {
            return Ok(());
        }
        let plural = |count: usize| if count == 1 { "" } else { "s" };
        let mut message = format!("the model has {nodes} node{} that strnn cannot run\n", plural(nodes));
        let width = self.0.keys().map(|(operator, _)| operator.len()).max().unwrap_or(0).min(32);
        for ((operator, why), names) in &self.0 {
            let why = if why.is_empty() { "the operator is not supported" } else { why };
            writeln!(message, "  {operator:width$}   node{} {}: {why}", plural(names.len()), names.join(", ")).ok();
        }
        Err(Error::Unsupported(message + "see `strnn inspect --operators` for the supported set"))
    }
}
