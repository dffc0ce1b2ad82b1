//! New labels and preprocessing for a model that is already planned.

use strnn_mpc::{Error, Result};

use crate::{ConvertOptions, Manifest, Model, Picture};

impl Model {
    /// The same model with the labels and the preprocessing that `options` set. Its plan and its weights stay as they
    /// are, and no other option is read. The result has a new digest, so every party needs the same change.
    ///
    /// # Errors
    /// [`Error::InvalidSetting`] if the labels do not fit an output, or images would leave the planned range.
    pub fn restate(self, options: &ConvertOptions) -> Result<Self> {
        let before = self.manifest().clone();
        let mut decisions = self.plan().decisions().clone();
        let interface = &mut decisions.interface;
        if let Some(labels) = &options.labels {
            interface.set_labels(labels.clone()).map_err(Error::InvalidSetting)?;
        }
        match &mut interface.picture {
            Some(picture) => options.apply(picture),
            None if options.states_preprocessing() => {
                return Err(Error::InvalidSetting("this model takes no images, so it has no preprocessing".into()));
            }
            None => {}
        }
        interface.check().map_err(Error::InvalidSetting)?;
        let model = Self::new(self.into_contents().with_decisions(decisions).map_err(Error::InvalidModel)?);
        let picture = model.manifest().interface().picture.as_ref();
        if let Some((low, high)) = picture.map(Picture::extremes)
            && picture.map(Picture::extremes) != before.interface().picture.as_ref().map(Picture::extremes)
            && !takes_every_image(model.manifest())
        {
            return Err(Error::InvalidSetting(format!(
                "that preprocessing gives values from {low:.3} to {high:.3}, beyond the range that the model was \
                 planned for; convert the ONNX file again with it"
            )));
        }
        Ok(model)
    }
}

/// Whether a black and a white image lie within the planned range, and so every image does.
fn takes_every_image(manifest: &Manifest) -> bool {
    let Some(picture) = &manifest.interface().picture else { return true };
    let area = picture.height * picture.width;
    [0.0, 255.0].into_iter().all(|pixel| {
        let value = |index: usize| {
            let channel = if picture.channels_last { index % picture.channels } else { index / area };
            (pixel / picture.scale - picture.mean[channel]) / picture.std[channel]
        };
        manifest.check_input(&(0..area * picture.channels).map(value).collect::<Vec<_>>()).is_ok()
    })
}
