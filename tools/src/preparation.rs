//! The flags for a model's labels and preprocessing, which need no planning.

use std::{path::PathBuf, str::FromStr, sync::Once};

use anyhow::Result;
use clap::{
    Args,
    builder::{PossibleValuesParser, TypedValueParser},
};
use strnn::{ConvertOptions, CropRounding, Interpolation, Resize};
use strnn_inputs::Samples;

use crate::terminal;

#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "Labels and preprocessing, also of a .strnn file")]
pub(crate) struct Preparation {
    /// The class names: one on each line, or as JSON, CSV or a Python dict
    #[arg(long, value_name = "FILE")]
    labels: Option<PathBuf>,
    /// A Hugging Face preprocessor_config.json or a timm config.json; the flags below override it
    #[arg(long, value_name = "FILE")]
    preprocess: Option<PathBuf>,
    /// How an image gets the model's shape; `digit` finds one handwritten digit in it [default: stretch]
    #[arg(long, value_parser = one_of::<Resize>(&["stretch", "crop", "pad", "digit"]))]
    resize: Option<Resize>,
    /// Resize to the model's size over F, and keep the middle; on its own it implies --resize crop [default: 1]
    #[arg(long, value_name = "F")]
    crop_fraction: Option<f64>,
    /// Where a crop begins that cannot be exactly centred: as in timm, or as in Hugging Face [default: even]
    #[arg(long, value_parser = one_of::<CropRounding>(&["even", "down"]))]
    crop_rounding: Option<CropRounding>,
    /// The filter that resizes [default: bilinear]
    #[arg(long, value_name = "NAME", value_parser = one_of::<Interpolation>(&["nearest", "bilinear", "bicubic", "lanczos"]))]
    interpolation: Option<Interpolation>,
    /// Give the model blue, green and red, as OpenCV does; --mean and --std are then in that order too
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    bgr: Option<bool>,
    /// An image's values are (pixel / scale − mean) / std [default: 255]
    #[arg(long, value_name = "S")]
    scale: Option<f64>,
    /// One value, or one for each channel [default: 0]
    #[arg(long, value_name = "A,B,C", value_delimiter = ',', allow_hyphen_values = true)]
    mean: Option<Vec<f64>>,
    /// One value, or one for each channel [default: 1]
    #[arg(long, value_name = "A,B,C", value_delimiter = ',')]
    std: Option<Vec<f64>>,
    /// Invert images whose background is light, for models of light ink on dark
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    invert_light_background: Option<bool>,
}

impl Preparation {
    pub(crate) fn options(&self) -> Result<ConvertOptions> {
        let mut options = ConvertOptions::default();
        options.labels = self.labels.as_deref().map(strnn_inputs::read_labels).transpose()?;
        options.resize = self.resize;
        options.crop_fraction = self.crop_fraction;
        options.crop_rounding = self.crop_rounding;
        options.interpolation = self.interpolation;
        options.bgr = self.bgr;
        options.scale = self.scale;
        options.mean = self.mean.clone();
        options.std = self.std.clone();
        options.invert_light_background = self.invert_light_background;
        if let Some(path) = &self.preprocess {
            strnn_inputs::read_preprocessing(path, &mut options)?.iter().for_each(|warning| terminal::warn(warning));
        }
        Ok(options)
    }
}

/// Says once that images get a preprocessing which nobody chose, or go to a model that may take none.
pub(crate) fn warn_of_guesses(samples: &Samples) {
    static WARNED: Once = Once::new();
    let warning = if samples.doubts_picture() {
        "the model's input is shaped like a signal or a table's row, so reading it as an image is a guess, and its \
         answers may mean nothing; give it a .npy file, or --scale 255 if it does take images"
    } else if samples.guesses_preprocessing() {
        "the model states no preprocessing, so images are stretched and divided by 255, and its answers may be wrong; \
         give it --preprocess FILE or --mean and --std, or --scale 255 if that is right"
    } else {
        return;
    };
    WARNED.call_once(|| terminal::warn(warning));
}

/// Parses one of the engine's choices, and lists its `names` in the help and the completions.
pub(crate) fn one_of<Choice>(names: &'static [&'static str]) -> impl TypedValueParser<Value = Choice>
where
    Choice: FromStr<Err = strnn::Error> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| name.parse())
}
