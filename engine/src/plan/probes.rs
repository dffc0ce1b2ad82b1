//! Made-up inputs that stand in for calibration data.
//!
//! They are a fixed function of the shape, so that everyone who converts a model gets the same plan.

use super::{Interface, Picture, Port};

/// A guess at the values that people will give a model.
#[derive(Clone, Copy)]
pub(super) enum Span {
    /// What the input's preprocessing or type allows, or else 0 to 1.
    Own,
    /// So many times the magnitude of that, on both sides of zero.
    Around(f64),
    /// From the first value to the second.
    Usual(f64, f64),
}

impl Span {
    /// The least and the greatest value for the input `port`.
    fn ends(self, port: &Port, picture: Option<&Picture>) -> (f64, f64) {
        let of_type = match &port.element[..] {
            "uint8" => Some((0.0, 255.0)),
            "int8" => Some((-128.0, 127.0)),
            "bool" => Some((0.0, 1.0)),
            _ => None,
        };
        let (low, high) = picture.map(Picture::extremes).or(of_type).unwrap_or((0.0, 1.0));
        match self {
            Self::Around(times) if of_type.is_none() => (-times * high.max(-low), times * high.max(-low)),
            Self::Usual(low, high) if of_type.is_none() || picture.is_some() => (low, high),
            Self::Own | Self::Around(_) | Self::Usual(..) => (low, high),
        }
    }
}

/// Made-up evaluations for each of the `spans` that differs from the one before.
pub(super) fn probes(interface: &Interface, spans: &[Span]) -> Vec<Vec<Vec<f64>>> {
    let ports = interface.inputs();
    let ends = |span: &Span| ports.iter().map(|port| span.ends(port, interface.picture.as_ref())).collect();
    let mut all_ends: Vec<Vec<(f64, f64)>> = spans.iter().map(ends).collect();
    all_ends.dedup();
    let evaluations = |ends: Vec<(f64, f64)>| {
        let mut joined = vec![Vec::new(); PATTERNS];
        for (number, (port, ends)) in ports.iter().zip(ends).enumerate() {
            let tensors = patterns(&port.shape, ends, (number as u64) << 40);
            joined.iter_mut().zip(tensors).for_each(|(joined, tensor)| joined.extend(tensor));
        }
        joined
    };
    all_ends.into_iter().map(evaluations).collect()
}

const PATTERNS: usize = 7;

/// A public number in 0..1 that looks unrelated to `key`.
pub(super) fn scatter(key: u64) -> f64 {
    let mix = |x: u64, by: u32| (x ^ x >> by).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mix(mix(mix(key.wrapping_add(1), 31), 29), 32) >> 11) as f64 / (1u64 << 53) as f64
}

/// Flat, noisy and patchy tensors with values from `low` to `high`. Each `salt` gives others.
fn patterns(shape: &[usize], (low, high): (f64, f64), salt: u64) -> Vec<Vec<f64>> {
    let scatter = |key: u64| scatter(key ^ salt);
    // Patches are cut along the long axes only, so channels keep their own colours.
    let patch = |mut index: usize, cells: usize| {
        shape.iter().rev().fold(cells, |key, &length| {
            let at = index % length;
            index /= length;
            key.wrapping_mul(4099).wrapping_add(if length > 4 { at * cells / length } else { at })
        }) as u64
    };
    let patterns: [&dyn Fn(usize) -> f64; PATTERNS] = [
        &|index| scatter(index as u64),
        &|index| scatter(patch(index, 3)),
        &|index| scatter(patch(index, 9)).round(),
        &|index| f64::from(scatter(patch(index, 14)) > 0.8),
        &|index| scatter(!(index as u64)).round(),
        &|_| 0.0,
        &|_| 1.0,
    ];
    let size = shape.iter().product();
    patterns.iter().map(|pattern| (0..size).map(|index| low + (high - low) * pattern(index)).collect()).collect()
}
