//! One image that a program hands over, and not a user's list of paths.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use image::{DynamicImage, ImageBuffer};
use strnn::Interface;

use super::{Target, decode, preprocess};

/// What messages call an image that has no path.
const NAME: &str = "the image";

/// An image in one of the forms that programs hold it in.
pub enum ImageSource {
    /// The path of an image file.
    Path(PathBuf),
    /// The contents of an image file.
    File(Vec<u8>),
    /// Decoded pixels, row by row.
    Pixels {
        /// Pixels in a row.
        width: u32,
        /// Rows of pixels.
        height: u32,
        /// 1 for grey, 3 for RGB or 4 for RGBA.
        channels: usize,
        /// Samples from 0 to 65,535. Those of 8 bits are multiplied by 257.
        samples: Vec<u16>,
    },
}

/// The input that the command would make of this image.
pub fn image_tensor(source: ImageSource, interface: &Interface) -> Result<Vec<f64>> {
    let target = Target::new(interface);
    let picture = target.checked_picture()?;
    match source {
        ImageSource::Path(path) => preprocess::image(&path.display().to_string(), decode::decode(&path)?, picture),
        ImageSource::File(bytes) => preprocess::image(NAME, decode::decode_bytes(NAME, bytes)?, picture),
        ImageSource::Pixels { width, height, channels, samples } => {
            preprocess::image(NAME, from_samples(width, height, channels, samples)?, picture)
        }
    }
}

fn from_samples(width: u32, height: u32, channels: usize, samples: Vec<u16>) -> Result<DynamicImage> {
    decode::check_size(NAME, width, height)?;
    // An image of 8 bits is rounded to 8 bits when it is resized, as it would be if it came from a file.
    let is_shallow = samples.iter().all(|sample| sample % 257 == 0);
    let image = match channels {
        1 => ImageBuffer::from_raw(width, height, samples).map(DynamicImage::ImageLuma16),
        3 => ImageBuffer::from_raw(width, height, samples).map(DynamicImage::ImageRgb16),
        4 => ImageBuffer::from_raw(width, height, samples).map(DynamicImage::ImageRgba16),
        _ => bail!("{NAME} has {channels} channels; give 1, 3 or 4"),
    };
    let image = image.with_context(|| format!("{NAME} has too few samples for {width} x {height} pixels"))?;
    Ok(if is_shallow { image.into_rgba8().into() } else { image })
}
