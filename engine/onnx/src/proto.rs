//! The messages and fields of `onnx.proto` that strnn reads.

use std::collections::HashSet;

use bytes::Bytes;
use prost::Message;
use strnn_model::protobuf::{LEAF, MAX_PARTS, Nesting, count_parts};
use strnn_mpc::error::require;

pub(super) const BROKEN: &str = "the file is truncated or is no ONNX model; export or copy it again";

#[derive(Clone, Message)]
pub(crate) struct Model {
    // Descriptions are read as bytes, as some exporters write them in other encodings than UTF-8.
    #[prost(bytes = "vec", tag = "2")]
    pub(crate) producer_name: Vec<u8>,
    #[prost(bytes = "vec", tag = "4")]
    pub(crate) domain: Vec<u8>,
    #[prost(int64, optional, tag = "5")]
    pub(crate) model_version: Option<i64>,
    #[prost(bytes = "vec", tag = "6")]
    pub(crate) doc_string: Vec<u8>,
    #[prost(message, optional, tag = "7")]
    pub(crate) graph: Option<Graph>,
    #[prost(message, repeated, tag = "8")]
    pub(crate) opset_import: Vec<Opset>,
    #[prost(message, repeated, tag = "14")]
    pub(crate) metadata_props: Vec<Entry>,
    #[prost(message, repeated, tag = "25")]
    pub(crate) functions: Vec<Function>,
}

#[derive(Clone, Message)]
pub(crate) struct Function {
    #[prost(string, tag = "1")]
    pub(crate) name: String,
    #[prost(string, repeated, tag = "4")]
    pub(crate) input: Vec<String>,
    #[prost(string, repeated, tag = "5")]
    pub(crate) output: Vec<String>,
    #[prost(message, repeated, tag = "7")]
    pub(crate) node: Vec<Node>,
    #[prost(message, repeated, tag = "9")]
    pub(crate) opset_import: Vec<Opset>,
    #[prost(string, tag = "10")]
    pub(crate) domain: String,
    /// The attributes that have defaults.
    #[prost(message, repeated, tag = "11")]
    pub(crate) attribute_proto: Vec<Attribute>,
    #[prost(string, tag = "13")]
    pub(crate) overload: String,
}

#[derive(Clone, Message)]
pub(crate) struct Opset {
    #[prost(string, tag = "1")]
    pub(crate) domain: String,
    #[prost(int64, tag = "2")]
    pub(crate) version: i64,
}

#[derive(Clone, Message)]
pub(crate) struct Entry {
    #[prost(string, tag = "1")]
    pub(crate) key: String,
    #[prost(string, tag = "2")]
    pub(crate) value: String,
}

#[derive(Clone, Message)]
pub(crate) struct Graph {
    #[prost(message, repeated, tag = "1")]
    pub(crate) node: Vec<Node>,
    #[prost(bytes = "vec", tag = "2")]
    pub(crate) name: Vec<u8>,
    #[prost(message, repeated, tag = "5")]
    pub(crate) initializer: Vec<Tensor>,
    #[prost(bytes = "vec", tag = "10")]
    pub(crate) doc_string: Vec<u8>,
    #[prost(message, repeated, tag = "11")]
    pub(crate) input: Vec<ValueInfo>,
    #[prost(message, repeated, tag = "12")]
    pub(crate) output: Vec<ValueInfo>,
    #[prost(message, repeated, tag = "15")]
    pub(crate) sparse_initializer: Vec<SparseTensor>,
}

#[derive(Clone, Message)]
pub(crate) struct Node {
    #[prost(string, repeated, tag = "1")]
    pub(crate) input: Vec<String>,
    #[prost(string, repeated, tag = "2")]
    pub(crate) output: Vec<String>,
    #[prost(string, tag = "3")]
    pub(crate) name: String,
    #[prost(string, tag = "4")]
    pub(crate) op_type: String,
    #[prost(message, repeated, tag = "5")]
    pub(crate) attribute: Vec<Attribute>,
    #[prost(string, tag = "7")]
    pub(crate) domain: String,
    #[prost(string, tag = "8")]
    pub(crate) overload: String,
}

#[derive(Clone, Message)]
pub(crate) struct Attribute {
    #[prost(string, tag = "1")]
    pub(crate) name: String,
    #[prost(float, tag = "2")]
    pub(crate) f: f32,
    #[prost(int64, tag = "3")]
    pub(crate) i: i64,
    #[prost(bytes = "bytes", tag = "4")]
    pub(crate) s: Bytes,
    #[prost(message, optional, boxed, tag = "5")]
    pub(crate) t: Option<Box<Tensor>>,
    #[prost(float, repeated, tag = "7")]
    pub(crate) floats: Vec<f32>,
    #[prost(int64, repeated, tag = "8")]
    pub(crate) ints: Vec<i64>,
    #[prost(int32, tag = "20")]
    pub(crate) kind: i32,
    /// In a function, the attribute of the call that it stands for.
    #[prost(string, tag = "21")]
    pub(crate) ref_attr_name: String,
}

