//! From pixels to a model's input tensor.

use anyhow::{Context, Result};
use image::imageops::{self, FilterType};
use image::{DynamicImage, GrayImage, Luma, Rgb, RgbImage, Rgba};
use strnn::Picture;
use strnn_datasets::Record;

use super::paper;

/// The tensor for an image file. `picture` has been checked.
pub(super) fn image(image: DynamicImage, picture: &Picture) -> Vec<f64> {
    let mut pixels = fit(image, picture);
    if picture.invert_light_background {
        let greys = match pixels.as_chunks() {
            (colours, _) if picture.channels == 3 => colours.iter().copied().map(grey).collect(),
            _ => pixels.clone(),
        };
        if let Some(table) = paper::inversion(&greys, picture.width) {
            pixels.iter_mut().for_each(|pixel| *pixel = table[usize::from(*pixel)]);
        }
    }
    normalise(&pixels, picture)
}

/// The tensor for a data set's record, which is never inverted: it is what such models are trained on.
pub(super) fn record(record: Record, picture: &Picture) -> Result<Vec<f64>> {
    let (width, height) = (record.width as u32, record.height as u32);
    let image = match record.channels {
        1 => GrayImage::from_raw(width, height, record.pixels).map(DynamicImage::from),
        _ => RgbImage::from_raw(width, height, record.pixels).map(DynamicImage::from),
    };
    let image = image.context("a record has too few pixels; download the data set again")?;
    Ok(normalise(&fit(image, picture), picture))
}

/// Opaque 8-bit pixels of the model's size and colours, channels last.
fn fit(image: DynamicImage, picture: &Picture) -> Vec<u8> {
    let colour = if image.has_alpha() {
        let image = image.into_rgba8();
        RgbImage::from_fn(image.width(), image.height(), |x, y| over_white(image[(x, y)]))
    } else {
        image.into_rgb8()
    };
    let (width, height) = (picture.width as u32, picture.height as u32);
    let fits = colour.dimensions() == (width, height);
    // The triangle filter widens with the reduction, as Pillow's BILINEAR does, so it does not alias.
    if picture.channels == 1 {
        let greys = GrayImage::from_fn(colour.width(), colour.height(), |x, y| Luma([grey(colour[(x, y)].0)]));
        if fits { greys } else { imageops::resize(&greys, width, height, FilterType::Triangle) }.into_raw()
    } else {
        if fits { colour } else { imageops::resize(&colour, width, height, FilterType::Triangle) }.into_raw()
    }
}

fn over_white(Rgba([red, green, blue, alpha]): Rgba<u8>) -> Rgb<u8> {
    Rgb([red, green, blue].map(|value| 255 - ((u32::from(255 - value) * u32::from(alpha) + 127) / 255) as u8))
}

/// ITU-R 601 luma, rounded as Pillow rounds it. The `image` crate's own conversion uses the 709 weights.
fn grey(colour: [u8; 3]) -> u8 {
    let [red, green, blue] = colour.map(u32::from);
    ((19_595 * red + 38_470 * green + 7_471 * blue + 0x8000) >> 16) as u8
}

fn normalise(pixels: &[u8], picture: &Picture) -> Vec<f64> {
    let channels = picture.channels;
    let area = picture.height * picture.width;
    let value = |index: usize| {
        let (at, channel) =
            if picture.channels_last { (index / channels, index % channels) } else { (index % area, index / area) };
        (f64::from(pixels[at * channels + channel]) / picture.scale - picture.mean[channel]) / picture.std[channel]
    };
    (0..pixels.len()).map(value).collect()
}
