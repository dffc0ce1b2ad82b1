//! Takes the transparency out of an image, and its colour if the model wants none. Its depth is kept.

use image::{DynamicImage, GrayImage, ImageBuffer, Luma, Rgb, RgbImage};

/// An image of 8 or 16 bits with so many `channels`, which is 1 or 3, and laid over white.
pub(crate) fn opaque(image: DynamicImage, channels: usize) -> DynamicImage {
    let colour = image.color();
    let is_deep = colour.bytes_per_pixel() > colour.channel_count();
    let width = image.width();
    let height = image.height();
    if channels == 1 && colour.channel_count() == 1 {
        image
    } else if is_deep {
        let pixels = image.into_rgba16();
        let at = |x, y| over_white(pixels[(x, y)].0.map(u32::from), u16::MAX.into());
        match channels {
            1 => ImageBuffer::from_fn(width, height, |x, y| Luma([grey(at(x, y)) as u16])).into(),
            _ => ImageBuffer::from_fn(width, height, |x, y| Rgb(at(x, y).map(|value| value as u16))).into(),
        }
    } else {
        let pixels = if colour.has_alpha() {
            let pixels = image.into_rgba8();
            let at = |x, y| over_white(pixels[(x, y)].0.map(u32::from), u8::MAX.into());
            RgbImage::from_fn(width, height, |x, y| Rgb(at(x, y).map(|value| value as u8)))
        } else {
            image.into_rgb8()
        };
        match channels {
            1 => GrayImage::from_fn(width, height, |x, y| Luma([grey(pixels[(x, y)].0.map(u32::from)) as u8])).into(),
            _ => pixels.into(),
        }
    }
}

/// The samples of an opaque image, channels last, from 0 to 255. Those of 16 bits keep their fractions.
pub(crate) fn levels(image: &DynamicImage) -> Vec<f64> {
    match image.as_flat_samples_u16() {
        Some(deep) => deep.samples.iter().map(|&sample| f64::from(sample) / 257.0).collect(),
        None => image.as_bytes().iter().map(|&sample| sample.into()).collect(),
    }
}

fn over_white([red, green, blue, alpha]: [u32; 4], white: u32) -> [u32; 3] {
    [red, green, blue].map(|value| white - ((white - value) * alpha + white / 2) / white)
}

/// ITU-R 601 luma, rounded as Pillow rounds it. The `image` crate's own conversion uses the 709 weights.
pub(crate) fn grey([red, green, blue]: [u32; 3]) -> u32 {
    (19_595 * red + 38_470 * green + 7_471 * blue + 0x8000) >> 16
}
