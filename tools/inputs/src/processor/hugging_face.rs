//! The options that give what a Hugging Face image processor gives.

use anyhow::{Context, Result, bail, ensure};
use strnn::{ConvertOptions, CropRounding, Interpolation};

use super::{class::Processor, config::Config, framing};

pub(super) fn parse(stated: Config, given: &ConvertOptions, warnings: &mut Vec<String>) -> Result<ConvertOptions> {
    let processor = Processor::new(stated, warnings)?;
    let mut options = ConvertOptions::default();
    set_colours(&processor.config, &mut options)?;
    if given.interpolation.is_none() {
        options.interpolation = Some(interpolation(&processor.config)?);
    }
    options.crop_rounding = Some(CropRounding::Down);
    let framed = framing::set(&processor, &mut options);
    if given.resize.is_none() {
        warnings.extend(framed?.map(String::from));
    }
    Ok(options)
}

fn set_colours(config: &Config, options: &mut ConvertOptions) -> Result<()> {
    let rescales = config.is_on("do_rescale")?;
    let factor = config.number("rescale_factor")?.filter(|factor| (factor * 255.0 - 1.0).abs() > 1e-9);
    options.scale = Some(if rescales { factor.map_or(255.0, f64::recip) } else { 1.0 });
    let stated = |key| {
        config
            .numbers(key)?
            .context("it normalises by a mean and a std that it does not state; add image_mean and image_std")
    };
    let mut mean = vec![0.0];
    let mut std = vec![1.0];
    if config.is_on("do_normalize")? {
        mean = stated("image_mean")?;
        std = stated("image_std")?;
    }
    // EfficientNet may subtract 1 after rescaling, and may divide by the std once more at the end.
    if rescales && config.is_on("rescale_offset")? {
        mean.iter_mut().for_each(|mean| *mean += 1.0);
    }
    if config.is_on("include_top")? {
        let power = if config.is_on("do_normalize")? { 2 } else { 1 };
        std = stated("image_std")?.iter().map(|std| std.powi(power)).collect();
    }
    let flips = config.is_on("do_flip_channel_order")?;
    if flips {
        // The processor flips last, so its mean and std are still in the order of red, green and blue.
        mean.reverse();
        std.reverse();
    }
    ensure!(!mean.is_empty() && !std.is_empty(), "its image_mean or image_std is empty; give one number or three");
    options.bgr = Some(flips);
    options.mean = Some(mean);
    options.std = Some(std);
    Ok(())
}

fn interpolation(config: &Config) -> Result<Interpolation> {
    Ok(match config.number("resample")? {
        None | Some(2.0) => Interpolation::Bilinear,
        Some(0.0) => Interpolation::Nearest,
        Some(1.0) => Interpolation::Lanczos,
        Some(3.0) => Interpolation::Bicubic,
        Some(other) => bail!("its resample {other} is a filter that strnn lacks; change it to 0, 1, 2 or 3"),
    })
}
