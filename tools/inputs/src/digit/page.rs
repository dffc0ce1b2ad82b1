//! Separates the ink from the paper and from the light that falls on it.

use image::RgbImage;

use super::filter::smooth;
use super::plane::{Plane, quantile};

/// The longest side of the working copy. A digit of 5 % of the frame still has MNIST's resolution in it.
const WORKING_SIDE: usize = 512;
/// Smaller copies are not blurred against noise, because the blur would close the digit's loops.
const SMOOTHED_SIDE: usize = 128;
/// Darker areas count as this share of the bright paper, so that a dark table's grain is not amplified.
const DIMMEST_PAPER: f64 = 0.6;
/// The same limit as a grey level, for an image that is dark all over.
const DIMMEST_GREY: f64 = 128.0;
/// Even on a clean page, ink must take away this share of the light.
const FAINTEST_INK: f64 = 0.035;
/// Ink must exceed the noise's spread this many times, which is about five standard deviations.
const NOISE_SPREADS: f64 = 4.0;

/// Two reduced copies in which ink is dark: one that assumes dark ink, and one that assumes light ink.
///
/// Each mixes luma with the channel that such ink changes most, since yellow on white hardly shows in luma.
pub(super) fn pages(image: &RgbImage) -> [Plane; 2] {
    let [red, green, blue] = [0, 1, 2].map(|channel| reduce(image, channel));
    let page = |tone: fn(f64, f64, f64) -> f64| {
        let plane = Plane::from_fn(red.width, red.height, |x, y| {
            let [r, g, b] = [red.at(x, y), green.at(x, y), blue.at(x, y)];
            tone(0.299 * r + 0.587 * g + 0.114 * b, r.min(g).min(b), r.max(g).max(b))
        });
        if plane.longer_side() >= SMOOTHED_SIDE { smooth(&plane) } else { plane }
    };
    [page(|luma, low, _| (luma + low) / 2.0), page(|luma, _, high| 255.0 - (luma + high) / 2.0)]
}

/// One channel, averaged over square blocks.
fn reduce(image: &RgbImage, channel: usize) -> Plane {
    let width = image.width() as usize;
    let height = image.height() as usize;
    let bytes = image.as_raw();
    let factor = width.max(height).div_ceil(WORKING_SIDE);
    Plane::from_fn(width.div_ceil(factor), height.div_ceil(factor), |column, row| {
        let left = column as usize * factor;
        let top = row as usize * factor;
        let right = (left + factor).min(width);
        let bottom = (top + factor).min(height);
        let mut sum = 0;
        for y in top..bottom {
            for x in left..right {
                sum += u64::from(bytes[3 * (y * width + x) + channel]);
            }
        }
        sum as f64 / ((right - left) * (bottom - top)) as f64
    })
}

/// The brightest value in the rectangle between each pixel and a corner, for the darkest of the four.
///
/// A sheet is convex, so every point of the table around it has such a rectangle with no paper in it.
/// That tells a thin strip of table from a stroke that runs along the frame.
pub(super) fn surroundings(page: &Plane) -> Plane {
    let Plane { width, height, .. } = *page;
    let mut result = page.map(|_| f64::INFINITY);
    for (from_right, from_bottom) in [(false, false), (true, false), (false, true), (true, true)] {
        let mut columns = vec![0.0_f32; width];
        for row in 0..height {
            let y = if from_bottom { height - 1 - row } else { row };
            let mut brightest = 0.0_f32;
            for (column, brightest_in_column) in columns.iter_mut().enumerate() {
                let index = y * width + if from_right { width - 1 - column } else { column };
                *brightest_in_column = brightest_in_column.max(page.values[index]);
                brightest = brightest.max(*brightest_in_column);
                result.values[index] = result.values[index].min(brightest);
            }
        }
    }
    result
}

/// How much ink lies on each pixel of a page.
pub(super) struct Ink<'a> {
    pub(super) page: &'a Plane,
    /// What the page would look like with nothing written on it.
    pub(super) paper: Plane,
    /// The share of the paper's light that each pixel takes away, which a shadow does not change.
    pub(super) density: Plane,
    /// Densities up to this are noise.
    pub(super) floor: f64,
    /// Paper darker than this may be the table.
    pub(super) dimmest: f64,
    /// Whether printed lines were found and erased.
    pub(super) is_ruled: bool,
}

impl<'a> Ink<'a> {
    pub(super) fn measure(page: &'a Plane, paper: Plane) -> Self {
        let dimmest = DIMMEST_PAPER * quantile(&paper.values, 0.9);
        let darkness = paper.combine(page, |light, value| (light - value) / light.max(dimmest).max(DIMMEST_GREY));
        // The paper's estimate follows the peaks of the noise, so bare paper has a darkness above 0.
        let bare = quantile(&darkness.values, 0.5);
        // The lower half measures the noise without the ink.
        let spread = bare - quantile(&darkness.values, 0.1);
        let density = darkness.map(|value| (value - bare).max(0.0));
        Self { page, paper, density, floor: (NOISE_SPREADS * spread).max(FAINTEST_INK), dimmest, is_ruled: false }
    }

    /// The density below which `share` of these pixels lie.
    pub(super) fn quantile(&self, pixels: &[(isize, isize)], share: f64) -> f64 {
        let densities: Vec<_> = pixels.iter().map(|&(x, y)| self.density.at(x, y) as f32).collect();
        quantile(&densities, share)
    }
}
