//! Decodes an image file, within limits, the right way up.

use std::io::Cursor;
use std::path::Path;

use anyhow::{Result, anyhow, bail, ensure};
use image::metadata::Orientation;
use image::{DynamicImage, ImageDecoder, ImageError, ImageFormat, ImageReader, Limits};
use strnn_datasets::Dataset;

use super::{file, jpeg};

pub(crate) const MAX_FILE_MIB: u64 = 256;
const MAX_SIDE: u32 = 32_768;
const MAX_PIXELS: u64 = 128_000_000;
const MAX_DECODED_MIB: u64 = 512;

pub(crate) fn decode(path: &Path) -> Result<DynamicImage> {
    let name = path.display().to_string();
    // The first bytes tell the format, so that a large file of another kind is not read.
    let format = format_of(&name, &file::head(path, 16)?).or_else(|unknown| match Dataset::open(path)? {
        Some(_) => bail!("{name} is a data set inside a folder; give the file itself"),
        None => Err(unknown),
    })?;
    decode_as(&name, format, file::read(path, MAX_FILE_MIB, "scale the image down")?)
}

/// Decodes the contents of an image file, which messages call `name`.
pub(crate) fn decode_bytes(name: &str, bytes: Vec<u8>) -> Result<DynamicImage> {
    ensure!(bytes.len() as u64 <= MAX_FILE_MIB << 20, "{name} is over the limit of {MAX_FILE_MIB} MiB; scale it down");
    decode_as(name, format_of(name, &bytes)?, bytes)
}

pub(crate) fn check_size(name: &str, width: u32, height: u32) -> Result<()> {
    ensure!(width > 0 && height > 0, "{name} has no pixels; export it again");
    ensure!(
        width.max(height) <= MAX_SIDE && u64::from(width) * u64::from(height) <= MAX_PIXELS,
        "{name} is {width} x {height}, over the limit of {MAX_SIDE} a side or {MAX_PIXELS} pixels; scale it down"
    );
    Ok(())
}

fn decode_as(name: &str, format: ImageFormat, bytes: Vec<u8>) -> Result<DynamicImage> {
    let explain = |error| match error {
        ImageError::Limits(_) => anyhow!("{name} needs over {MAX_DECODED_MIB} MiB to decode; scale the image down"),
        ImageError::Unsupported(cause) => anyhow!("cannot decode {name} ({cause}); save it as PNG"),
        cause => anyhow!("{name} is damaged ({}); copy or export it again", cause.to_string().trim()),
    };
    ensure!(
        format != ImageFormat::Jpeg || jpeg::is_complete(&bytes),
        "{name} is damaged (the JPEG data ends early); copy or export it again"
    );

    let mut limits = Limits::no_limits();
    limits.max_alloc = Some(MAX_DECODED_MIB << 20);
    let mut reader = ImageReader::with_format(Cursor::new(bytes), format);
    reader.limits(limits.clone());
    let mut decoder = reader.into_decoder().map_err(explain)?;
    let (width, height) = decoder.dimensions();
    check_size(name, width, height)?;
    // Unlike `ImageReader::decode`, this route, the only one to the orientation, does not count the pixel buffer.
    limits.reserve(decoder.total_bytes()).map_err(explain)?;

    // Viewers show an image with unreadable metadata as it is stored.
    let orientation = decoder.orientation().unwrap_or(Orientation::NoTransforms);
    let mut image = DynamicImage::from_decoder(decoder).map_err(explain)?;
    image.apply_orientation(orientation);
    Ok(image)
}

fn format_of(name: &str, head: &[u8]) -> Result<ImageFormat> {
    use ImageFormat::{Bmp, Gif, Jpeg, Png, Tiff, WebP};

    match (image::guess_format(head), head) {
        (Ok(format @ (Bmp | Gif | Jpeg | Png | Tiff | WebP)), _) => Ok(format),
        (_, []) => bail!("{name} is empty; copy or export it again"),
        (_, [_, _, _, _, b'f', b't', b'y', b'p', ..]) => bail!("{name} is HEIC, AVIF or video; save it as PNG or JPEG"),
        _ => bail!(
            "{name} is not a PNG, JPEG, WebP, BMP, GIF, TIFF, .npy, .npz, IDX or whole CIFAR-10 binary file; convert it to one"
        ),
    }
}
