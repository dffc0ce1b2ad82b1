//! Labels and preprocessing: from the options, else from the file's `metadata_props`, else the defaults.

use std::{collections::BTreeMap, str::FromStr};

use strnn_model::{
    ConvertOptions,
    interface::{Interface, Picture, Port},
};
use strnn_mpc::{error::require, setting::Hint};

use super::proto;

pub(super) struct Metadata<'a>(pub(super) &'a [proto::Entry]);

impl Metadata<'_> {
    fn get(&self, key: &str) -> Option<&str> {
        self.0.iter().find(|entry| entry.key == key).map(|entry| entry.value.trim())
    }

    fn numbers(&self, key: &str, hint: Hint) -> Result<Option<Vec<f64>>, String> {
        let parse = |text: &str| {
            let numbers = text.trim_matches(['[', ']', '(', ')']).split(',').map(|number| number.trim().parse());
            numbers
                .collect::<Result<_, _>>()
                .map_err(|_| format!("the metadata {key} = {text:?} is no list of numbers; {hint}"))
        };
        self.get(key).map(parse).transpose()
    }

    /// A JSON list, a JSON object by index, or names separated by commas or lines. Other tools use this key too,
    /// so what does not name every value of an output is left alone.
    pub(super) fn labels(&self, interface: &Interface) -> Vec<String> {
        let Some(text) = self.get("labels") else { return Vec::new() };
        let by_index =
            || serde_json::from_str::<BTreeMap<usize, String>>(text).map(|labels| labels.into_values().collect());
        let labels = serde_json::from_str(text).or_else(|_| by_index()).unwrap_or_else(|_| {
            text.split(if text.contains('\n') { '\n' } else { ',' })
                .map(|label| label.trim().to_string())
                .collect::<Vec<_>>()
        });
        if interface.takes_labels(labels.len()) { labels } else { Vec::new() }
    }

    pub(super) fn picture(&self, inputs: &[Port], options: &ConvertOptions) -> Result<Option<Picture>, String> {
        let asked = options.states_preprocessing();
        let [input] = inputs else {
            require!(!asked, "a model with several inputs has no preprocessing; give it arrays that are ready");
            return Ok(None);
        };
        let Some((channels, height, width, channels_last)) = layout(&input.shape, options.input_shape.as_deref())
        else {
            require!(
                !asked,
                "the input {:?} is not shaped like one image, so it has no preprocessing; {}",
                input.shape,
                Hint::GiveInputShape
            );
            return Ok(None);
        };
        let mut picture = Picture::plain(channels, height, width, channels_last);
        if input.element == "uint8" {
            picture.scale = 1.0;
        }
        self.options_beside(options)?.apply(&mut picture);
        options.apply(&mut picture);
        // Whoever gives a flat input the shape of an image says that it is one.
        if input.shape.len() < 4 && options.input_shape.as_deref() == Some(&[channels, height, width]) {
            picture.is_confirmed |= picture.is_unstated() && !picture.is_guessed();
        }
        Ok(Some(picture))
    }

    /// The preprocessing that the metadata states. What the `given` options replace is not read, so it may be faulty.
    fn options_beside(&self, given: &ConvertOptions) -> Result<ConvertOptions, String> {
        let numbers = |is_given: bool, key, hint| if is_given { Ok(None) } else { self.numbers(key, hint) };
        let number = |is_given: bool, key, hint| match numbers(is_given, key, hint)?.as_deref() {
            None => Ok(None),
            Some(&[number]) => Ok(Some(number)),
            Some(_) => Err(format!("the metadata {key} must be one number; {hint}")),
        };
        let switch = |key| self.get(key).map(|text| text == "1" || text.eq_ignore_ascii_case("true"));
        let mut stated = ConvertOptions::default();
        stated.scale = number(given.scale.is_some(), "scale", Hint::GiveScale)?;
        stated.mean = numbers(given.mean.is_some(), "mean", Hint::GiveMean)?;
        stated.std = numbers(given.std.is_some(), "std", Hint::GiveStd)?;
        stated.invert_light_background = switch("invert_light_background");
        stated.resize = self.choice("resize");
        stated.crop_fraction = number(given.crop_fraction.is_some(), "crop_fraction", Hint::GiveCropFraction)?;
        stated.crop_rounding = self.choice("crop_rounding");
        stated.interpolation = self.choice("interpolation");
        stated.bgr = switch("bgr");
        Ok(stated)
    }

    /// Other tools use keys such as `resize` too, so a value that names no choice is left alone.
    fn choice<Choice: FromStr>(&self, key: &str) -> Option<Choice> {
        self.get(key)?.trim_matches('"').to_ascii_lowercase().parse().ok()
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
