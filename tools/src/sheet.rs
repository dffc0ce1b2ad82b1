//! Draws the audit's picture.

use std::{
    io::{Cursor, Write},
    path::Path,
};

use anyhow::Result;
use font8x8::{BASIC_FONTS, UnicodeFonts};
use image::{ImageFormat, Rgb, RgbImage};
use strnn::Picture;

use strnn_inputs::write_atomically;

const CELL: u32 = 112;
const GAP: u32 = 10;
const GLYPH: u32 = 16;
const CAPTION: u32 = GLYPH + GAP;
const MARGIN: u32 = 8 * GLYPH + 2 * GAP;
const PER_BAND: u32 = 8;
const ROWS: [&str; 3] = ["original", "str", "sealed"];

/// An input, and each protocol's guess at it behind its correlation.
pub(crate) struct Column<'a> {
    pub(crate) original: &'a [f64],
    pub(crate) guesses: Vec<(f64, Vec<f64>)>,
}

pub(crate) fn write(path: &Path, picture: &Picture, columns: &[Column]) -> Result<()> {
    let count = columns.len() as u32;
    let row_height = CELL + CAPTION;
    let size = (MARGIN + count.min(PER_BAND) * (CELL + GAP), GAP + count.div_ceil(PER_BAND) * 3 * row_height);
    let mut sheet = RgbImage::from_pixel(size.0, size.1, Rgb([255; 3]));
    for (index, column) in (0..).zip(columns) {
        let left = MARGIN + index % PER_BAND * (CELL + GAP);
        let guesses = column.guesses.iter().map(|(correlation, guess)| (&guess[..], format!("{correlation:5.2}")));
        for (row, (values, caption)) in (0..).zip([(column.original, String::new())].into_iter().chain(guesses)) {
            let top = GAP + (index / PER_BAND * 3 + row) * row_height;
            text(&mut sheet, GAP, top + (CELL - GLYPH) / 2, ROWS[row as usize]);
            text(&mut sheet, left + GAP, top + CELL + GAP / 3, &caption);
            for (x, y) in (0..CELL).flat_map(|y| (0..CELL).map(move |x| (x, y))) {
                let at = |along: u32, length: usize| along as usize * length / CELL as usize;
                sheet.put_pixel(left + x, top + y, pixel(picture, values, at(x, picture.width), at(y, picture.height)));
            }
        }
    }
    let mut png = Cursor::new(Vec::new());
    sheet.write_to(&mut png, ImageFormat::Png)?;
    write_atomically(path, |file| file.write_all(png.get_ref()))
}

/// Undoes the preprocessing.
fn pixel(picture: &Picture, values: &[f64], x: usize, y: usize) -> Rgb<u8> {
    Rgb([0, 1, 2].map(|channel: usize| {
        let channel = if picture.bgr { 2 - channel } else { channel % picture.channels };
        let place = y * picture.width + x;
        let index = if picture.channels_last {
            place * picture.channels + channel
        } else {
            channel * picture.height * picture.width + place
        };
        ((values[index] * picture.std[channel] + picture.mean[channel]) * picture.scale).round() as u8
    }))
}

fn text(sheet: &mut RgbImage, left: u32, top: u32, text: &str) {
    for (place, glyph) in (0..).zip(text.chars().filter_map(|c| BASIC_FONTS.get(c))) {
        for (x, y) in (0..GLYPH).flat_map(|y| (0..GLYPH).map(move |x| (x, y))) {
            if glyph[(y * 8 / GLYPH) as usize] >> (x * 8 / GLYPH) & 1 == 1 {
                sheet.put_pixel(left + place * GLYPH + x, top + y, Rgb([40; 3]));
            }
        }
    }
}
