//! Draws a digit with MNIST's stroke width, size and position.

use super::filter::resample_rows;
use super::plane::Plane;
use super::{BOX, CENTRE};

/// A smaller digit is enlarged to this many pixels, so that its strokes can be widened in fine steps.
const MASK_SIDE: usize = 100;
/// MNIST's usual stroke width as a share of the digit's size: 2.6 pixels of 20.
const STROKE_WIDTH: f64 = 0.13;
/// The outline pixels along one pixel of a stroke's length: two sides, less what diagonal steps save.
const OUTLINE_PER_LENGTH: f64 = 1.8;

/// Draws the strokes, which are where `ink` is at least 1, in white on black.
pub(super) fn draw(ink: &Plane, width: usize, height: usize) -> Vec<u8> {
    let mask = thicken(&stroke_mask(ink));
    let placed = place(&mask, width, height);
    placed.values.iter().map(|&cover| (255.0 * f64::from(cover)).round() as u8).collect()
}

/// Enlarges bilinearly, and gives 1 on the strokes and 0 elsewhere.
fn stroke_mask(ink: &Plane) -> Plane {
    // An odd factor keeps a sample on the centre of every pixel, so no stroke is lost.
    let factor = MASK_SIDE.div_ceil(ink.longer_side()) | 1;
    let locate = |index: isize| {
        let position = (index as f64 + 0.5) / factor as f64 - 0.5;
        (position.floor() as isize, position - position.floor())
    };
    Plane::from_fn(ink.width * factor, ink.height * factor, |column, row| {
        let (x, across) = locate(column);
        let (y, down) = locate(row);
        let along = |y| ink.at(x, y) * (1.0 - across) + ink.at(x + 1, y) * across;
        f64::from(along(y) * (1.0 - down) + along(y + 1) * down >= 1.0)
    })
}

/// Widens thin strokes by stamping a disc on every pixel of their outline.
fn thicken(mask: &Plane) -> Plane {
    let strokes = || mask.pixels().filter(|&(x, y)| mask.at(x, y) > 0.0);
    let neighbours = |x, y| mask.at(x - 1, y) + mask.at(x + 1, y) + mask.at(x, y - 1) + mask.at(x, y + 1);
    let outline: Vec<_> = strokes().filter(|&(x, y)| neighbours(x, y) < 4.0).collect();
    let width = OUTLINE_PER_LENGTH * strokes().count() as f64 / outline.len() as f64;
    // The digit grows by as much as its strokes do, hence the division.
    let missing = (STROKE_WIDTH * mask.bounds_above(0.0).extent() - width) / (1.0 - STROKE_WIDTH);
    let radius = (missing / 2.0).round().max(0.0) as isize;
    let margins = 2 * radius as usize;
    let mut thick = Plane::from_fn(mask.width + margins, mask.height + margins, |x, y| mask.at(x - radius, y - radius));
    for dy in -radius..=radius {
        let half = (radius * radius + radius - dy * dy).isqrt() as usize;
        for &(x, y) in &outline {
            let centre = (y + radius + dy) as usize * thick.width + (x + radius) as usize;
            thick.values[centre - half..=centre + half].fill(1.0);
        }
    }
    thick
}

/// Fits the digit into MNIST's box and centres its mass, as far as that cuts nothing off.
fn place(mask: &Plane, width: usize, height: usize) -> Plane {
    let bounds = mask.bounds_above(0.0);
    let step = (bounds.width() / width as f64).max(bounds.height() / height as f64) / BOX;
    let origin = |centre: f64, cells: usize, first: isize, end: isize| {
        let span = cells as f64 * step;
        (centre - CENTRE * span).max(end as f64 - span).min(first as f64)
    };
    let (x, y) = mask.centre_of_mass();
    let columns = resample_rows(mask, origin(x, width, bounds.left, bounds.right), step, width);
    resample_rows(&columns, origin(y, height, bounds.top, bounds.bottom), step, height)
}
