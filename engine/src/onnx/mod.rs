//! ONNX files into the layer graph: a table of small importers, one for each operator.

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
pub(crate) mod proto;
mod refusals;
mod softmax;
mod tensor;

pub use convert::{ConvertOptions, Converter};
pub use operators::{Operator, operators};
