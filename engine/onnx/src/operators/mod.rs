//! The table of supported operators. Each family's file lists its own.

mod activation;
mod arithmetic;
mod attention;
mod constants;
mod conv;
mod conv_transpose;
mod dense;
mod einsum;
mod elementary;
mod fold;
mod gather;
mod indexing;
mod interpolation;
mod mask;
mod ml;
mod normalise;
mod pad;
mod pool;
mod quantised;
mod reduce;
mod resize;
mod shape;
mod smooth;
mod window;
mod winner;

pub(super) use arithmetic::{add, derive, mul};
pub(super) use fold::fold;
pub(super) use indexing::interleave;

use super::{
    node::{Imported, Node},
    proto,
};

/// An ONNX operator that strnn imports.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Operator {
    /// Its name in ONNX.
    pub name: &'static str,
    /// The attributes that are understood. A node with any other is refused.
    pub attributes: &'static [&'static str],
    /// What is required of its inputs, if anything.
    pub note: &'static str,
    /// It is empty for a standard operator.
    domain: &'static str,
    pub(super) most_inputs: usize,
    /// Any outputs beyond these must go unread.
    pub(super) most_outputs: usize,
    /// Whether it does no arithmetic on a secret, and so may take one of an integer type.
    pub(super) moves: bool,
    pub(super) import: fn(&mut Node) -> Imported,
}

/// The most inputs of an operator that takes any number.
const MANY: usize = 4096;

impl Operator {
    const fn new(name: &'static str, most_inputs: usize, import: fn(&mut Node) -> Imported) -> Self {
        Self { name, attributes: &[], note: "", domain: "", most_inputs, most_outputs: 1, moves: false, import }
    }

    const fn with(self, attributes: &'static [&'static str]) -> Self {
        Self { attributes, ..self }
    }

    const fn domain(self, domain: &'static str) -> Self {
        Self { domain, ..self }
    }

    /// Whether all of its inputs must be constants.
    pub(super) fn only_folds(&self) -> bool {
        self.note == fold::FOLDED
    }

    const fn outputs(self, most_outputs: usize) -> Self {
        Self { most_outputs, ..self }
    }

    const fn moves(self) -> Self {
        Self { moves: true, ..self }
    }

    const fn note(self, note: &'static str) -> Self {
        Self { note, ..self }
    }
}

/// Every operator that strnn imports.
pub fn operators() -> impl Iterator<Item = &'static Operator> {
    let families = [
        conv::OPERATORS,
        conv_transpose::OPERATORS,
        dense::OPERATORS,
        pool::OPERATORS,
        reduce::OPERATORS,
        activation::OPERATORS,
        smooth::OPERATORS,
        arithmetic::OPERATORS,
        elementary::OPERATORS,
        normalise::OPERATORS,
        einsum::OPERATORS,
        attention::OPERATORS,
        winner::OPERATORS,
        shape::OPERATORS,
        indexing::OPERATORS,
        gather::OPERATORS,
        mask::OPERATORS,
        pad::OPERATORS,
        resize::OPERATORS,
        quantised::OPERATORS,
        ml::OPERATORS,
        constants::OPERATORS,
        fold::OPERATORS,
    ];
    families.into_iter().flatten()
}

/// The operator of `node`, if strnn has it.
pub(super) fn find(node: &proto::Node) -> Option<&'static Operator> {
    // For 16 bits before opset 21, onnxruntime's quantiser writes these two in its own domain.
    let is_copy = node.domain == "com.microsoft" && matches!(&node.op_type[..], "QuantizeLinear" | "DequantizeLinear");
    let domain = if is_copy || proto::is_standard(&node.domain) { "" } else { &node.domain };
    operators().find(|operator| operator.name == node.op_type && operator.domain == domain)
}

pub(super) fn is_quantised(node: &proto::Node) -> bool {
    quantised::OPERATORS.iter().any(|operator| operator.name == node.op_type)
}
