//! ONNX files into the layer graph: a table of small importers, one for each operator.

mod batch;
mod convert;
mod import;
mod node;
mod operators;
mod ports;
mod preprocessing;
pub(crate) mod proto;
mod tensor;

pub use convert::{ConvertOptions, Converter};
pub use operators::{Operator, operators};
