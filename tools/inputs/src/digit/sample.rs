//! Recognises images that are already laid out like MNIST, which any further work would only blur.

use std::ops::Range;

use image::RgbImage;

use super::CENTRE;
use super::plane::{Plane, quantile};

/// The lightest median grey that counts as a black background. It leaves room for JPEG noise.
const LIGHTEST_BACKGROUND: f64 = 16.0;
/// Greys above this belong to the digit.
const FAINTEST_EDGE: f64 = 32.0;
/// A digit with no grey above this needs more contrast.
const DIMMEST_PEAK: f32 = 160.0;
/// The digit's size as a share of the image's: 16 to 23 pixels of 28.
const SIZES: Range<f64> = 0.55..0.83;
/// How far the centre of mass may be from MNIST's: about 2 pixels of 28.
const FURTHEST_OFF_CENTRE: f64 = 0.08;

/// The image's ITU-R 601 luma if it looks like an MNIST sample, inverted first if it is black on white.
pub(super) fn as_sample(image: &RgbImage) -> Option<Vec<u8>> {
    let mut greys = Plane::from_fn(image.width() as usize, image.height() as usize, |x, y| {
        let [red, green, blue] = image.get_pixel(x as u32, y as u32).0.map(u32::from);
        f64::from((299 * red + 587 * green + 114 * blue + 500) / 1000)
    });
    if quantile(&greys.values, 0.5) > 127.0 {
        greys = greys.map(|grey| 255.0 - grey);
    }
    let width = greys.width as f64;
    let height = greys.height as f64;
    let bounds = greys.bounds_above(FAINTEST_EDGE);
    let (x, y) = greys.centre_of_mass();
    let is_sample = quantile(&greys.values, 0.5) <= LIGHTEST_BACKGROUND
        && greys.values.iter().any(|&grey| grey > DIMMEST_PEAK)
        && SIZES.contains(&(bounds.width() / width).max(bounds.height() / height))
        && [x / width, y / height].iter().all(|centre| (centre - CENTRE).abs() < FURTHEST_OFF_CENTRE);
    is_sample.then(|| greys.values.iter().map(|&grey| grey as u8).collect())
}
