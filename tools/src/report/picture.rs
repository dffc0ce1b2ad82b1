//! Writes a mask or a picture that a model gave as a PNG file.

use std::{io, ops::RangeInclusive, path::Path};

use anyhow::{Context, Result};
use png::{ColorType, Encoder};
use strnn::{Grid, OutputKind};
use strnn_inputs::write_atomically;

use crate::outputs::Output;

/// A picture is taken to have a usual range if this share of its values lies in it. Networks overshoot at edges.
const TYPICAL_SHARE: f64 = 0.98;
/// A mask whose values all lie in this range holds probabilities, whatever operator made them. Any other holds raw scores.
const CHANCES: RangeInclusive<f64> = -0.005..=1.005;

pub(super) fn write(path: &Path, output: &Output, result: &[f64]) -> Result<()> {
    let grid = output.form.grid.context("the output is no picture")?;
    let has_classes = output.form.kind == OutputKind::Mask && (output.is_picked || grid.channels > 1);
    let (colours, samples) = if has_classes {
        let classes = mask_classes(output, result).into_iter().map(u8::try_from).collect::<Result<Vec<_>, _>>();
        (ColorType::Indexed, classes.ok().context("a PNG file holds the classes 0 to 255; write to a .npy file")?)
    } else {
        (if grid.channels == 1 { ColorType::Grayscale } else { ColorType::Rgb }, samples(output, grid, result))
    };
    write_atomically(path, |file| {
        let mut encoder = Encoder::new(file, grid.width as u32, grid.height as u32);
        encoder.set_color(colours);
        if has_classes {
            encoder.set_palette((0..=u8::MAX).flat_map(class_colour).collect::<Vec<_>>());
        }
        let mut writer = encoder.write_header().map_err(io::Error::from)?;
        writer.write_image_data(&samples).and_then(|()| writer.finish()).map_err(io::Error::from)
    })
}

/// The class of each pixel of a mask. With one channel it is 1 where the pixel is more likely marked than not.
pub(super) fn mask_classes(output: &Output, result: &[f64]) -> Vec<i64> {
    let values = output.of(result);
    let Some(grid) = output.form.grid else { return Vec::new() };
    let cut = if has_raw_scores(output, values) { 0.0 } else { 0.5 };
    let class = |pixel: usize| {
        let score = |channel: usize| values[place(grid, pixel, channel)];
        match grid.channels {
            _ if output.is_picked => score(0) as i64,
            1 => (score(0) > cut).into(),
            channels => (1..channels).fold(0, |best, own| if score(own) > score(best) { own } else { best }) as i64,
        }
    };
    (0..grid.height * grid.width).map(class).collect()
}

fn has_raw_scores(output: &Output, values: &[f64]) -> bool {
    !output.form.is_probabilities && !values.iter().all(|value| CHANCES.contains(value))
}

fn samples(output: &Output, grid: Grid, result: &[f64]) -> Vec<u8> {
    let values = output.of(result);
    if output.form.kind == OutputKind::Mask && has_raw_scores(output, values) {
        return values.iter().map(|score| (255.0 / (1.0 + (-score).exp())).round() as u8).collect();
    }
    let (black, white) = black_and_white(values);
    let sample = |index: usize| {
        let colour = index % grid.channels;
        let channel = if output.is_bgr { grid.channels - 1 - colour } else { colour };
        (255.0 * (values[place(grid, index / grid.channels, channel)] - black) / (white - black)).round() as u8
    };
    (0..values.len()).map(sample).collect()
}

/// The values that stand for black and for white. A model does not say, so the usual ranges are tried in turn.
fn black_and_white(values: &[f64]) -> (f64, f64) {
    let least = values.iter().copied().fold(f64::MAX, f64::min);
    let greatest = values.iter().copied().fold(f64::MIN, f64::max);
    let lie_within = |low: f64, high: f64| {
        values.iter().filter(|value| (low..=high).contains(value)).count() as f64 >= TYPICAL_SHARE * values.len() as f64
    };
    if lie_within(-0.1, 1.1) {
        (0.0, 1.0)
    } else if lie_within(-1.1, 1.1) {
        (-1.0, 1.0)
    } else if lie_within(-16.0, 272.0) && greatest > 32.0 {
        (0.0, 255.0)
    } else {
        (least, greatest)
    }
}

fn place(grid: Grid, pixel: usize, channel: usize) -> usize {
    if grid.channels_last { pixel * grid.channels + channel } else { channel * grid.height * grid.width + pixel }
}

/// PASCAL VOC's palette: a class's bits go to red, green and blue in turn, from their top bits down.
fn class_colour(class: u8) -> [u8; 3] {
    [0, 1, 2]
        .map(|colour| (0..3).map(|step| (u16::from(class) >> (3 * step + colour) & 1) << (7 - step)).sum::<u16>() as u8)
}
