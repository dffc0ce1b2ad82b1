//! What a model's outputs are to a person: class scores, a mask, a picture, or just numbers.
//!
//! An ONNX file does not say, so this goes by shapes, labels and the last operator. The command, the page and Python
//! all show an output by this one judgement.

use std::fmt;

use crate::{Grid, Manifest, Reveal};

/// The ONNX operators whose results lie between 0 and 1.
const SQUASHING: [&str; 5] = ["HardSigmoid", "QLinearSigmoid", "QLinearSoftmax", "Sigmoid", "Softmax"];
/// The ONNX operators whose results are probabilities if their input's values are.
const KEEPING: &str = "AveragePool Cast DepthToSpace DequantizeLinear Flatten Gather MaxPool QuantizeLinear Reshape \
                       Resize Slice Split Squeeze Transpose Unsqueeze Upsample";

/// How one output is best shown.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct OutputForm {
    /// What its values stand for.
    pub kind: OutputKind,
    /// The layout of a mask or a picture.
    pub grid: Option<Grid>,
    /// A name for each of its classes, or none at all.
    pub labels: Vec<String>,
    /// Whether its values are probabilities already, after a softmax or a sigmoid.
    pub is_probabilities: bool,
}

/// What an output's values stand for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum OutputKind {
    /// One score for each class.
    Scores,
    /// For each pixel, one score for each class, or the class itself.
    Mask,
    /// An image.
    Picture,
    /// Anything else.
    Values,
}

impl fmt::Display for OutputKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Scores => "scores",
            Self::Mask => "mask",
            Self::Picture => "picture",
            Self::Values => "values",
        })
    }
}

impl Manifest {
    /// How to show each of the model's [outputs](Interface::outputs).
    pub fn output_forms(&self) -> Vec<OutputForm> {
        let interface = &self.interface;
        let labelled = interface.outputs().iter().position(|port| port.size() == interface.labels.len());
        let form = |index: usize| {
            let shape = &interface.outputs()[index].shape;
            let is_probabilities = self.gives_probabilities(index);
            let names_mask = interface.mask_classes(index) == Some(interface.mask_labels.len());
            let is_list = shape.iter().filter(|&&length| length > 1).count() == 1 && interface.pick(index).is_none();
            let grid = interface.output_grid(index).filter(|_| labelled != Some(index));
            let has_classes = names_mask
                || is_probabilities && grid.is_some_and(|grid| grid.channels == 1)
                || interface.softmaxes()[index].is_some()
                || interface.pick(index).is_some()
                || interface.reveal == Reveal::Class;
            let kind = match grid.map(|grid| grid.channels) {
                Some(1 | 3) if !has_classes => OutputKind::Picture,
                Some(_) => OutputKind::Mask,
                None if is_list || labelled == Some(index) && interface.labels.len() > 1 => OutputKind::Scores,
                None => OutputKind::Values,
            };
            let labels = if labelled == Some(index) {
                interface.labels.clone()
            } else if names_mask {
                interface.mask_labels.clone()
            } else {
                Vec::new()
            };
            OutputForm { kind, grid, labels, is_probabilities }
        };
        (0..self.outputs.len()).map(form).collect()
    }

    pub(crate) fn gives_probabilities(&self, index: usize) -> bool {
        // A reshape directly follows the layer that it reshapes, unless another output branches off between them.
        let computed = self.layers[..=self.outputs[index]].iter().rfind(|layer| layer.operator != "Reshape");
        let is_sigmoid = computed.is_some_and(|layer| {
            layer.operator == "Sigmoid"
                && layer.shape.iter().product::<usize>() == self.interface.outputs()[index].size()
        });
        self.interface.reveal == Reveal::Scores
            && self.interface.softmaxes()[index]
                .map_or(is_sigmoid || self.moves_probabilities(index), |softmax| !softmax.logarithm)
    }

    /// Whether the output at `index` is a mask or a picture of probabilities that were only moved or resized afterwards.
    fn moves_probabilities(&self, index: usize) -> bool {
        let output = self.outputs[index];
        for layer in self.model_layers().iter().rev().filter(|layer| layer.steps[0] <= output) {
            // A layer reads the one before it, unless that one ends another output's branch.
            if layer.steps.iter().any(|step| *step != output && self.outputs.contains(step)) {
                return false;
            }
            if !KEEPING.split(' ').any(|operator| operator == layer.operator) {
                return SQUASHING.contains(&&layer.operator[..]) && self.interface.output_grid(index).is_some();
            }
        }
        false
    }
}
