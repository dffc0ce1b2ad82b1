//! The types of version 1. Bincode writes their fields by position, so nothing here may ever change.

use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub(super) struct Contents {
    pub(super) interface: Interface,
    pub(super) calibrated: bool,
    /// The first is the input, and the last the output.
    pub(super) layers: Vec<Layer>,
}

/// The contents of a share file: layers without their secret constants, how many factors and addends each lacks,
/// and the share.
pub(super) type ShareContents = ((Contents, Vec<(usize, usize)>), Holder);

#[derive(Deserialize)]
pub(super) struct Holder {
    pub(super) sharing: [u8; 16],
    pub(super) parties: usize,
    pub(super) party: Option<usize>,
    pub(super) seeds: Vec<[u8; 16]>,
    pub(super) masked: Vec<[u8; 8]>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Interface {
    pub(super) input: Port,
    pub(super) output: Port,
    pub(super) picture: Option<Picture>,
    pub(super) labels: Vec<String>,
    pub(super) softmax: Option<Softmax>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Port {
    pub(super) name: String,
    pub(super) shape: Vec<usize>,
    pub(super) batch_axis: Option<String>,
    pub(super) element: String,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Picture {
    pub(super) height: usize,
    pub(super) width: usize,
    pub(super) channels: usize,
    pub(super) channels_last: bool,
    pub(super) scale: f64,
    pub(super) mean: Vec<f64>,
    pub(super) std: Vec<f64>,
    pub(super) invert_light_background: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Softmax {
    pub(super) length: usize,
    pub(super) stride: usize,
    pub(super) logarithm: bool,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Layer {
    pub(super) name: String,
    pub(super) op: Op,
    pub(super) inputs: Vec<usize>,
    pub(super) scale: i32,
    pub(super) range: f64,
    /// The shift, the width and the guard of each truncation.
    pub(super) truncations: Vec<[u32; 3]>,
}

/// The size, the stride, the dilation and the padding before and after, for the vertical and the horizontal axis.
pub(super) type Window = [[usize; 5]; 2];

#[derive(Serialize, Deserialize)]
pub(super) enum Op {
    Input(Vec<usize>),
    Conv { window: Window, groups: usize, matrix: Vec<f64>, bias: Vec<f64> },
    Dense { matrix: Vec<f64>, bias: Vec<f64> },
    Affine { shape: Vec<usize>, scale: Vec<f64>, shift: Vec<f64> },
    Add,
    Sub,
    SumPool(Window),
    Reshape(Vec<usize>),
    Select(Vec<Vec<Option<usize>>>),
    Concat(usize),
    Rescale,
    Square,
    Mul,
    Relu,
    MaxPool(Window),
    Sigmoid,
}
