//! Hugging Face's classes of image processors: their defaults, and which settings each one reads.
//!
//! `processor_classes.py` writes the table from transformers' source.

use anyhow::{Result, bail, ensure};
use serde_json::{Map, Value, json};

use super::config::Config;

const TABLE: &str = include_str!("classes.json");
const ENDINGS: [&str; 4] = ["ImageProcessor", "ImageProcessorFast", "ImageProcessorPil", "FeatureExtractor"];
/// The switches that strnn follows in any class, and those that do not change the image.
const KNOWN_SWITCHES: &str = "do_resize do_center_crop do_rescale do_normalize do_flip_channel_order do_convert_rgb \
                              do_reduce_labels do_convert_annotations";
/// Settings other than switches that ask for a step of some class's own.
const OWN_STEPS: &str = "keep_aspect_ratio size_divisor size_divisibility ensure_multiple_of crop_to_patches \
                         rescale_offset include_top min_pixels max_pixels resize_short max_size";

/// A processor's class, and its settings with the class's defaults filled in.
pub(super) struct Processor {
    /// Such as "ViT". It is empty for a class that has not been checked.
    pub(super) family: String,
    pub(super) config: Config,
}

impl Processor {
    pub(super) fn new(mut stated: Config, warnings: &mut Vec<String>) -> Result<Self> {
        let class = stated.word("image_processor_type").or(stated.word("feature_extractor_type"));
        let class = class.unwrap_or_default().to_owned();
        let family = ENDINGS.iter().find_map(|ending| class.strip_suffix(ending)).unwrap_or(&class);
        // Files of earlier releases have these names.
        for (earlier, key) in [("do_flip_channels", "do_flip_channel_order"), ("rescale", "do_rescale")] {
            if let Some(value) = stated.0.remove(earlier) {
                stated.0.entry(key).or_insert(value);
            }
        }
        let mut table: Map<String, Value> = serde_json::from_str(TABLE)?;
        let (family, mut settings) = match table.remove(family) {
            Some(Value::Object(defaults)) => (family, defaults),
            Some(_) => bail!("{class} has steps that strnn does not know; give the flags by hand, or arrays"),
            None => ("", guess_defaults(&class, &stated, warnings)?),
        };
        settings.entry("default_to_square").or_insert(true.into());
        // As in transformers, a null in the file turns a default off.
        settings.extend(stated.0);
        settings.retain(|key, _| reads(family, key));
        Ok(Self { family: family.into(), config: Config(settings) })
    }
}

/// Whether the class takes any notice of a setting.
fn reads(family: &str, key: &str) -> bool {
    let is_among = |families: &str| families.split_whitespace().any(|listed| listed == family);
    let is_detector = is_among("ConditionalDetr DeformableDetr Detr GroundingDino RTDetr Yolos");
    let is_maskformer = is_among("MaskFormer Mask2Former");
    match key {
        "do_center_crop" => !is_detector && !is_maskformer && !is_among("DPT Gemma3 SegGpt Segformer"),
        "do_normalize" => family != "MobileViT",
        "do_pad" => !is_among(
            "Beit ConvNext DINOv3ViT EfficientNet Flava Gemma3 LayoutLMv3 MobileNetV2 MobileViT PoolFormer SegGpt Segformer",
        ),
        "max_size" => is_detector || is_maskformer,
        "size_divisor" => is_maskformer || family == "DPT",
        "keep_aspect_ratio" | "ensure_multiple_of" => family == "DPT",
        "rescale_offset" | "include_top" => family == "EfficientNet",
        "do_flip_channel_order" => matches!(family, "MobileViT" | ""),
        "crop_pct" => matches!(family, "ConvNext" | "PoolFormer" | ""),
        "use_square_size" => family == "CLIP",
        "do_pan_and_scan" => family == "Gemma3",
        _ => true,
    }
}

/// The likeliest defaults of a class that is not in the table. The user is warned of each that is needed.
fn guess_defaults(class: &str, stated: &Config, warnings: &mut Vec<String>) -> Result<Map<String, Value>> {
    for (key, value) in &stated.0 {
        let is_listed = |keys: &str| keys.split_whitespace().any(|listed| listed == key);
        let is_step = key.starts_with("do_") && !is_listed(KNOWN_SWITCHES) || is_listed(OWN_STEPS);
        let is_on = *value == true || value.as_f64().is_some_and(|number| number > 1.0);
        // Each class pads in its own way, but all that have a pad_size put the image at the top left.
        let is_plain_padding = key == "do_pad" && stated.get("pad_size").is_some();
        ensure!(
            !is_step || !is_on || is_plain_padding,
            "its {key:?} asks for a step that strnn does not know in this class; give the flags by hand, or arrays"
        );
    }
    let has = |key| stated.get(key).is_some();
    let guesses = [
        ("do_resize", json!(true), true),
        ("resample", json!(2), true),
        ("default_to_square", json!(true), stated.get("size").is_some_and(Value::is_number)),
        ("do_center_crop", json!(has("crop_size")), has("crop_size")),
        ("do_rescale", json!(true), true),
        ("do_normalize", json!(has("image_mean")), true),
    ];
    let needed = guesses.iter().filter(|(key, _, matters)| *matters && !stated.0.contains_key(*key));
    let mut needed: Vec<String> = needed.map(|(key, guess, _)| format!("{key} = {guess}")).collect();
    needed.extend((!has("size")).then(|| "size = the model's".into()));
    if !needed.is_empty() {
        let subject = match class {
            "" => "it names no class of processor".into(),
            _ => format!("strnn does not know the defaults of {class:?}"),
        };
        warnings.push(format!(
            "{subject}, so these settings are a guess, and answers may be wrong: {}; state them in the file",
            needed.join(", ")
        ));
    }
    Ok(guesses.into_iter().map(|(key, guess, _)| (key.into(), guess)).collect())
}
