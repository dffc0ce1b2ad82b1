//! Which output a list of labels names: one with a value for each, or a mask with a class for each.

use serde::Serialize;
use strnn_mpc::error::require;

use super::Interface;

/// A smaller grid is a map of features.
const LEAST_SIDE: usize = 8;
/// Segmenters give at least one pixel for so many of their input's, along each side. Detectors give fewer.
const MOST_MASK_STRIDE: usize = 8;
/// A model file holds a limited number of names.
const MAX_LABELS: usize = crate::protobuf::MAX_PARTS / 2;

/// The layout of an output that has values for each pixel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Grid {
    /// Rows of pixels.
    pub height: usize,
    /// Pixels in a row.
    pub width: usize,
    /// Values for each pixel.
    pub channels: usize,
    /// Whether a pixel's values are neighbours (NHWC).
    pub channels_last: bool,
}

impl Grid {
    /// The layout of a tensor of `shape`, if it can be one image. `channels_last` settles a doubt.
    fn of(shape: &[usize], channels_last: bool) -> Option<Self> {
        let planar = |channels, height, width| Self { height, width, channels, channels_last: false };
        let packed = |height, width, channels| Self { height, width, channels, channels_last: true };
        let candidates = match *shape {
            [1, a, b, c] if channels_last => vec![packed(a, b, c), planar(a, b, c)],
            [1, a, b, c] => vec![planar(a, b, c), packed(a, b, c)],
            [1, height, width] => vec![planar(1, height, width)],
            _ => Vec::new(),
        };
        candidates.into_iter().find(|grid| grid.height.min(grid.width) >= LEAST_SIDE)
    }

    /// Whether it has the proportions of `input`, and enough of its pixels for a mask.
    fn covers(self, input: Self) -> bool {
        let skew = (self.height * input.width) as f64 / (self.width * input.height) as f64;
        (0.8..=1.25).contains(&skew) && self.height * MOST_MASK_STRIDE >= input.height
    }
}

impl Interface {
    /// The layout of the output at `index`, if it is a picture or a mask.
    pub(crate) fn output_grid(&self, index: usize) -> Option<Grid> {
        let input = match (&self.picture, &self.inputs()[0].shape[..]) {
            (Some(picture), _) => Grid::of(&[1, picture.channels, picture.height, picture.width], false)
                .map(|grid| Grid { channels_last: picture.channels_last, ..grid }),
            (None, shape @ [_, _, _, _]) => Grid::of(shape, false),
            (None, _) => None,
        };
        let shape = &self.outputs()[index].shape;
        let grid = Grid::of(shape, input.is_some_and(|input| input.channels_last))?;
        let is_image = shape.len() == 4 && matches!(grid.channels, 1 | 3);
        // A classifier's last map of features has far more channels than any segmenter has classes.
        let is_mask = input.is_some_and(|input| grid.covers(input)) && grid.channels <= usize::from(u8::MAX);
        (is_image || is_mask).then_some(grid)
    }

    /// The number of classes that the output at `index` has if it is a mask.
    pub(crate) fn mask_classes(&self, index: usize) -> Option<usize> {
        self.output_grid(index).map(|grid| self.picks_among(index).unwrap_or(grid.channels))
    }

    /// Whether so many labels name every value of an output, or every class of a mask.
    #[doc(hidden)]
    pub fn takes_labels(&self, count: usize) -> bool {
        self.has_output_of(count) || self.has_mask_of(count)
    }

    fn has_output_of(&self, values: usize) -> bool {
        self.outputs().iter().any(|port| port.size() == values)
    }

    fn has_mask_of(&self, classes: usize) -> bool {
        (0..self.outputs().len()).any(|index| self.mask_classes(index) == Some(classes))
    }

    /// Names the values of an output, or else the classes of a mask. `check` says whether the number fits.
    #[doc(hidden)]
    pub fn set_labels(&mut self, labels: Vec<String>) -> Result<(), String> {
        require!(labels.len() <= MAX_LABELS, "there are more than the limit of {MAX_LABELS} labels; give none");
        let are_for_mask = !self.has_output_of(labels.len()) && self.has_mask_of(labels.len());
        (self.labels, self.mask_labels) = if are_for_mask { (Vec::new(), labels) } else { (labels, Vec::new()) };
        Ok(())
    }

    pub(super) fn check_labels(&self) -> Result<(), String> {
        let count = self.labels.len();
        let wanted = |index: usize| match self.mask_classes(index) {
            Some(classes) => format!("{classes} classes of a mask"),
            None => format!("{} outputs", self.outputs()[index].size()),
        };
        require!(
            count == 0 || self.has_output_of(count),
            "there are {count} labels for {}; give one for each",
            (0..self.outputs().len()).map(wanted).collect::<Vec<_>>().join(" or ")
        );
        let mut labels = self.labels.iter().chain(&self.mask_labels);
        require!(
            labels.all(|label| label.len() <= super::MAX_NAME),
            "a label is longer than {} bytes",
            super::MAX_NAME
        );
        Ok(())
    }
}
