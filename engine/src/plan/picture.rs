//! How an image becomes a model's input.

use serde::{Deserialize, Serialize};

use super::Port;
use crate::{error::require, graph::count};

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

    pub(super) fn check(&self, inputs: &[Port]) -> Result<(), String> {
        let Self { height, width, channels, scale, mean, std, .. } = self;
        let [input] = inputs else { return Err("a model with several inputs has no picture".into()) };
        let fits = matches!(channels, 1 | 3) && count(&[*channels, *height, *width])? == input.size();
        require!(fits, "a picture of {channels}×{height}×{width} does not fit the input {:?}", input.shape);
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
