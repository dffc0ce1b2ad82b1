//! Labels and preprocessing: from the options, else from the file's `metadata_props`, else the defaults.

use std::collections::BTreeMap;

use super::{ConvertOptions, proto};
use crate::{
    error::require,
    plan::{Picture, Port},
    setting::Setting,
};

pub(super) struct Metadata<'a>(pub(super) &'a [proto::Entry]);

impl Metadata<'_> {
    fn get(&self, key: &str) -> Option<&str> {
        self.0.iter().find(|entry| entry.key == key).map(|entry| entry.value.trim())
    }

    fn numbers(&self, key: &str, setting: Setting) -> Result<Option<Vec<f64>>, String> {
        let parse = |text: &str| {
            let numbers = text.trim_matches(['[', ']', '(', ')']).split(',').map(|number| number.trim().parse());
            numbers
                .collect::<Result<_, _>>()
                .map_err(|_| format!("the metadata {key} = {text:?} is no list of numbers; give {setting}"))
        };
        self.get(key).map(parse).transpose()
    }

    /// A JSON list, a JSON object by index, or names separated by commas or lines. Other tools use this key too,
    /// so what does not name every value of an output is left alone.
    pub(super) fn labels(&self, outputs: &[Port]) -> Vec<String> {
        let Some(text) = self.get("labels") else { return Vec::new() };
        let by_index =
            || serde_json::from_str::<BTreeMap<usize, String>>(text).map(|labels| labels.into_values().collect());
        let labels = serde_json::from_str(text).or_else(|_| by_index()).unwrap_or_else(|_| {
            text.split(if text.contains('\n') { '\n' } else { ',' })
                .map(|label| label.trim().to_string())
                .collect::<Vec<_>>()
        });
        if outputs.iter().any(|output| output.size() == labels.len()) { labels } else { Vec::new() }
    }

    pub(super) fn picture(&self, inputs: &[Port], options: &ConvertOptions) -> Result<Option<Picture>, String> {
        let asked = options.scale.is_some() || options.mean.is_some() || options.std.is_some();
        let [input] = inputs else {
            require!(!asked, "a model with several inputs has no preprocessing; give it arrays that are ready");
            return Ok(None);
        };
        let Some((channels, height, width, channels_last)) = layout(&input.shape, options.input_shape.as_deref())
        else {
            require!(
                !asked,
                "the input {:?} is not shaped like one image, so it has no preprocessing; give C,H,W with {}",
                input.shape,
                Setting::InputShape
            );
            return Ok(None);
        };
        let per_channel = |given: &Option<Vec<f64>>, key: &str, setting: Setting, default: f64| {
            let values = given
                .clone()
                .map_or_else(|| self.numbers(key, setting), |given| Ok(Some(given)))?
                .unwrap_or(vec![default]);
            Ok::<_, String>(if values.len() == 1 { values.repeat(channels) } else { values })
        };
        let scale =
            options.scale.map_or_else(|| self.numbers("scale", Setting::Scale), |scale| Ok(Some(vec![scale])))?;
        let scale = scale.unwrap_or(vec![if input.element == "uint8" { 1.0 } else { 255.0 }]);
        require!(scale.len() == 1, "the metadata scale must be one number; give {}", Setting::Scale);
        let inverts =
            self.get("invert_light_background").is_some_and(|text| text == "1" || text.eq_ignore_ascii_case("true"));
        Ok(Some(Picture {
            height,
            width,
            channels,
            channels_last,
            scale: scale[0],
            mean: per_channel(&options.mean, "mean", Setting::Mean, 0.0)?,
            std: per_channel(&options.std, "std", Setting::Std, 1.0)?,
            invert_light_background: options.invert_light_background.unwrap_or(inverts),
        }))
    }
}

/// Channels, height and width, and whether the channels come last.
fn layout(shape: &[usize], hint: Option<&[usize]>) -> Option<(usize, usize, usize, bool)> {
    let square = |size: usize, channels: usize| {
        let side = (size / channels).isqrt();
        (channels * side * side == size).then_some((channels, side, side, false))
    };
    match (shape, hint) {
        (&[1, channels @ (1 | 3), height, width], _) => Some((channels, height, width, false)),
        (&[1, height, width, channels @ (1 | 3)], _) => Some((channels, height, width, true)),
        (&[1, size] | &[1, 1, size] | &[size], Some(&[channels @ (1 | 3), height, width]))
            if channels * height * width == size =>
        {
            Some((channels, height, width, false))
        }
        (&[1, size] | &[1, 1, size] | &[1, size, 1] | &[size], _) => square(size, 1).or(square(size, 3)),
        (&[1, height, width], _) => Some((1, height, width, false)),
        _ => None,
    }
}
