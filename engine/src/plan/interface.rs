//! What a model takes and gives. These types are stored in model files.

use serde::{Deserialize, Serialize};

use crate::{error::require, graph::count};

/// The longest label, layer name or port name, in bytes.
pub(crate) const MAX_NAME: usize = 1024;

/// All that a client needs to prepare an input and to read an output.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Interface {
    /// The input tensor.
    pub input: Port,
    /// The output tensor.
    pub output: Port,
    /// How an image becomes the input, if the input has the shape of one.
    pub picture: Option<Picture>,
    /// A name for each output value, or none at all.
    pub labels: Vec<String>,
    pub(crate) softmax: Option<Softmax>,
}

/// A model's input or output.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Port {
    /// Its name in the ONNX file.
    pub name: String,
    /// Its shape in one evaluation. A free batch axis has length 1.
    pub shape: Vec<usize>,
    /// The name of the first axis, possibly empty, when the ONNX file leaves its length free and nothing mixes along it.
    pub batch_axis: Option<String>,
    /// Its type in the ONNX file: "float", "float16" or "double".
    pub element: String,
}

impl Port {
    /// The number of values in one evaluation.
    pub fn size(&self) -> usize {
        self.shape.iter().product()
    }
}

/// The layout and preprocessing of an image input: each value is (pixel / `scale` − `mean`) / `std`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Picture {
    /// Rows of pixels.
    pub height: usize,
    /// Pixels in a row.
    pub width: usize,
    /// 1 for grey, 3 for RGB.
    pub channels: usize,
    /// Whether a pixel's channels are neighbours (NHWC).
    pub channels_last: bool,
    /// What a pixel in 0..=255 is divided by.
    pub scale: f64,
    /// One value for each channel.
    pub mean: Vec<f64>,
    /// One value for each channel.
    pub std: Vec<f64>,
    /// Whether an image with a light background is inverted first.
    pub invert_light_background: bool,
}

impl Picture {
    /// The least and the greatest value that an image can give.
    pub(crate) fn extremes(&self) -> (f64, f64) {
        let ends =
            self.mean.iter().zip(&self.std).flat_map(|(mean, std)| [-mean / std, (255.0 / self.scale - mean) / std]);
        ends.fold((f64::MAX, f64::MIN), |(low, high), end| (low.min(end), high.max(end)))
    }
}

/// A final Softmax or LogSoftmax, which the client applies: over `length` values that lie `stride` apart.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Softmax {
    pub(crate) length: usize,
    pub(crate) stride: usize,
    pub(crate) logarithm: bool,
}

impl Interface {
    /// The model's inputs, in the order of its ONNX file.
    pub fn inputs(&self) -> &[Port] {
        std::slice::from_ref(&self.input)
    }

    /// The model's outputs, in the order of its ONNX file.
    pub fn outputs(&self) -> &[Port] {
        std::slice::from_ref(&self.output)
    }

    /// Turns the last layer's values into the model's output.
    pub(crate) fn finish(&self, mut values: Vec<f64>) -> Vec<f64> {
        let Some(Softmax { length, stride, logarithm }) = self.softmax else { return values };
        for group in values.chunks_mut(length * stride) {
            for first in 0..stride {
                let members = || group[first..].iter().step_by(stride);
                let top = members().fold(f64::MIN, |top, &x| top.max(x));
                let log_sum = members().map(|x| (x - top).exp()).sum::<f64>().ln();
                for x in group[first..].iter_mut().step_by(stride) {
                    *x = if logarithm { *x - top - log_sum } else { (*x - top - log_sum).exp() };
                }
            }
        }
        values
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        let (inputs, outputs, labels) = (count(&self.input.shape)?, count(&self.output.shape)?, self.labels.len());
        require!(
            labels == 0 || labels == outputs,
            "there are {labels} labels for {outputs} outputs; give one for each"
        );
        require!(self.labels.iter().all(|label| label.len() <= MAX_NAME), "a label is longer than {MAX_NAME} bytes");
        if let Some(Softmax { length, stride, .. }) = self.softmax {
            require!(outputs.is_multiple_of(count(&[length, stride])?), "the softmax does not fit the output");
        }
        let Some(Picture { height, width, channels, scale, mean, std, .. }) = &self.picture else { return Ok(()) };
        let fits = matches!(channels, 1 | 3) && count(&[*channels, *height, *width])? == inputs;
        require!(fits, "a picture of {channels}×{height}×{width} does not fit the input {:?}", self.input.shape);
        require!(
            mean.len() == *channels && std.len() == *channels,
            "give one mean and one std, or one for each of the {channels} channels"
        );
        require!(
            std.iter().chain([scale]).all(|x| x.is_normal() && *x > 0.0),
            "scale and std must be positive numbers"
        );
        require!(mean.iter().all(|mean| mean.is_finite()), "mean must be finite");
        Ok(())
    }
}
