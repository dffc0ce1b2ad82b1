//! A model's local functions, whose bodies take the place of their calls.

use std::collections::HashMap;

use prost::Message;
use strnn_model::protobuf::MAX_PARTS;
use strnn_mpc::error::require;

use super::{import::shorten, operators, proto};

/// How deeply functions may call each other. This also stops one that calls itself.
const MAX_DEPTH: usize = 64;
/// The most bytes that the nodes made from functions may take, as a small file can call a function very often.
const MAX_BYTES: usize = 1 << 28;

/// The operators whose importers read the opset, and the opset from which each has its present meaning. The others
/// tell their forms apart by their attributes and inputs.
const CHANGES: [(&str, i64); 3] = [("LogSoftmax", 13), ("Resize", 11), ("Softmax", 13)];

/// Replaces each call in `graph` of one of the `functions`.
pub(super) fn inline(graph: &mut proto::Graph, functions: &[proto::Function], opset: i64) -> Result<(), String> {
    let by_name: HashMap<[&str; 3], &proto::Function> =
        functions.iter().map(|function| ([&*function.domain, &function.name, &function.overload], function)).collect();
    let mut inliner = Inliner { calls: 0, parts: 0, bytes: 0 };
    let mut pending: Vec<(proto::Node, usize)> = graph.node.drain(..).rev().map(|node| (node, 0)).collect();
    while let Some((node, depth)) = pending.pop() {
        let function = by_name.get(&[&*node.domain, &node.op_type, &node.overload]).copied();
        let Some(function) = function.filter(|_| operators::find(&node).is_none()) else {
            graph.node.push(node);
            continue;
        };
        let name = shorten(&function.name);
        require!(depth < MAX_DEPTH, "the function {name:?} calls itself, or lies deeper than the limit of {MAX_DEPTH}");
        let own = proto::standard_opset(&function.opset_import).unwrap_or(opset);
        for (operator, since) in CHANGES.into_iter().filter(|&(_, since)| (own < since) != (opset < since)) {
            require!(
                function.node.iter().all(|node| node.op_type != operator),
                "the function {name:?} has opset {own} and the model has {opset}, and its {operator} changed its meaning \
                 in {since}; export both with one opset"
            );
        }
        let fits = node.input.len() <= function.input.len() && node.output.len() <= function.output.len();
        require!(fits, "a call of the function {name:?} has too many inputs or outputs; export the model again");
        pending.extend(inliner.body(&node, function)?.into_iter().rev().map(|node| (node, depth + 1)));
    }
    Ok(())
}

/// Counts what has been made so far.
struct Inliner {
    calls: usize,
    parts: usize,
    bytes: usize,
}

impl Inliner {
    /// The nodes of `function`, with the inputs, outputs and attributes of `call`.
    fn body(&mut self, call: &proto::Node, function: &proto::Function) -> Result<Vec<proto::Node>, String> {
        self.calls += 1;
        self.charge(1 + function.input.len() + function.attribute_proto.len(), 0)?;
        let number = self.calls;
        let given = call.input.iter().map(String::as_str).chain(std::iter::repeat(""));
        let arguments: HashMap<&String, &str> = function.input.iter().zip(given).collect();
        let settings = function.attribute_proto.iter().chain(&call.attribute);
        let settings: HashMap<&String, &proto::Attribute> = settings.map(|value| (&value.name, value)).collect();
        let rename = |inliner: &mut Self, name: &String| {
            let renamed = match arguments.get(name) {
                Some(argument) => argument.to_string(),
                None if name.is_empty() => String::new(),
                None => format!("{name} of call {number}"),
            };
            inliner.charge(1, renamed.len()).map(|()| renamed)
        };
        let caller = shorten(if call.name.is_empty() { &function.name } else { &call.name });
        let mut body = Vec::new();
        for node in &function.node {
            self.charge(1 + node.attribute.len(), node.encoded_len() + caller.len())?;
            let mut attribute = Vec::new();
            for own in &node.attribute {
                let value = if own.ref_attr_name.is_empty() { Some(&own) } else { settings.get(&own.ref_attr_name) };
                // An attribute that the call leaves out, and that has no default, is left out of the node too.
                let Some(&value) = value else { continue };
                self.charge(value.t.as_ref().map_or(0, |tensor| tensor.external_data.len()), value.encoded_len())?;
                attribute.push(proto::Attribute { name: own.name.clone(), ..value.clone() });
            }
            body.push(proto::Node {
                input: node.input.iter().map(|name| rename(self, name)).collect::<Result<_, _>>()?,
                output: node.output.iter().map(|name| rename(self, name)).collect::<Result<_, _>>()?,
                name: format!("{caller}/{}", if node.name.is_empty() { &node.op_type } else { &node.name }),
                op_type: node.op_type.clone(),
                attribute,
                domain: node.domain.clone(),
                overload: node.overload.clone(),
            });
        }
        for (own, outer) in function.output.iter().zip(&call.output) {
            self.charge(2, outer.len())?;
            let input = vec![rename(self, own)?];
            body.push(proto::Node { input, output: vec![outer.clone()], op_type: "Identity".into(), ..<_>::default() });
        }
        Ok(body)
    }

    fn charge(&mut self, parts: usize, bytes: usize) -> Result<(), String> {
        self.parts += parts;
        self.bytes += bytes;
        require!(
            self.parts <= MAX_PARTS && self.bytes <= MAX_BYTES,
            "the model's functions unfold to more than the limit of {MAX_PARTS} names and messages, or {MAX_BYTES} bytes"
        );
        Ok(())
    }
}
