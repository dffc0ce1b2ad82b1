//! The MODEL argument: a `.strnn` file as it is, or an ONNX file converted on the spot.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::{
    Args,
    builder::{PossibleValuesParser, TypedValueParser},
};
use strnn::{ConvertOptions, Converter, Model, Reveal};

use crate::{
    input::{self, Samples, Target},
    outputs::Outputs,
    terminal,
    usage::Usage,
};

/// Flags that override an ONNX file's metadata.
#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "Converting an ONNX model")]
pub(crate) struct Conversion {
    /// Measure ranges on typical inputs (images, a folder, .npy, .npz, IDX or CIFAR-10), for narrow and cheap gates
    #[arg(long, value_name = "DATA")]
    calibrate: Vec<PathBuf>,
    /// Calibrate on at most this many inputs, spread evenly over DATA [default: 1000]
    #[arg(long, value_name = "N", requires = "calibrate")]
    calibrate_limit: Option<std::num::NonZeroUsize>,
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
    /// A text file with one class name on each line
    #[arg(long, value_name = "FILE")]
    labels: Option<PathBuf>,
    /// The input's size, where the model leaves it free
    #[arg(long, value_name = "C,H,W", value_delimiter = ',')]
    input_shape: Option<Vec<usize>>,
    /// Keep only these of the model's outputs, in this order
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    outputs: Option<Vec<String>>,
    /// What the client gets: every score, or only the winning class, as a one-hot output [default: scores]
    #[arg(long, value_parser = PossibleValuesParser::new(["scores", "class"]).try_map(|name| name.parse::<Reveal>()))]
    reveal: Option<Reveal>,
    /// The error to plan for, over max(1, largest output); five times it is an error [default: 1e-3]
    #[arg(long, value_name = "T")]
    tolerance: Option<f64>,
}

const CALIBRATION_INPUTS: usize = 1000;

impl Conversion {
    /// Loads a model to run, with the outputs to report. A stored model computes all of its outputs even so.
    pub(crate) fn load_to_run(mut self, path: &Path, inputs: &[PathBuf]) -> Result<(Model, Outputs)> {
        let names = self.outputs.take_if(|_| is_converted(path));
        let model = self.load(path, inputs)?;
        let outputs = Outputs::choose(model.manifest().interface(), names.as_deref())?;
        Ok((model, outputs))
    }

    /// The first array file among `inputs` gives the sizes that the model leaves free.
    pub(crate) fn load(&self, path: &Path, inputs: &[PathBuf]) -> Result<Model> {
        if is_converted(path) {
            if *self != Self::default() {
                return Err(Usage(format!(
                    "{} is already converted; give conversion flags with the ONNX file",
                    path.display()
                ))
                .into());
            }
            return Ok(Model::load(path)?);
        }
        let mut options = ConvertOptions::default();
        options.input_shape = self.input_shape.clone();
        let examples = inputs.iter().chain(&self.calibrate).find_map(|input| input::array_shapes(input).ok()?);
        if let Some([(_, shape)]) = examples.as_deref() {
            options.example_shape = Some(shape.clone());
        }
        options.example_shapes = examples.unwrap_or_default();
        options.outputs = self.outputs.clone();
        options.reveal = self.reveal.unwrap_or_default();
        options.tolerance = self.tolerance;
        options.scale = self.scale;
        options.mean = self.mean.clone();
        options.std = self.std.clone();
        options.invert_light_background = self.invert_light_background;
        options.labels = self.labels.as_deref().map(input::read_labels).transpose()?;
        let mut converter = Converter::open(path, &options)?;
        converter.warnings().iter().for_each(|warning| terminal::note(&format!("warning: {warning}")));
        if !self.calibrate.is_empty() {
            self.calibrate(&mut converter).context("cannot calibrate")?;
        }
        Ok(converter.finish()?)
    }

    /// Each model under its file's name, less the ending and any holder of a share.
    pub(crate) fn load_named(&self, paths: &[PathBuf]) -> Result<Vec<(String, Model)>> {
        let named = |path: &PathBuf| {
            let model = self.load(path, &[])?;
            let stem = path.file_stem().unwrap_or_default().to_string_lossy();
            let is_holder =
                |last: &str| model.manifest().has_secret_weights() && (last == "dealer" || last.starts_with("party-"));
            let name = stem.rsplit_once('.').filter(|(_, last)| is_holder(last)).map_or(&*stem, |(name, _)| name);
            Ok((name.to_string(), model))
        };
        paths.iter().map(named).collect()
    }

    fn calibrate(&self, converter: &mut Converter) -> Result<()> {
        let samples = Samples::open(&self.calibrate, &Target::for_calibration(converter.interface()))?;
        // Folders are sorted by class, so the first thousand would not be typical.
        let step = samples.total().div_ceil(self.calibrate_limit.map_or(CALIBRATION_INPUTS, usize::from)).max(1);
        let bar = terminal::progress("calibrating", samples.total().div_ceil(step));
        for sample in bar.wrap_iter(samples.step_by(step)) {
            let sample = sample?;
            converter.calibrate(&sample.values).with_context(|| sample.name.clone())?;
        }
        Ok(())
    }
}

fn is_converted(path: &Path) -> bool {
    Model::is_model_file(path) || path.extension().is_some_and(|extension| extension == "strnn")
}
