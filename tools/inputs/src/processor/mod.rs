//! Reads how a model wants its images from timm's `config.json` or Hugging Face's `preprocessor_config.json`.

mod class;
mod config;
mod framing;
mod hugging_face;

use std::path::Path;

use anyhow::{Result, anyhow, bail, ensure};
use serde_json::Value;
use strnn::{ConvertOptions, CropRounding, Resize};

use self::config::Config;
use crate::text;

/// Sets each option that the file states and that `options` leave open. It gives the warnings to show to the user.
pub fn read_preprocessing(path: &Path, options: &mut ConvertOptions) -> Result<Vec<String>> {
    let mut warnings = Vec::new();
    let stated = text::read(path, "preprocessing", |text| parse(text, options, &mut warnings))?;
    options.scale = options.scale.or(stated.scale);
    options.mean = options.mean.take().or(stated.mean);
    options.std = options.std.take().or(stated.std);
    // The file's fraction belongs to the file's way of resizing.
    if options.resize.is_none() || options.resize == stated.resize {
        options.resize = stated.resize;
        options.crop_fraction = options.crop_fraction.or(stated.crop_fraction);
        options.placement = stated.placement;
    }
    options.crop_rounding = options.crop_rounding.or(stated.crop_rounding);
    options.interpolation = options.interpolation.or(stated.interpolation);
    options.bgr = options.bgr.or(stated.bgr);
    options.example_shape = options.example_shape.take().or(stated.example_shape);
    Ok(warnings.iter().map(|warning| format!("{}: {warning}", path.display())).collect())
}

/// What the file states. A setting that cannot be honoured is refused, unless one of the `given` options replaces it.
fn parse(text: &str, given: &ConvertOptions, warnings: &mut Vec<String>) -> Result<ConvertOptions> {
    let file: Value = serde_json::from_str(text).map_err(|fault| anyhow!("it is not JSON ({fault}); mend it there"))?;
    let section = ["pretrained_cfg", "data_config", "image_processor"].iter().find_map(|key| file.get(key));
    let config = Config(section.unwrap_or(&file).as_object().cloned().unwrap_or_default());
    if config.get("input_size").is_some() && config.get("mean").is_some() {
        return timm(&config);
    }
    ensure!(
        ["image_mean", "do_resize", "size", "image_processor_type"].iter().any(|key| config.get(key).is_some()),
        "it says nothing of images; give a Hugging Face preprocessor_config.json or a timm config.json"
    );
    hugging_face::parse(config, given, warnings)
}

fn timm(config: &Config) -> Result<ConvertOptions> {
    let mut options = ConvertOptions::default();
    options.scale = Some(255.0);
    options.mean = config.numbers("mean")?;
    options.std = config.numbers("std")?;
    options.bgr = Some(false);
    options.resize = Some(match config.word("crop_mode").unwrap_or("center") {
        "center" => Resize::Crop,
        "squash" => Resize::Stretch,
        "border" => Resize::Pad,
        other => bail!("its crop_mode {other:?} is unknown; leave the file out, and give the flags by hand"),
    });
    options.crop_fraction = Some(config.number("crop_pct")?.unwrap_or(0.875));
    options.crop_rounding = Some(CropRounding::Even);
    options.interpolation = Some(config.word("interpolation").unwrap_or("bicubic").parse()?);
    options.example_shape =
        config.numbers("input_size")?.map(|sizes| sizes.iter().map(|&size| size as usize).collect());
    Ok(options)
}
