//! Walks an ONNX graph, and reports every node that cannot be imported at once.

use std::{
    collections::{HashMap, HashSet},
    path::Path,
    sync::Arc,
};

use strnn_model::{
    graph::{Draft, Label, MAX_WEIGHTS, Origin, Step, kinds::Input},
    interface::{MAX_NAME, Pick, Port, Softmax},
};
use strnn_mpc::{Error, Result, error::require};

use super::{
    dynamic_units::{UNCANCELLED, Units},
    element::DataType,
    initializers::{self, Initializer},
    node::{Imported, Node, Problem, Value},
    operators,
    order::{needed_nodes, quantised_as_activations, scores},
    ports, proto,
    refusals::{Refusals, why_unknown},
    tensor::Tensor,
};

/// Constants that folding may make, besides a few for each that is stored.
const FREE_CONSTANTS: usize = 1 << 22;
const CONSTANTS_PER_STORED: usize = 8;

pub(super) struct Source<'a> {
    pub(super) graph: &'a proto::Graph,
    pub(super) opset: i64,
    pub(super) file: Option<&'a Path>,
    pub(super) file_size: usize,
}

/// The part of a model that some outputs need. It can be imported for inputs of several sizes.
pub(super) struct Importer<'a> {
    source: Source<'a>,
    outputs: &'a [&'a str],
    nodes: Vec<&'a proto::Node>,
    /// The tensors that a needed node or an output reads.
    read: HashSet<&'a str>,
    /// The tensors on their way into a softmax.
    scores: HashSet<&'a str>,
    /// The quantised tensors that count as activations, even if they are constant.
    activations: HashSet<&'a str>,
    initializers: Vec<Initializer<'a>>,
}

/// A model as it is for inputs of one size.
pub(super) struct Sketch {
    pub(super) draft: Draft,
    /// The node of each output.
    pub(super) outputs: Vec<usize>,
    /// The softmax that follows each output.
    pub(super) softmaxes: Vec<Option<Softmax>>,
    /// For each output that is a class, how the client picks it and its shape.
    pub(super) picks: Vec<Option<(Pick, Vec<usize>)>>,
    /// A hash of all that was given to [`Node::note_threshold`].
    pub(super) thresholds: u64,
}

impl Sketch {
    pub(super) fn output_shapes(&self) -> impl Iterator<Item = &[usize]> {
        let outputs = self.outputs.iter().zip(&self.picks);
        outputs.map(|(&node, pick)| &pick.as_ref().map_or(&self.draft.nodes()[node].shape, |(_, shape)| shape)[..])
    }
}

impl<'a> Importer<'a> {
    /// Orders the nodes that the tensors `outputs` need, and reads their initializers.
    pub(super) fn new(source: Source<'a>, outputs: &'a [&'a str]) -> Result<Self> {
        let nodes = needed_nodes(source.graph, outputs).map_err(Error::InvalidModel)?;
        let inputs = nodes.iter().flat_map(|node| &node.input).map(String::as_str);
        let read: HashSet<&str> = inputs.chain(outputs.iter().copied()).filter(|name| !name.is_empty()).collect();
        let initializers = initializers::read(&source, &read).map_err(Error::InvalidModel)?;
        let scores = scores(&nodes);
        let activations = quantised_as_activations(&nodes);
        Ok(Self { source, outputs, nodes, read, scores, activations, initializers })
    }

    /// Whether the outputs need a node that works on quantised integers.
    pub(super) fn is_quantised(&self) -> bool {
        self.nodes.iter().any(|node| operators::is_quantised(node))
    }

    /// The layers from the `inputs` to the outputs, or the nodes that stand in the way.
    ///
    /// With no inputs at all, it finds the nodes that are refused whatever their shapes.
    pub(super) fn sketch(&self, inputs: &[Port]) -> Result<Result<Sketch, Refusals>> {
        let mut walk = Walk::new(self, inputs).map_err(Error::InvalidModel)?;
        let mut refusals = Refusals::default();
        for (name, tensor) in &self.initializers {
            if let Err(why) = tensor {
                refusals.add_initializer(name, why);
            }
        }
        for proto in &self.nodes {
            walk.visit(proto, &mut refusals).map_err(Error::InvalidModel)?;
        }
        if refusals.is_empty() {
            return walk.finish().map(Ok).map_err(Error::InvalidModel);
        }
        let is_clear = |name: &&&str| {
            matches!(walk.values.get(**name), Some(Some(Value::Secret(_) | Value::Finished(..) | Value::Picked(..))))
        };
        refusals.clear_outputs = self.outputs.iter().filter(is_clear).map(|name| shorten(name)).collect();
        Ok(Err(refusals))
    }
}

/// The state of an import.
struct Walk<'a> {
    importer: &'a Importer<'a>,
    draft: Draft,
    /// What each tensor has become. `None` marks the output of a node that was not imported.
    values: HashMap<&'a str, Option<Value>>,
    /// The type of each tensor that depends on the model's input, whether it was imported or not.
    secrets: HashMap<&'a str, DataType>,
    units: Units<'a>,
    /// How many more constant values may be made or copied.
    allowance: usize,
    thresholds: u64,
    labels_given: usize,
}

