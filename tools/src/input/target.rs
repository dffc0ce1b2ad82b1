//! What a model wants as input.

use anyhow::{Context, Result, ensure};

/// The tensor that every sample must become.
#[derive(Clone, Debug)]
pub(crate) struct Target {
    /// The model's input for one evaluation, batch axis included.
    pub(crate) shape: Vec<usize>,
    /// `None` when the model takes no images, only `.npy`.
    pub(crate) picture: Option<Picture>,
}

/// How an image becomes the tensor: (pixel / scale − mean) / std, with pixels from 0 to 255.
#[derive(Clone, Debug)]
pub(crate) struct Picture {
    pub(crate) height: usize,
    pub(crate) width: usize,
    /// 1 or 3.
    pub(crate) channels: usize,
    pub(crate) channels_last: bool,
    pub(crate) scale: f64,
    /// One value, or one a channel.
    pub(crate) mean: Vec<f64>,
    /// One value, or one a channel.
    pub(crate) std: Vec<f64>,
    /// Turns dark ink on light paper into light on dark.
    pub(crate) invert_light_background: bool,
}

/// The most values in one evaluation's tensor.
const MAX_VALUES: usize = 1 << 26;
/// The longest side that an image is resized to.
const MAX_SIDE: usize = 2048;

impl Target {
    /// The number of values in one evaluation's tensor.
    pub(super) fn values(&self) -> Result<usize> {
        let product = self.shape.iter().try_fold(1usize, |product, &size| product.checked_mul(size));
        product.filter(|values| (1..=MAX_VALUES).contains(values)).with_context(|| {
            format!("the model's input has shape {:?}; export it with 1 to {MAX_VALUES} input values", self.shape)
        })
    }

    /// The preprocessing, checked against the shape. A model file or a remote party may have supplied either.
    pub(super) fn checked_picture(&self) -> Result<&Picture> {
        let no_images = || format!("the model takes no images; give a .npy file of shape {:?}", self.shape);
        let picture = self.picture.as_ref().with_context(no_images)?;
        let &Picture { height, width, channels, scale, .. } = picture;
        ensure!(
            height.max(width) <= MAX_SIDE,
            "the model takes images of {width} x {height}, over the limit of {MAX_SIDE} a side; give a .npy file"
        );
        ensure!(matches!(channels, 1 | 3) && height * width * channels == self.values()?, no_images());
        ensure!(
            [&picture.mean, &picture.std].iter().all(|list| list.len() == 1 || list.len() == channels),
            "the mean has {} values and the std {} for {channels} channels; give one value, or one a channel",
            picture.mean.len(),
            picture.std.len()
        );
        ensure!(
            scale.is_normal()
                && picture.std.iter().all(|std| std.is_normal())
                && picture.mean.iter().all(|mean| mean.is_finite()),
            "the preprocessing divides by zero or is not finite; give a finite mean, and a scale and std other than 0"
        );
        Ok(picture)
    }
}
