//! Walks an ONNX graph, and reports every node that cannot be imported at once.

use std::{
    collections::{BTreeMap, HashMap},
    fmt::Write,
    path::Path,
    sync::Arc,
};

use super::{
    node::{Imported, Node, Problem, Value},
    operators, ports, proto,
    tensor::{DataType, Tensor},
};
use crate::{
    Error, Result,
    error::require,
    graph::{Draft, Label, MAX_WEIGHTS, Network, Origin, Step, kinds::Input},
    plan::{MAX_NAME, Port, Softmax, lower},
    setting::Setting,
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

/// The lowered layers from the `inputs` to the tensors `outputs`, and the softmax that follows each output.
pub(super) fn import(source: &Source, inputs: &[Port], outputs: &[&str]) -> Result<(Network, Vec<Option<Softmax>>)> {
    let nodes = needed_nodes(source.graph, outputs).map_err(Error::InvalidModel)?;
    let mut walk = Walk::new(source, inputs, &nodes).map_err(Error::InvalidModel)?;
    let mut refusals = Refusals::default();
    for proto in nodes {
        walk.visit(proto, &mut refusals).map_err(Error::InvalidModel)?;
    }
    refusals.into_result()?;
    walk.finish(outputs).map_err(Error::InvalidModel)
}

/// The state of an import.
struct Walk<'a> {
    source: &'a Source<'a>,
    draft: Draft,
    /// What each tensor has become. `None` marks the output of a node that was not imported.
    values: HashMap<&'a str, Option<Value>>,
    /// The type of each secret that is not a float.
    integers: HashMap<&'a str, DataType>,
    /// How many more constant values may be made or copied.
    allowance: usize,
    labels_given: usize,
}

impl<'a> Walk<'a> {
    fn new(source: &'a Source<'a>, inputs: &'a [Port], nodes: &[&proto::Node]) -> Result<Self, String> {
        let mut walk = Self {
            source,
            draft: Draft::default(),
            values: HashMap::new(),
            integers: HashMap::new(),
            allowance: 0,
            labels_given: 0,
        };
        for input in inputs {
            let label = walk.label(&input.name, "Input");
            let node = walk.draft.push(&label, Step::Layer(Input(input.shape.clone()).into(), Arc::default()), &[])?;
            walk.values.insert(&input.name, Some(Value::Secret(node)));
        }
        for info in source.graph.input.iter().filter(|info| walk.values.contains_key(&info.name[..])) {
            let element = ports::element(info).filter(|element| !element.is_float());
            walk.integers.extend(element.map(|element| (&info.name[..], element)));
        }
        let stored = read_initializers(source, nodes, &mut walk.values)?;
        walk.allowance = FREE_CONSTANTS + CONSTANTS_PER_STORED * stored.max(source.file_size / 2).min(MAX_WEIGHTS);
        Ok(walk)
    }

    fn label(&mut self, name: &str, operator: &str) -> Label {
        self.labels_given += 1;
        Label { name: shorten(name), origin: Origin { number: self.labels_given - 1, operator: shorten(operator) } }
    }

    fn node<'b>(&'b mut self, proto: &'b proto::Node, label: &'b Label) -> Node<'b> {
        let integer_inputs: Vec<_> = proto.input.iter().map(|input| self.integers.get(&input[..]).copied()).collect();
        Node {
            proto,
            label,
            opset: self.source.opset,
            inputs: proto.input.iter().map(|input| self.values.get(&input[..]).cloned().flatten()).collect(),
            integer_output: integer_inputs.iter().find_map(|element| *element),
            integer_inputs,
            draft: &mut self.draft,
            file: self.source.file,
            allowance: &mut self.allowance,
        }
    }

    fn visit(&mut self, proto: &'a proto::Node, refusals: &mut Refusals) -> Result<(), String> {
        let name = [&proto.name].into_iter().chain(&proto.output).find(|name| !name.is_empty());
        let label = self.label(name.unwrap_or(&proto.op_type), &proto.op_type);
        let is_unknown = |input: &&String| !input.is_empty() && !self.values.contains_key(&input[..]);
        if let Some(unknown) = proto.input.iter().find(is_unknown) {
            return Err(format!(
                "node {:?} reads {unknown:?}, which nothing defines; export the model again",
                label.name
            ));
        }
        let graph = self.source.graph;
        let mut node = self.node(proto, &label);
        let value = import_node(&mut node, graph).map_err(|problem| refusals.add(proto, &label.name, problem)).ok();
        if let (Some(Value::Secret(_)), Some(element), Some(output)) =
            (&value, node.integer_output, proto.output.first())
        {
            self.integers.insert(output, element);
        }
        for (index, output) in proto.output.iter().enumerate() {
            self.values.insert(output, value.clone().filter(|_| index == 0));
        }
        Ok(())
    }

    fn finish(mut self, outputs: &[&str]) -> Result<(Network, Vec<Option<Softmax>>), String> {
        let is_secret =
            |name: &&str| matches!(self.values.get(name), Some(Some(Value::Secret(_) | Value::Finished(..))));
        let any_is_secret = outputs.iter().any(is_secret);
        let mut ends = Vec::new();
        for &name in outputs {
            let idle = || format!("the output {name:?} does not depend on the input; export the model again");
            ends.push(match self.values.get(name).cloned().flatten().filter(|_| any_is_secret).ok_or_else(idle)? {
                Value::Finished(node, softmax) => (node, Some(softmax)),
                // A constant beside other outputs becomes a layer, so that a client gets it as it gets them.
                value => {
                    let label = self.label(name, "Constant");
                    (self.node(&proto::Node::default(), &label).secret(&value).map_err(|_| idle())?, None)
                }
            });
        }
        let (nodes, softmaxes): (Vec<usize>, _) = ends.into_iter().unzip();
        // The constants are dropped first, as lowering copies some weights.
        drop(self.values);
        Ok((lower(self.draft, &nodes)?, softmaxes))
    }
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
    if let Some(element) = node.integer_output.filter(|_| !operator.moves) {
        return Err(format!("it computes on a secret of type {}; cast that to float first", element.name()).into());
    }
    (operator.import)(node)
}

pub(super) fn is_standard(domain: &str) -> bool {
    matches!(domain, "" | "ai.onnx")
}

fn shorten(name: &str) -> String {
    name.chars().take(MAX_NAME / 4).collect()
}

/// The nodes that the `outputs` depend on, each after those that it reads, and otherwise in the file's order.
fn needed_nodes<'a>(graph: &'a proto::Graph, outputs: &[&str]) -> Result<Vec<&'a proto::Node>, String> {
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
    let used: std::collections::HashSet<&String> =
        nodes.iter().flat_map(|node| &node.input).chain(source.graph.output.iter().map(|port| &port.name)).collect();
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
        Err(Error::Unsupported(format!("{message}see {} for the supported set", Setting::Operators)))
    }
}
