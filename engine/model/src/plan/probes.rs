//! Made-up inputs that stand in for calibration data.
//!
//! They are a fixed function of the shape, so that everyone who converts a model gets the same plan.

use crate::interface::{Interface, Picture, Port};

/// A guess at the values that people will give a model.
#[derive(Clone, Copy)]
pub(super) enum Span {
    /// What the input's preprocessing or type allows, or else 0 to 1.
    Own,
    /// Likewise, with the smooth shading of photographs. Noise drives some networks wild.
    OwnPhotos,
    /// So many times the magnitude of that, on both sides of zero.
    Around(f64),
    /// Likewise, but not below zero.
    Above(f64),
    /// Likewise on both sides, with the shading of photographs.
    Photos(f64),
    /// From the first value to the second.
    Usual(f64, f64),
}

impl Span {
    pub(super) fn is_photos(self) -> bool {
        matches!(self, Self::OwnPhotos | Self::Photos(_))
    }

    /// The least and the greatest value for each input.
    pub(super) fn ends(self, interface: &Interface) -> Vec<(f64, f64)> {
        interface.inputs().iter().map(|port| self.ends_for(port, interface.picture.as_ref())).collect()
    }

    fn ends_for(self, port: &Port, picture: Option<&Picture>) -> (f64, f64) {
        let of_type = match &port.element[..] {
            "uint8" => Some((0.0, 255.0)),
            "int8" => Some((-128.0, 127.0)),
            "bool" => Some((0.0, 1.0)),
            _ => None,
        };
        let (low, high) = picture.map(Picture::extremes).or(of_type).unwrap_or((0.0, 1.0));
        match self {
            Self::Around(times) | Self::Photos(times) if of_type.is_none() => {
                (-times * high.max(-low), times * high.max(-low))
            }
            Self::Above(times) if of_type.is_none() => (0.0, times * high.max(-low)),
            Self::Usual(low, high) if of_type.is_none() || picture.is_some() => (low, high),
            Self::Own | Self::OwnPhotos | Self::Around(_) | Self::Above(_) | Self::Photos(_) | Self::Usual(..) => {
                (low, high)
            }
        }
    }
}

/// Made-up evaluations of one `span`. A model for which more trials are `affordable` gets more.
pub(super) fn probes(interface: &Interface, span: Span, affordable: usize) -> impl Iterator<Item = Vec<f64>> {
    let ends = span.ends(interface);
    let pattern = if span.is_photos() { photo } else { pattern };
    let count = if affordable < 4 { 4 } else { (affordable / 2).max(PATTERNS) };
    (0..count).map(move |number| {
        let mut joined = Vec::new();
        for (input, (port, &(low, high))) in interface.inputs().iter().zip(&ends).enumerate() {
            let salt = ((input * count + number / PATTERNS) as u64) << 40;
            let value = |index| low + (high - low) * pattern(number, &port.shape, index, salt);
            joined.extend((0..port.size()).map(value));
        }
        joined
    })
}

/// The number of kinds of probe.
const PATTERNS: usize = 7;
/// The numbers of the probes that are all at the low end of their span, and all at its high end.
const FLAT: [usize; 2] = [5, 6];

/// A public number in 0..1 that looks unrelated to `key`.
pub(super) fn scatter(key: u64) -> f64 {
    let mix = |x: u64, by: u32| (x ^ x >> by).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mix(mix(mix(key.wrapping_add(1), 31), 29), 32) >> 11) as f64 / (1u64 << 53) as f64
}

/// The value at `index` of a patchy, noisy or flat tensor, from 0 to 1. Each `salt` gives others.
fn pattern(number: usize, shape: &[usize], index: usize, salt: u64) -> f64 {
    let scatter = |key: u64| scatter(key ^ salt);
    let patch = |cells: usize| patch(shape, index, cells, true);
    match number {
        1 => scatter(patch(3)),
        2 => scatter(patch(9)).round(),
        3 => scatter(!(index as u64)).round(),
        4 => f64::from(scatter(patch(14)) > 0.8),
        _ if FLAT.contains(&number) => f64::from(number == FLAT[1]),
        _ => scatter(index as u64 + ((number as u64) << 32)),
    }
}

/// The value at `index` of a picture whose detail fades with its fineness, as a photograph's does, from 0 to 1.
fn photo(number: usize, shape: &[usize], index: usize, salt: u64) -> f64 {
    if FLAT.contains(&number) {
        return pattern(number, shape, index, salt);
    }
    let draw = |cells: usize, by_channel: bool| {
        scatter(patch(shape, index, cells, by_channel) ^ salt ^ (number as u64) << 32) - 0.5
    };
    let octave = |octave: i32| (draw(1 << octave, false) + 0.4 * draw(3 << octave, true)) * 0.75f64.powi(octave);
    let contrast = [0.7, 0.35, 0.5, 0.9][number % 4];
    (0.5 + contrast * (1..8).map(octave).sum::<f64>()).clamp(0.05, 0.95)
}

/// The key of the patch that holds `index`, when each long axis is cut into so many `cells`. The channels are a short
/// axis, and have patches of their own only `by_channel`.
fn patch(shape: &[usize], index: usize, cells: usize, by_channel: bool) -> u64 {
    let mut rest = index;
    shape.iter().rev().fold(cells, |key, &length| {
        let at = rest % length;
        rest /= length;
        key.wrapping_mul(4099).wrapping_add(if length > 4 { at * cells / length } else { at * usize::from(by_channel) })
    }) as u64
}
