//! The list of nodes that strnn cannot run.

use std::{collections::BTreeMap, fmt::Write};

use super::{
    import::{is_standard, shorten},
    node::Problem,
    proto,
};
use crate::{Error, setting::Setting};

#[derive(Default)]
pub(super) struct Refusals {
    /// The names of refused nodes, by operator and reason.
    nodes: BTreeMap<(String, String), Vec<String>>,
    has_misfit: bool,
}

impl Refusals {
    pub(super) fn add(&mut self, node: &proto::Node, name: &str, problem: Problem) {
        self.has_misfit |= matches!(problem, Problem::Misfit(_));
        let (Problem::Refused(why) | Problem::Misfit(why)) = problem else { return };
        let domain = if is_standard(&node.domain) { String::new() } else { format!("{}.", node.domain) };
        let operator = shorten(&format!("{domain}{}", node.op_type)).escape_debug().to_string();
        self.nodes.entry((operator, why)).or_default().push(format!("{name:?}"));
    }

    pub(super) fn is_empty(&self) -> bool {
        self.nodes.is_empty()
    }

    /// Whether ONNX itself gives the model no meaning for inputs of these shapes.
    pub(super) fn has_misfit(&self) -> bool {
        self.has_misfit
    }
}

impl From<Refusals> for Error {
    fn from(refusals: Refusals) -> Self {
        let nodes: usize = refusals.nodes.values().map(Vec::len).sum();
        let plural = |count: usize| if count == 1 { "" } else { "s" };
        let mut message = format!("the model has {nodes} node{} that strnn cannot run\n", plural(nodes));
        let width = refusals.nodes.keys().map(|(operator, _)| operator.len()).max().unwrap_or(0).min(32);
        for ((operator, why), names) in &refusals.nodes {
            writeln!(message, "  {operator:width$}   node{} {}: {why}", plural(names.len()), names.join(", ")).ok();
        }
        Self::Unsupported(format!("{message}see {} for the supported set", Setting::Operators))
    }
}
