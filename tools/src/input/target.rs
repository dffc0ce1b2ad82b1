//! What a model wants as input.

use anyhow::{Context, Result, ensure};
use strnn::{Interface, Picture};

/// The tensor that every sample must become.
#[derive(Clone, Debug)]
pub(crate) struct Target {
    /// The model's input for one evaluation, batch axis included.
    pub(crate) shape: Vec<usize>,
    /// `None` when the model takes no images, only `.npy`.
    pub(crate) picture: Option<Picture>,
}

/// The most values in one evaluation's tensor.
const MAX_VALUES: usize = 1 << 26;
/// The longest side that an image is resized to.
const MAX_SIDE: usize = 2048;

impl Target {
    pub(crate) fn new(interface: &Interface) -> Self {
        Self { shape: interface.input.shape.clone(), picture: interface.picture.clone() }
    }

    /// The number of values in one evaluation's tensor.
    pub(super) fn values(&self) -> Result<usize> {
        let product = self.shape.iter().try_fold(1usize, |product, &size| product.checked_mul(size));
        product.filter(|values| (1..=MAX_VALUES).contains(values)).with_context(|| {
            format!("the model's input has shape {:?}; export it with 1 to {MAX_VALUES} input values", self.shape)
        })
    }

    /// The preprocessing, if images can be made to fit. The engine has checked it against the input's shape.
    pub(super) fn checked_picture(&self) -> Result<&Picture> {
        let no_images = || format!("the model takes no images; give a .npy file of shape {:?}", self.shape);
        let picture = self.picture.as_ref().with_context(no_images)?;
        let &Picture { height, width, .. } = picture;
        ensure!(
            height.max(width) <= MAX_SIDE,
            "the model takes images of {width} x {height}, over the limit of {MAX_SIDE} a side; give a .npy file"
        );
        Ok(picture)
    }
}
