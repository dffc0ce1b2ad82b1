//! Turns a photo, scan or drawing of one handwritten digit into an MNIST sample.
//!
//! `tools/web/digit.js` does the same for the page, step for step. Change both together.

mod draw;
mod filter;
mod outline;
mod page;
mod plane;
mod ruling;
mod sample;
mod strokes;
#[cfg(test)]
mod tests;

use image::RgbImage;

use page::Ink;
use strokes::Digit;

/// The radii of the windows that estimate the paper, as divisors of the longer side. The wide window
/// spans a thick marker's stroke, and the narrow one follows the shadow of a hand or a phone.
const WINDOW_DIVISORS: [usize; 2] = [7, 32];
/// A later candidate must score this many times higher, so that a tie goes to dark ink and the wide window.
const CLEARLY_BETTER: f64 = 1.15;
/// MNIST fits each digit into 20 of its 28 pixels.
const BOX: f64 = 20.0 / 28.0;
/// MNIST puts the centre of mass on the middle of pixel 14, counting from 0.
const CENTRE: f64 = 14.5 / 28.0;

/// Finds the digit and draws it white on black, sized and centred as in MNIST.
///
/// Returns the greys row by row, or `None` when the image holds no ink.
pub(crate) fn extract(image: &RgbImage, width: usize, height: usize) -> Option<Vec<u8>> {
    let size = (image.width() as usize, image.height() as usize);
    if [size.0, size.1, width, height].contains(&0) {
        return None;
    }
    if size == (width, height)
        && let Some(greys) = sample::as_sample(image)
    {
        return Some(greys);
    }
    let mut best: Option<Digit> = None;
    for page in page::pages(image) {
        let surroundings = page::surroundings(&page);
        let mut is_ruled = false;
        for divisor in WINDOW_DIVISORS {
            let radius = (page.longer_side() / divisor).max(2);
            let paper = filter::close(&page, radius).combine(&surroundings, f64::min);
            let mut ink = Ink::measure(&page, paper);
            ruling::erase(&mut ink);
            is_ruled |= ink.is_ruled;
            if let Some(digit) = strokes::find_digit(&ink)
                && best.as_ref().is_none_or(|best| digit.score > CLEARLY_BETTER * best.score)
            {
                best = Some(digit);
            }
        }
        // The paper between dark lines would pass for light ink.
        if is_ruled {
            break;
        }
    }
    Some(draw::draw(&best?.ink, width, height))
}
