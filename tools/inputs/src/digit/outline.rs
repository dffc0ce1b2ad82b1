//! Tells a pen stroke from a shadow, a table or a patch of noise by its outline.

use super::page::Ink;
use super::plane::Bounds;

/// A component is part of something larger if the paper's estimate jumps along more of its outline than this.
const MOST_OPEN: f64 = 0.2;
/// A component is a shadow if its density falls by less than this share of its peak across its outline.
const SOFTEST_EDGE: f64 = 0.05;
/// The same share at the frame, which is where shadows come in from.
const SOFTEST_EDGE_AT_FRAME: f64 = 0.3;
/// Noise alone gives an outline up to this share of the noise floor as contrast.
const NOISE_CONTRAST: f64 = 0.7;
/// What the frame cuts off keeps this share of its score: still more than the holes in a digit get.
const SCORE_AT_FRAME: f64 = 0.7;
/// A component is a patch if more of its pixels than this lie deep inside it.
const MOST_INTERIOR: f64 = 0.16;
/// Smaller components are never taken for patches, because blur fills the loops of a small digit.
const SMALLEST_PATCH: f64 = 48.0;
/// On ruled paper, a mark at the frame that is this many times longer than wide is the end of a line.
const LINE_ELONGATION: f64 = 4.0;

pub(super) struct Outline {
    /// The contrast beyond noise, summed along the outline.
    pub(super) score: f64,
    pub(super) stroke_width: f64,
    pub(super) touches_frame: bool,
    /// A patch is no digit by itself, but may be a short stroke of a thick marker.
    pub(super) is_patch: bool,
}

impl Outline {
    /// Measures a component of densities above `threshold`, or returns `None` if no pen drew it.
    pub(super) fn of_stroke(ink: &Ink, pixels: &[(isize, isize)], bounds: Bounds, threshold: f64) -> Option<Self> {
        let mut length = 0.0;
        let mut open = 0.0;
        let mut contrast = 0.0;
        let mut touches_frame = false;
        for &(x, y) in pixels {
            for (dx, dy) in [(-1, 0), (1, 0), (0, -1), (0, 1)] {
                let outwards = |steps: isize| ink.density.at(x + steps * dx, y + steps * dy);
                if ink.density.index(x + dx, y + dy).is_none() {
                    touches_frame = true;
                } else if outwards(1) <= threshold {
                    length += 1.0;
                    let paper = ink.paper.at(x, y);
                    let jump = (paper - ink.paper.nearest(x + 2 * dx, y + 2 * dy)).abs();
                    let darkest = ink.page.at(x, y).min(ink.page.nearest(x - 2 * dx, y - 2 * dy));
                    if jump > (paper - darkest) / 2.0 {
                        open += 1.0;
                    } else {
                        contrast += outwards(0).max(outwards(-1)).max(outwards(-2)) - outwards(2);
                    }
                }
            }
        }
        let area = pixels.len() as f64;
        let score = contrast - NOISE_CONTRAST * ink.floor * length;
        let softest = if touches_frame { SOFTEST_EDGE_AT_FRAME } else { SOFTEST_EDGE };
        let mean_paper = pixels.iter().map(|&(x, y)| ink.paper.at(x, y)).sum::<f64>() / area;
        let is_table = mean_paper < ink.dimmest;
        let is_line = ink.is_ruled && bounds.extent() > LINE_ELONGATION * bounds.width().min(bounds.height());
        let is_stroke = score > 0.0
            && open <= MOST_OPEN * length
            && contrast >= softest * ink.quantile(pixels, 0.9) * length
            && !(touches_frame && (is_table || is_line));
        let score = if touches_frame { SCORE_AT_FRAME * score } else { score };
        is_stroke.then(|| Self {
            score,
            stroke_width: 2.0 * area / length,
            touches_frame,
            is_patch: is_patch(ink, pixels, bounds, threshold),
        })
    }
}

/// Whether much of the component is over a third of its size thick, like a sheet on a dark table.
fn is_patch(ink: &Ink, pixels: &[(isize, isize)], bounds: Bounds, threshold: f64) -> bool {
    let reach = (bounds.extent() / 6.0) as isize;
    let steps = [-reach, 0, reach];
    let is_interior = |&&(x, y): &&(isize, isize)| {
        steps.iter().all(|dy| steps.iter().all(|dx| ink.density.at(x + dx, y + dy) > threshold))
    };
    bounds.extent() >= SMALLEST_PATCH
        && pixels.iter().filter(is_interior).count() as f64 > MOST_INTERIOR * pixels.len() as f64
}
