//! The list of nodes that strnn cannot run, with what to do about them.

use std::{collections::BTreeMap, fmt};

use strnn_mpc::{Error, setting::Hint};

use super::{import::shorten, node::Problem, proto};

/// The most names in one line of the message.
const SHOWN: usize = 6;

#[derive(Default)]
pub(super) struct Refusals {
    /// The names of refused nodes, by operator and reason.
    nodes: BTreeMap<(String, String), Vec<String>>,
    has_misfit: bool,
    /// The outputs that need none of the refused nodes.
    pub(super) clear_outputs: Vec<String>,
}

impl Refusals {
    pub(super) fn add(&mut self, node: &proto::Node, name: &str, problem: Problem) {
        self.has_misfit |= matches!(problem, Problem::Misfit(_));
        let (Problem::Refused(why) | Problem::Misfit(why)) = problem else { return };
        let domain = if proto::is_standard(&node.domain) { String::new() } else { format!("{}.", node.domain) };
        let operator = shorten(&format!("{domain}{}", node.op_type)).escape_debug().to_string();
        self.nodes.entry((operator, why)).or_default().push(name.into());
    }

    pub(super) fn add_initializer(&mut self, name: &str, why: &str) {
        self.nodes.entry(("initializer".into(), why.into())).or_default().push(shorten(name));
    }

    pub(super) fn is_empty(&self) -> bool {
        self.nodes.is_empty()
    }

    /// Whether ONNX itself gives the model no meaning for inputs of these shapes.
    pub(super) fn has_misfit(&self) -> bool {
        self.has_misfit
    }
}

impl fmt::Display for Refusals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let nodes: usize = self.nodes.values().map(Vec::len).sum();
        let plural = |count: usize| if count == 1 { "" } else { "s" };
        writeln!(f, "the model has {nodes} node{} that strnn cannot run", plural(nodes))?;
        let width = self.nodes.keys().map(|(operator, _)| operator.len()).max().unwrap_or(0).min(32);
        for ((operator, why), names) in &self.nodes {
            writeln!(f, "  {operator:width$}   node{} {}: {why}", plural(names.len()), list(names))?;
        }
        if !self.clear_outputs.is_empty() {
            writeln!(f, "{} {}", Hint::KeepOutputs, list(&self.clear_outputs))?;
        }
        write!(
            f,
            "a part at the model's start or end can be cut off with onnx.utils.extract_model and run by the client; \
             to replace any other, {}",
            Hint::SeeOperators
        )
    }
}

impl From<Refusals> for Error {
    fn from(refusals: Refusals) -> Self {
        Self::Unsupported(refusals.to_string())
    }
}

fn list(names: &[String]) -> String {
    let shown: Vec<String> = names.iter().take(SHOWN).map(|name| format!("{name:?}")).collect();
    let rest = if names.len() > SHOWN { format!(" and {} more", names.len() - SHOWN) } else { String::new() };
    shown.join(", ") + &rest
}

/// Why strnn does not have `operator`, and what to do instead.
pub(super) fn why_unknown(operator: &str) -> &'static str {
    match operator {
        "LSTM" | "GRU" | "RNN" | "DynamicQuantizeLSTM" => {
            "recurrent layers are not supported; export the cell unrolled for a fixed length, or use 1-D convolutions"
        }
        "If" | "Loop" | "Scan" => "branches and loops are not supported; export the model by tracing, with fixed sizes",
        "TopK" | "Hardmax" | "NonMaxSuppression" => {
            "picking winners is not supported; keep the scores as the output, and pick from those"
        }
        "TreeEnsemble" | "TreeEnsembleClassifier" | "TreeEnsembleRegressor" => {
            "decision trees are not supported; train a linear model or a neural network"
        }
        _ => "the operator is not supported",
    }
}
