//! Picks the connected components that make up the digit, and leaves out specks and shadows.

use super::outline::Outline;
use super::page::Ink;
use super::plane::{Bounds, Plane};

/// Pixels this far apart are still connected, because pencil and chalk leave gaps.
const LINK: isize = 2;
/// A stroke ends where its density falls to this share of the peak.
const STROKE_THRESHOLD: f64 = 0.35;
/// Faint strokes are followed down to this share of the noise floor. Their peak must be twice as dense.
const LOWEST_THRESHOLD: f64 = 0.7;
/// A mark smaller than this share of the image's longer side is a speck.
const SMALLEST_DIGIT: f64 = 0.03;
/// No digit can be read from fewer pixels than this along its longer side.
const FEWEST_PIXELS: f64 = 4.0;
/// A mark this many times wider than high is a line.
const FLATTEST_DIGIT: f64 = 5.0;
/// A further stroke must be at least this share of the digit's size.
const SMALLEST_STROKE: f64 = 0.15;
/// A further stroke must lie within this share of the digit's size, and within its own length.
const WIDEST_GAP: f64 = 0.35;
/// A further stroke may be this many times wider than the first, since the same pen drew both.
const WIDEST_STROKE: f64 = 3.0;
/// What the frame cuts off is less likely to be the subject, so it ranks with this share of its score.
const RANK_AT_FRAME: f64 = 0.25;

/// A candidate for the digit.
pub(super) struct Digit {
    /// The cropped density, scaled so that the edge of a stroke is 1.
    pub(super) ink: Plane,
    /// The contrast summed along the outline, which is highest for long and crisp strokes.
    pub(super) score: f64,
}

struct Component {
    pixels: Vec<(isize, isize)>,
    bounds: Bounds,
    outline: Outline,
}

pub(super) fn find_digit(ink: &Ink) -> Option<Digit> {
    // The first pass only learns how dense this pen's ink is.
    let peak = ink.quantile(&find_strokes(ink, ink.floor).first()?.pixels, 0.95);
    let lowest = LOWEST_THRESHOLD * ink.floor;
    if peak < 2.0 * lowest {
        return None;
    }
    let threshold = (STROKE_THRESHOLD * peak).max(lowest);
    let Component { pixels, bounds, outline } = group(find_strokes(ink, threshold))?;
    let smallest = (SMALLEST_DIGIT * ink.density.longer_side() as f64).max(FEWEST_PIXELS);
    if bounds.extent() < smallest || bounds.width() > FLATTEST_DIGIT * bounds.height() {
        return None;
    }
    // A pixel of margin keeps the strokes' soft edges.
    let mut crop = Plane::from_fn(bounds.width() as usize + 2, bounds.height() as usize + 2, |_, _| 0.0);
    for (x, y) in pixels.into_iter().flat_map(|pixel| neighbourhood(pixel, 1)) {
        crop.set(x + 1 - bounds.left, y + 1 - bounds.top, ink.density.at(x, y) / threshold);
    }
    Some(Digit { ink: crop, score: outline.score })
}

/// The components above `threshold` that could be pen strokes, with the best one first.
fn find_strokes(ink: &Ink, threshold: f64) -> Vec<Component> {
    let mut unvisited = ink.density.clone();
    let mut strokes = Vec::new();
    for seed in ink.density.pixels() {
        if unvisited.at(seed.0, seed.1) <= threshold {
            continue;
        }
        unvisited.set(seed.0, seed.1, 0.0);
        let mut pixels = vec![seed];
        let mut next = 0;
        while let Some(&pixel) = pixels.get(next) {
            next += 1;
            for (x, y) in neighbourhood(pixel, LINK) {
                if unvisited.at(x, y) > threshold {
                    unvisited.set(x, y, 0.0);
                    pixels.push((x, y));
                }
            }
        }
        let bounds = Bounds::of(pixels.iter().copied());
        if let Some(outline) = Outline::of_stroke(ink, &pixels, bounds, threshold) {
            strokes.push(Component { pixels, bounds, outline });
        }
    }
    let rank = |outline: &Outline| outline.score * if outline.touches_frame { RANK_AT_FRAME } else { 1.0 };
    strokes.sort_by(|a, b| rank(&b.outline).total_cmp(&rank(&a.outline)));
    let Some(best) = strokes.iter().position(|stroke| !stroke.outline.is_patch) else { return Vec::new() };
    strokes.swap(0, best);
    strokes
}

/// Joins the first stroke with those near it, such as the bar of a 5.
fn group(strokes: Vec<Component>) -> Option<Component> {
    let mut strokes = strokes.into_iter();
    let mut digit = strokes.next()?;
    let mut others: Vec<_> = strokes.collect();
    loop {
        let Component { bounds, .. } = digit;
        let size = bounds.extent();
        let belongs = |stroke: &mut Component| {
            let length = stroke.bounds.extent();
            length >= SMALLEST_STROKE * size
                && stroke.bounds.gap(bounds) <= (WIDEST_GAP * size).min(length)
                && stroke.outline.stroke_width <= WIDEST_STROKE * digit.outline.stroke_width
        };
        let near: Vec<_> = others.extract_if(.., belongs).collect();
        if near.is_empty() {
            return Some(digit);
        }
        for stroke in near {
            digit.pixels.extend(stroke.pixels);
            digit.bounds = digit.bounds.union(stroke.bounds);
            digit.outline.score += stroke.outline.score;
        }
    }
}

fn neighbourhood((x, y): (isize, isize), radius: isize) -> impl Iterator<Item = (isize, isize)> {
    (y - radius..=y + radius).flat_map(move |row| (x - radius..=x + radius).map(move |column| (column, row)))
}
