//! Reads how a model wants its images from timm's `config.json` or Hugging Face's `preprocessor_config.json`.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde_json::Value;
use strnn::{ConvertOptions, CropRounding, Interpolation, Resize};

use super::text;

/// From this size on, ConvNeXt's processor stretches and does not crop.
const CONVNEXT_STRETCHES_FROM: f64 = 384.0;

/// Sets each option that the file states and that `options` leave open.
pub fn read_preprocessing(path: &Path, options: &mut ConvertOptions) -> Result<()> {
    let stated = text::read(path, "preprocessing", parse)?;
    options.scale = options.scale.or(stated.scale);
    options.mean = options.mean.take().or(stated.mean);
    options.std = options.std.take().or(stated.std);
    // The file's fraction belongs to the file's way of resizing.
    if options.resize.is_none() || options.resize == stated.resize {
        options.resize = stated.resize;
        options.crop_fraction = options.crop_fraction.or(stated.crop_fraction);
    }
    options.crop_rounding = options.crop_rounding.or(stated.crop_rounding);
    options.interpolation = options.interpolation.or(stated.interpolation);
    options.bgr = options.bgr.or(stated.bgr);
    options.example_shape = options.example_shape.take().or(stated.example_shape);
    Ok(())
}

fn parse(text: &str) -> Result<ConvertOptions> {
    let file: Value = serde_json::from_str(text).map_err(|fault| anyhow!("it is not JSON ({fault}); mend it there"))?;
    let config = Config(["pretrained_cfg", "image_processor"].iter().find_map(|key| file.get(key)).unwrap_or(&file));
    if config.get("input_size").is_some() && config.get("mean").is_some() {
        return timm(&config);
    }
    ensure!(
        ["image_mean", "do_resize", "size"].iter().any(|key| config.get(key).is_some()),
        "it says nothing of images; give a Hugging Face preprocessor_config.json or a timm config.json"
    );
    hugging_face(&config)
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

fn hugging_face(config: &Config) -> Result<ConvertOptions> {
    let class = config.word("image_processor_type").or(config.word("feature_extractor_type")).unwrap_or_default();
    let is_one_of = |families: &[&str]| families.iter().any(|family| class.starts_with(family));
    // Each of these takes a step of its own, or has defaults that its file does not spell out.
    let has_own_steps = is_one_of(&["Levit", "PoolFormer", "Perceiver", "EfficientNet", "ImageGPT", "Donut", "Nougat"]);
    ensure!(!has_own_steps, "{class} has steps that strnn does not know; give the flags by hand, or arrays");

    let mut options = ConvertOptions::default();
    let factor = config.number("rescale_factor")?.filter(|factor| (factor * 255.0 - 1.0).abs() > 1e-9);
    options.scale = Some(if config.is_on("do_rescale", true) { factor.map_or(255.0, f64::recip) } else { 1.0 });
    // MobileViT's file may state a mean that its processor never uses.
    if config.is_on("do_normalize", config.get("image_mean").is_some() && !is_one_of(&["MobileViT"])) {
        let unstated = "it normalises by a mean and a std that it does not state; add image_mean and image_std";
        options.mean = Some(config.numbers("image_mean")?.context(unstated)?);
        options.std = Some(config.numbers("image_std")?.context(unstated)?);
    } else {
        options.mean = Some(vec![0.0]);
        options.std = Some(vec![1.0]);
    }
    let flips = config.is_on("do_flip_channel_order", config.is_on("do_flip_channels", false));
    options.bgr = Some(flips);
    if flips {
        // The processor flips last, so its mean and std are still in the order of red, green and blue.
        options.mean.iter_mut().chain(&mut options.std).for_each(|values| values.reverse());
    }
    let is_bicubic_by_default = is_one_of(&["CLIP", "Bit", "DeiT", "Beit", "Siglip", "ConvNext"]);
    options.interpolation = Some(match config.number("resample")? {
        None if is_bicubic_by_default => Interpolation::Bicubic,
        None | Some(2.0) => Interpolation::Bilinear,
        Some(0.0) => Interpolation::Nearest,
        Some(1.0) => Interpolation::Lanczos,
        Some(3.0) => Interpolation::Bicubic,
        Some(other) => bail!("its resample {other} is a filter that strnn lacks; change it to 0, 1, 2 or 3"),
    });
    options.crop_rounding = Some(CropRounding::Down);
    let is_shortest_edge = is_one_of(&["CLIP", "Bit", "MobileNet", "MobileViT", "ConvNext"]);
    set_framing(config, is_shortest_edge, &mut options)?;
    Ok(options)
}

/// `is_shortest_edge` says what this kind of processor means by a size that is one number.
fn set_framing(config: &Config, is_shortest_edge: bool, options: &mut ConvertOptions) -> Result<()> {
    ensure!(
        config.is_on("do_resize", true) || !config.is_on("do_center_crop", false),
        "it crops without resizing, which strnn cannot do; give arrays"
    );
    let size = config.get("size").unwrap_or(&Value::Null);
    let edge = size["shortest_edge"].as_f64().or(size.as_f64().filter(|_| is_shortest_edge));
    let crop = config.get("crop_size").and_then(sides).filter(|_| config.is_on("do_center_crop", true));
    let (resize, fraction, shown) = match (edge, sides(size), crop, config.number("crop_pct")?) {
        (Some(edge), _, _, Some(_)) if edge >= CONVNEXT_STRETCHES_FROM => (Resize::Stretch, 1.0, Some([edge; 2])),
        (Some(edge), _, _, Some(fraction)) => (Resize::Crop, fraction, Some([edge; 2])),
        (Some(edge), _, Some(crop), None) => (Resize::Crop, crop[0].min(crop[1]) / edge, Some(crop)),
        // A detector keeps the whole image in its own proportions, which a fixed input can do only by padding.
        (Some(_), _, None, None) if size.get("longest_edge").is_some() => (Resize::Pad, 1.0, None),
        (Some(edge), _, None, None) => (Resize::Crop, 1.0, Some([edge; 2])),
        (None, Some(size), Some(crop), _) => (Resize::Stretch, crop[0] / size[0], Some(crop)),
        (None, size, _, _) => (Resize::Stretch, 1.0, size),
    };
    options.resize = Some(resize);
    options.crop_fraction = Some(fraction);
    options.example_shape = shown.map(|[height, width]| vec![3, height as usize, width as usize]);
    Ok(())
}

/// The height and the width in one of the ways that processors write them.
fn sides(size: &Value) -> Option<[f64; 2]> {
    let named = || Some([size["height"].as_f64()?, size["width"].as_f64()?]);
    let listed = || Some([size[0].as_f64()?, size[1].as_f64()?]);
    size.as_f64().map(|side| [side; 2]).or_else(named).or_else(listed)
}

/// A JSON object in which a null is the same as no entry.
struct Config<'a>(&'a Value);

impl Config<'_> {
    fn get(&self, key: &str) -> Option<&Value> {
        self.0.get(key).filter(|value| !value.is_null())
    }

    fn word(&self, key: &str) -> Option<&str> {
        self.get(key)?.as_str()
    }

    fn is_on(&self, key: &str, default: bool) -> bool {
        self.get(key).and_then(Value::as_bool).unwrap_or(default)
    }

    fn number(&self, key: &str) -> Result<Option<f64>> {
        self.get(key).map(|value| value.as_f64().with_context(|| format!("its {key} is no number"))).transpose()
    }

    fn numbers(&self, key: &str) -> Result<Option<Vec<f64>>> {
        let Some(value) = self.get(key) else { return Ok(None) };
        let values = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        let numbers = values.iter().map(Value::as_f64).collect::<Option<_>>();
        numbers.map(Some).with_context(|| format!("its {key} is no list of numbers"))
    }
}