impl<'a> Walk<'a> {
    fn new(importer: &'a Importer<'a>, inputs: &'a [Port]) -> Result<Self, String> {
        let stored: usize = importer.initializers.iter().flat_map(|(_, tensor)| tensor).map(Tensor::len).sum();
        let stored = stored.max(importer.source.file_size / 2).min(MAX_WEIGHTS);
        let constants = importer.initializers.iter().cloned();
        let mut walk = Self {
            importer,
            draft: Draft::default(),
            values: constants.map(|(name, tensor)| (name, tensor.ok().map(Value::Constant))).collect(),
            secrets: HashMap::new(),
            units: Units::default(),
            allowance: FREE_CONSTANTS + CONSTANTS_PER_STORED * stored,
            thresholds: 0,
            labels_given: 0,
        };
        for input in inputs {
            let label = walk.label(&input.name, "Input");
            let node = walk.draft.push(&label, Step::Layer(Input(input.shape.clone()).into(), Arc::default()), &[])?;
            walk.values.insert(&input.name, Some(Value::Secret(node)));
        }
        for info in importer.source.graph.true_inputs() {
            walk.values.entry(&info.name).or_default();
            walk.secrets.insert(&info.name, ports::element(info).unwrap_or(DataType::Float));
        }
        Ok(walk)
    }

    fn label(&mut self, name: &str, operator: &str) -> Label {
        self.labels_given += 1;
        Label { name: shorten(name), origin: Origin { number: self.labels_given - 1, operator: shorten(operator) } }
    }

    fn node<'b>(&'b mut self, proto: &'b proto::Node, label: &Label) -> Node<'b> {
        let mut node = Node {
            proto,
            label: label.clone(),
            opset: self.importer.source.opset,
            inputs: proto.input.iter().map(|input| self.values.get(&input[..]).cloned().flatten()).collect(),
            secrets: proto.input.iter().map(|input| self.secrets.get(&input[..]).copied()).collect(),
            given: proto.input.iter().map(|input| !input.is_empty()).collect(),
            read: &self.importer.read,
            element: DataType::Float,
            gives_scores: proto.output.iter().any(|output| self.importer.scores.contains(&output[..])),
            gives_activation: proto.output.iter().any(|output| self.importer.activations.contains(&output[..])),
            further_outputs: Vec::new(),
            draft: &mut self.draft,
            file: self.importer.source.file,
            allowance: &mut self.allowance,
            thresholds: &mut self.thresholds,
        };
        let first_secret = node.secrets.iter().find_map(|element| *element);
        node.element = first_secret.or(node.input_type(0).ok()).unwrap_or(DataType::Float);
        node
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
        let reads_secret = proto.input.iter().any(|input| self.secrets.contains_key(&input[..]))
            && !matches!(&proto.op_type[..], "Shape" | "Size");
        let has_unit = self.units.follow(proto, reads_secret);
        let mut node = self.node(proto, &label);
        let imported = if has_unit { import_node(&mut node) } else { Err(UNCANCELLED.into()) };
        let imported = imported.map_err(|problem| refusals.add(proto, &label.name, problem));
        let element = node.element;
        let mut values = imported.unwrap_or_default().into_iter();
        for output in &proto.output {
            let value = values.next();
            let secret = match value {
                Some(Value::Constant(_)) => None,
                Some(_) => Some(element),
                // Its type is unknown, and a float gives no cause for further complaints.
                None => reads_secret.then_some(DataType::Float),
            };
            if !output.is_empty() {
                self.secrets.extend(secret.map(|element| (&output[..], element)));
                self.values.insert(output, value);
            }
        }
        Ok(())
    }

