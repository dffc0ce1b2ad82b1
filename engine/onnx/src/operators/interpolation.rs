//! Which positions of its input each position of a resized axis reads, and with what weights.
//!
//! Coordinates are worked out in f32 and in onnxruntime's order, as their last bit can decide which neighbour is nearest.

use strnn_mpc::error::require;

use crate::node::{Imported, Node};

/// A coordinate this near to halfway between two positions counts as a tie, as in onnxruntime.
const TIE: f64 = 1e-6;

/// One axis of a Resize.
#[derive(Clone, Copy)]
pub(super) struct Stretch {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) scale: f32,
    /// The part of the axis that is cropped out, from 0 to 1.
    pub(super) region: [f32; 2],
}

/// The coordinate in the input of an output's position.
type Transformation = fn(f32, Stretch) -> f32;

#[derive(Clone, Copy)]
enum Filter {
    /// It rounds a coordinate, given the scale.
    Nearest(fn(f64, f32) -> f64),
    Linear,
    /// It holds the coefficient a of Keys's kernel.
    Cubic(f64),
}

pub(super) struct Interpolation {
    transformation: Transformation,
    filter: Filter,
    excludes_outside: bool,
    pub(super) antialiases: bool,
    /// Whether it reads a region, outside of which the input counts as one constant.
    pub(super) crops: bool,
}

impl Interpolation {
    pub(super) fn read(node: &Node) -> Imported<Self> {
        // Upsample and the first Resize have no attributes for these choices, and other defaults.
        let is_early = node.opset < 11 || node.proto.op_type == "Upsample";
        let default = if is_early { "asymmetric" } else { "half_pixel" };
        let name = node.text("coordinate_transformation_mode")?.unwrap_or(default.into());
        let rounding: fn(f64, f32) -> f64 = match node.text("nearest_mode")?.as_deref() {
            None if is_early => |x, scale| if scale < 1.0 { x.ceil() } else { x.floor() },
            None | Some("round_prefer_floor") => |x, _| (x - 0.5 - TIE).ceil(),
            Some("round_prefer_ceil") => |x, _| (x + 0.5 + TIE).floor(),
            Some("floor") => |x, _| x.floor(),
            Some("ceil") => |x, _| x.ceil(),
            Some(other) => return Err(format!("attribute nearest_mode = {other:?} is not supported").into()),
        };
        let filter = match node.text("mode")?.as_deref() {
            None | Some("nearest") => Filter::Nearest(rounding),
            Some("linear") => Filter::Linear,
            Some("cubic") => Filter::Cubic(node.float("cubic_coeff_a")?.unwrap_or(-0.75)),
            Some(other) => return Err(format!("attribute mode = {other:?} is not supported").into()),
        };
        let antialiases = node.flag("antialias", false)?;
        require!(!antialiases || !matches!(filter, Filter::Nearest(_)), "attribute antialias needs another mode");
        Ok(Self {
            transformation: transformation(&name)?,
            filter,
            excludes_outside: node.flag("exclude_outside", false)?,
            antialiases,
            crops: name == "tf_crop_and_resize",
        })
    }

    /// The most positions that an output reads.
    pub(super) fn most_taps(&self, stretch: Stretch) -> usize {
        (2.0 * self.radius(stretch)).ceil().max(1.0) as usize
    }

    /// The positions and weights behind the output at `position`. There are none outside a cropped input.
    pub(super) fn taps(&self, position: usize, stretch: Stretch) -> Vec<(usize, f64)> {
        let x = f64::from((self.transformation)(position as f32, stretch));
        let last = (stretch.from - 1) as f64;
        if self.crops && !(0.0..=last).contains(&x) {
            return Vec::new();
        }
        let weight = |distance: f64| match self.filter {
            Filter::Nearest(_) | Filter::Linear => 1.0 - distance,
            Filter::Cubic(a) if distance <= 1.0 => ((a + 2.0) * distance - (a + 3.0)) * distance * distance + 1.0,
            Filter::Cubic(a) => a * (distance - 1.0) * (distance - 2.0) * (distance - 2.0),
        };
        if let Filter::Nearest(round) = self.filter {
            return vec![(round(x, stretch.scale).clamp(0.0, last) as usize, 1.0)];
        }
        let radius = self.radius(stretch);
        let first = (x - radius).floor() + 1.0;
        let mut taps: Vec<(usize, f64)> = Vec::new();
        for at in (0..self.most_taps(stretch)).map(|tap| first + tap as f64).filter(|at| (at - x).abs() < radius) {
            let source = at.clamp(0.0, last) as usize;
            let weight = weight((at - x).abs() / self.widening(stretch));
            match taps.last_mut() {
                _ if weight == 0.0 || self.excludes_outside && source as f64 != at => {}
                Some((edge, sum)) if *edge == source => *sum += weight,
                _ => taps.push((source, weight)),
            }
        }
        // With the outside excluded, a coordinate beyond the last position may be left with no neighbour.
        if taps.is_empty() {
            return vec![(x.clamp(0.0, last) as usize, 1.0)];
        }
        let total: f64 = taps.iter().map(|(_, weight)| weight).sum();
        taps.into_iter().map(|(source, weight)| (source, weight / total)).collect()
    }

    /// Antialiasing widens the filter as far as the axis shrinks.
    fn widening(&self, stretch: Stretch) -> f64 {
        if self.antialiases { f64::from(stretch.scale).recip().max(1.0) } else { 1.0 }
    }

    fn radius(&self, stretch: Stretch) -> f64 {
        match self.filter {
            Filter::Nearest(_) => 0.5,
            Filter::Linear => self.widening(stretch),
            Filter::Cubic(_) => 2.0 * self.widening(stretch),
        }
    }
}

fn transformation(name: &str) -> Imported<Transformation> {
    Ok(match name {
        "asymmetric" => |x, axis| x / axis.scale,
        "half_pixel" => |x, axis| (x + 0.5) / axis.scale - 0.5,
        "pytorch_half_pixel" => |x, axis| if axis.to > 1 { (x + 0.5) / axis.scale - 0.5 } else { 0.0 },
        "tf_half_pixel_for_nn" => |x, axis| (x + 0.5) / axis.scale,
        "align_corners" => |x, axis| x * (axis.from - 1) as f32 / (axis.to - 1).max(1) as f32,
        "half_pixel_symmetric" => |x, axis| {
            let from = axis.from as f32;
            let offset = from / 2.0 * (1.0 - axis.to as f32 / (axis.scale * from));
            (f64::from(offset) + (f64::from(x) + 0.5) / f64::from(axis.scale) - 0.5) as f32
        },
        "tf_crop_and_resize" => |x, axis| {
            let [start, end] = axis.region;
            let last = (axis.from - 1) as f32;
            match axis.to {
                1 => 0.5 * (start + end) * last,
                to => start * last + x * (end - start) * last / (to - 1) as f32,
            }
        },
        _ => return Err(format!("attribute coordinate_transformation_mode = {name:?} is not supported").into()),
    })
}
