//! ONNX files into the layer graph: a table of small importers, one for each operator.
//!
//! This crate is a part of `strnn`. Only the names that `strnn` exports are stable.

mod batch;
mod convert;
mod dynamic_units;
mod element;
mod file;
mod fingerprint;
mod functions;
mod import;
mod initializers;
mod layers;
mod node;
mod operators;
mod order;
mod ports;
mod preprocessing;
mod proto;
mod refusals;
mod softmax;
mod tensor;

pub use convert::Converter;
pub use operators::{Operator, operators};