    fn finish(mut self) -> Result<Sketch, String> {
        let names = self.importer.outputs;
        let any_is_secret = names.iter().any(|name| self.secrets.contains_key(name));
        let mut ends = Vec::new();
        let mut picks = Vec::new();
        for &name in names {
            let idle = || format!("the output {name:?} does not depend on the input; export the model again");
            let refused = |problem| match problem {
                Problem::Refused(why) | Problem::Misfit(why) => format!("the output {name:?} cannot be given: {why}"),
                Problem::Blocked => idle(),
            };
            require!(self.units.is_real(name), "{}", refused(UNCANCELLED.into()));
            let value = self.values.get(name).cloned().flatten().filter(|_| any_is_secret).ok_or_else(idle)?;
            picks.push(if let Value::Picked(_, pick, shape) = &value {
                Some((pick.clone(), shape.clone()))
            } else {
                None
            });
            ends.push(match value {
                Value::Finished(node, softmax, _) => (node, Some(softmax)),
                Value::Picked(node, ..) => (node, None),
                // A constant beside other outputs becomes a layer, so that a client gets it as it gets them.
                value => {
                    let label = self.label(name, "Constant");
                    (self.node(&proto::Node::default(), &label).secret(&value).map_err(refused)?, None)
                }
            });
        }
        let (outputs, softmaxes) = ends.into_iter().unzip();
        Ok(Sketch { draft: self.draft, outputs, softmaxes, picks, thresholds: self.thresholds })
    }
}

/// The values of the node's outputs, at least as far as any is read.
fn import_node(node: &mut Node) -> Imported<Vec<Value>> {
    let proto = node.proto;
    let read = node.read;
    let operator = operators::find(proto).ok_or(why_unknown(&proto.op_type))?;
    let reads_secret = node.secrets.iter().any(Option::is_some);
    require!(!reads_secret || !operator.only_folds(), "it is supported on constants only, not on the model's input");
    let unknown = proto.attribute.iter().map(|attribute| &attribute.name[..]);
    let unknown: Vec<&str> = unknown.filter(|name| !operator.attributes.contains(name)).collect();
    require!(unknown.is_empty(), "attribute {} is not supported", unknown.join(", "));
    require!(proto.input.len() <= operator.most_inputs, "it has {} inputs", proto.input.len());
    let first_read = |from: usize| proto.output.iter().skip(from).find(|name| read.contains(&name[..]));
    if let Some(extra) = first_read(operator.most_outputs) {
        return Err(format!("its further output {extra:?} is not supported").into());
    }
    if let Some(&element) = node.secrets.iter().flatten().find(|element| !operator.moves && !element.is_float()) {
        return Err(format!("it computes on a secret of type {}; cast that to float first", element.name()).into());
    }
    let first = (operator.import)(node)?;
    // An operator that cannot fold its constants makes layers of them, and layers neither round nor wrap.
    let folds = operator.moves || node.element.is_float() || matches!(first, Value::Constant(_) | Value::Picked(..));
    require!(folds, "it is not supported on constants of type {}; cast them to float first", node.element.name());
    let values: Vec<Value> = [first].into_iter().chain(node.further_outputs.drain(..)).collect();
    require!(first_read(values.len()).is_none(), "it has more outputs than values to give them");
    Ok(values)
}

pub(super) fn shorten(name: &str) -> String {
    name.chars().take(MAX_NAME / 4).collect()
}
