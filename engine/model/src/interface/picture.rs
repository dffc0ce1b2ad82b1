//! How an image becomes a model's input.

use serde::{Deserialize, Serialize};
use strnn_mpc::error::require;

use super::{CropRounding, Interface, Interpolation, Placement, Port, Resize};
use crate::graph::count;

/// The least share of each side that a crop may keep.
const LEAST_CROP_FRACTION: f64 = 0.1;
/// Colour models of this size read photographs, and nearly all of those expect some normalisation.
const PHOTO_SIDE: usize = 64;
/// The channels, height and width of MNIST and CIFAR, whose models often take their images flattened.
const FLATTENED: [[usize; 3]; 2] = [[1, 28, 28], [3, 32, 32]];
/// An input that is longer than this in proportion is more likely a signal than a line of text.
const MOST_ASPECT: usize = 16;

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
    /// One value for each channel, in the tensor's order.
    pub mean: Vec<f64>,
    /// One value for each channel, in the tensor's order.
    pub std: Vec<f64>,
    /// Whether an image with a light background is inverted first.
    pub invert_light_background: bool,
    /// How an image of another shape is fitted.
    #[serde(default)]
    pub resize: Resize,
    /// An image is resized to the model's size over this fraction, and the middle is kept.
    #[serde(default = "whole")]
    pub crop_fraction: f64,
    /// Where that middle begins.
    #[serde(default)]
    pub crop_rounding: CropRounding,
    /// The filter that resizes.
    #[serde(default)]
    pub interpolation: Interpolation,
    /// Whether the channels are blue, green and red, as OpenCV orders them.
    #[serde(default)]
    pub bgr: bool,
    /// The steps of [`Resize::Placed`]. No other way of resizing has any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub placement: Option<Placement>,
    /// Whether the owner stated a preprocessing that equals the defaults. It is false for any other.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    #[doc(hidden)]
    pub is_confirmed: bool,
}

fn whole() -> f64 {
    1.0
}

impl Picture {
    /// A picture that is stretched and divided by 255.
    #[doc(hidden)]
    pub fn plain(channels: usize, height: usize, width: usize, channels_last: bool) -> Self {
        // The number of channels may come from a file, and is checked later.
        let slots = channels.min(3);
        Self {
            height,
            width,
            channels,
            channels_last,
            scale: 255.0,
            mean: vec![0.0; slots],
            std: vec![1.0; slots],
            invert_light_background: false,
            resize: Resize::default(),
            crop_fraction: whole(),
            crop_rounding: CropRounding::default(),
            interpolation: Interpolation::default(),
            bgr: false,
            placement: None,
            is_confirmed: false,
        }
    }

    /// Whether this model takes colour photographs and nobody has said how to prepare them. Its answers for images are
    /// then likely to be wrong, and a program should say so.
    pub fn is_guessed(&self) -> bool {
        let plain = Self::plain(3, self.height, self.width, self.channels_last);
        self.height.min(self.width) >= PHOTO_SIDE && *self == plain
    }

    /// Whether it has the defaults of a float or a `uint8` input, and the owner has not confirmed them.
    #[doc(hidden)]
    pub fn is_unstated(&self) -> bool {
        let plain = Self::plain(self.channels, self.height, self.width, self.channels_last);
        [255.0, 1.0].contains(&self.scale) && *self == Self { scale: self.scale, ..plain }
    }

    /// Whether it has any setting that the first release lacked.
    pub(crate) fn has_framing(&self) -> bool {
        self.resize == Resize::Digit || !self.fits_first_release()
    }

    /// Whether a client that knows only the first release's fields gets the right tensor.
    ///
    /// Such a client does not search for a digit. Its users crop their photos themselves, as its manual tells them to.
    pub(crate) fn fits_first_release(&self) -> bool {
        matches!(self.resize, Resize::Stretch | Resize::Digit)
            && self.crop_fraction == 1.0
            && self.interpolation == Interpolation::Bilinear
            && !self.bgr
    }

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
        require!(
            (LEAST_CROP_FRACTION..=1.0).contains(&self.crop_fraction),
            "the crop fraction must be from {LEAST_CROP_FRACTION} to 1, not {}",
            self.crop_fraction
        );
        require!(
            self.resize != Resize::Digit || self.crop_fraction == 1.0,
            "a digit is found wherever it is, so it takes no crop fraction; leave that out"
        );
        require!(!self.bgr || *channels == 3, "a grey picture has no order of colours; leave BGR out");
        require!(
            (self.resize == Resize::Placed) == self.placement.is_some(),
            "only a preprocessing file can say how an image is placed; give one, or resize by stretch, crop, pad or digit"
        );
        self.placement.map_or(Ok(()), |placement| placement.check(*height, *width))
    }
}

impl Interface {
    /// Whether the input could as well be a signal or a table's row, and nobody has said that it is an image. A program
    /// that gives this model an image should say so.
    pub fn is_picture_doubtful(&self) -> bool {
        let Some(picture) = self.picture.as_ref().filter(|picture| picture.is_unstated()) else { return false };
        let Picture { channels, height, width, .. } = *picture;
        let is_strip = height.min(width) == 1 || height.max(width) > MOST_ASPECT * height.min(width);
        is_strip || self.input.shape.len() < 4 && !FLATTENED.contains(&[channels, height, width])
    }
}
