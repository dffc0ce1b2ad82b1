//! Brings an image to a model's size by stretching, cropping or padding, as timm and Hugging Face do.

use image::{DynamicImage, imageops::FilterType};
use strnn::{CropRounding, Interpolation, Picture, Resize, SizeRule};

use super::placement;

/// A longer image is cut before it is resized for a crop, as nearly all of it would be thrown away.
const MOST_FRAMES: u32 = 4;

/// The size that an image is resized to before its middle is cut out, as width and height.
pub(crate) fn frame(picture: &Picture) -> [u32; 2] {
    // A fraction such as 224/232 must give 232, and not the number just below it.
    [picture.width, picture.height].map(|side| (side as f64 / picture.crop_fraction + 1e-9) as u32)
}

/// The part of `image` that the model sees. It has the model's size, or is smaller and still needs padding.
pub(crate) fn visible_part(mut image: DynamicImage, picture: &Picture) -> DynamicImage {
    let frame = frame(picture);
    let cropped_edge = picture.placement.filter(|steps| steps.rule == SizeRule::ShortestEdge && steps.crop.is_some());
    if let Some(steps) = cropped_edge {
        image = shortened(image, [steps.lengths[0] as u32; 2]);
    } else if picture.resize == Resize::Crop {
        image = shortened(image, frame);
    }
    let source = [image.width(), image.height()];
    let [width, height] = match &picture.placement {
        Some(steps) => placement::resized_size(source, steps, picture),
        None => resized_size(source, frame, picture.resize),
    };
    if [width, height] != source {
        image = image.resize_exact(width, height, filter(picture.interpolation));
    }
    let kept_width = width.min(picture.width as u32);
    let kept_height = height.min(picture.height as u32);
    let left = offset(width - kept_width, picture.crop_rounding);
    let top = offset(height - kept_height, picture.crop_rounding);
    image.crop_imm(left, top, kept_width, kept_height)
}

fn resized_size(source: [u32; 2], frame: [u32; 2], resize: Resize) -> [u32; 2] {
    let [across, down] = [0, 1].map(|axis| f64::from(source[axis]) / f64::from(frame[axis]));
    let reduced_by = |ratio: f64| source.map(|side| ((f64::from(side) / ratio).round_ties_even() as u32).max(1));
    match resize {
        // Both libraries truncate the longer side for a square model, and timm rounds it for any other.
        Resize::Crop if frame[0] == frame[1] => {
            let shorter = u64::from(source[0].min(source[1]));
            source.map(|side| (u64::from(frame[0]) * u64::from(side) / shorter) as u32)
        }
        Resize::Crop => reduced_by(across.min(down)),
        Resize::Pad => reduced_by(across.max(down)),
        _ => frame,
    }
}

/// The middle of an image that would be more than `MOST_FRAMES` long, or else the image itself.
fn shortened(image: DynamicImage, frame: [u32; 2]) -> DynamicImage {
    let source = [image.width(), image.height()];
    let [width, height] = [0, 1].map(|axis| {
        let one_frame = f64::from(source[1 - axis]) * f64::from(frame[axis]) / f64::from(frame[1 - axis]);
        let excess = source[axis].saturating_sub((one_frame * f64::from(MOST_FRAMES)).ceil() as u32);
        // The same number goes at both ends, so that the middle stays where it is.
        source[axis] - excess / 2 * 2
    });
    if [width, height] == source {
        return image;
    }
    image.crop_imm((source[0] - width) / 2, (source[1] - height) / 2, width, height)
}

fn offset(excess: u32, rounding: CropRounding) -> u32 {
    match rounding {
        CropRounding::Down => excess / 2,
        _ => (f64::from(excess) / 2.0).round_ties_even() as u32,
    }
}

/// These filters widen with the reduction, as Pillow's do, so they do not alias.
fn filter(interpolation: Interpolation) -> FilterType {
    match interpolation {
        Interpolation::Nearest => FilterType::Nearest,
        Interpolation::Bicubic => FilterType::CatmullRom,
        Interpolation::Lanczos => FilterType::Lanczos3,
        _ => FilterType::Triangle,
    }
}