#[derive(Clone, Message)]
pub(crate) struct SparseTensor {
    #[prost(message, required, tag = "1")]
    pub(crate) values: Tensor,
    #[prost(message, required, tag = "2")]
    pub(crate) indices: Tensor,
    #[prost(int64, repeated, tag = "3")]
    pub(crate) dims: Vec<i64>,
}

#[derive(Clone, Message)]
pub(crate) struct Tensor {
    #[prost(int64, repeated, tag = "1")]
    pub(crate) dims: Vec<i64>,
    #[prost(int32, tag = "2")]
    pub(crate) data_type: i32,
    #[prost(float, repeated, tag = "4")]
    pub(crate) float_data: Vec<f32>,
    #[prost(int32, repeated, tag = "5")]
    pub(crate) int32_data: Vec<i32>,
    #[prost(int64, repeated, tag = "7")]
    pub(crate) int64_data: Vec<i64>,
    #[prost(string, tag = "8")]
    pub(crate) name: String,
    #[prost(bytes = "bytes", tag = "9")]
    pub(crate) raw_data: Bytes,
    #[prost(double, repeated, tag = "10")]
    pub(crate) double_data: Vec<f64>,
    #[prost(uint64, repeated, tag = "11")]
    pub(crate) uint64_data: Vec<u64>,
    #[prost(message, repeated, tag = "13")]
    pub(crate) external_data: Vec<Entry>,
    #[prost(int32, tag = "14")]
    pub(crate) data_location: i32,
}

#[derive(Clone, Message)]
pub(crate) struct ValueInfo {
    #[prost(string, tag = "1")]
    pub(crate) name: String,
    #[prost(message, optional, tag = "2")]
    pub(crate) kind: Option<Type>,
}

#[derive(Clone, Message)]
pub(crate) struct Type {
    #[prost(message, optional, tag = "1")]
    pub(crate) tensor_type: Option<TensorType>,
}

#[derive(Clone, Message)]
pub(crate) struct TensorType {
    #[prost(int32, tag = "1")]
    pub(crate) elem_type: i32,
    #[prost(message, optional, tag = "2")]
    pub(crate) shape: Option<Shape>,
}

#[derive(Clone, Message)]
pub(crate) struct Shape {
    #[prost(message, repeated, tag = "1")]
    pub(crate) dim: Vec<Dimension>,
}

#[derive(Clone, Message)]
pub(crate) struct Dimension {
    #[prost(int64, tag = "1")]
    pub(crate) dim_value: i64,
    #[prost(string, tag = "2")]
    pub(crate) dim_param: String,
}

const VALUE_INFO: Nesting = Nesting(&[(2, Nesting(&[(1, Nesting(&[(2, LEAF)]))]))]);
const ATTRIBUTE: Nesting = Nesting(&[(5, LEAF)]);
const NODE: Nesting = Nesting(&[(5, ATTRIBUTE)]);
const SPARSE_TENSOR: Nesting = Nesting(&[(1, LEAF), (2, LEAF)]);
const GRAPH: Nesting = Nesting(&[(1, NODE), (5, LEAF), (11, VALUE_INFO), (12, VALUE_INFO), (15, SPARSE_TENSOR)]);
const FUNCTION: Nesting = Nesting(&[(7, NODE), (9, LEAF), (11, ATTRIBUTE)]);
const MODEL: Nesting = Nesting(&[(7, GRAPH), (25, FUNCTION)]);

impl Graph {
    /// The inputs that a caller gives. Old exporters list the weights as inputs too.
    pub(super) fn true_inputs(&self) -> Vec<&ValueInfo> {
        let sparse = self.sparse_initializer.iter().map(|sparse| &sparse.values);
        let weights: HashSet<&String> = self.initializer.iter().chain(sparse).map(|tensor| &tensor.name).collect();
        self.input.iter().filter(|input| !weights.contains(&input.name)).collect()
    }
}

pub(super) fn is_standard(domain: &str) -> bool {
    matches!(domain, "" | "ai.onnx")
}

/// The version of the standard operators among `imports`.
pub(super) fn standard_opset(imports: &[Opset]) -> Option<i64> {
    imports.iter().filter(|opset| is_standard(&opset.domain)).map(|opset| opset.version).max()
}

pub(super) fn decode(bytes: Bytes) -> Result<Model, String> {
    require!(!bytes.is_empty(), "the file is empty; export or copy the model again");
    let is_pointer = bytes.starts_with(b"version https://git-lfs");
    require!(!is_pointer, "the file is a Git LFS pointer, not the model; fetch it with `git lfs pull`");
    let parts = count_parts(&bytes, &MODEL).ok_or(BROKEN)?;
    require!(parts <= MAX_PARTS, "the model has more than the limit of {MAX_PARTS} names and messages");
    Model::decode(bytes).ok().filter(|model| model.graph.is_some()).ok_or_else(|| BROKEN.into())
}
