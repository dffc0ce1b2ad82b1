use image::{Rgb, RgbImage};

use super::extract;
use super::plane::Plane;

type Colour = [f64; 3];
type Segment = [(f64, f64); 2];

const PAPER: Colour = [215.0, 208.0, 195.0];
const BLUE: Colour = [35.0, 40.0, 90.0];
const SIDE: u32 = 128;
const SEVEN: &[Segment] = &[[(0.15, 0.0), (0.85, 0.0)], [(0.85, 0.0), (0.4, 1.0)]];

/// A photo of straight strokes, whose ends are given as shares of `size` from `corner`.
struct Photo {
    strokes: &'static [Segment],
    corner: (f64, f64),
    size: f64,
    pen_width: f64,
    ink: Colour,
    paper: fn(f64, f64) -> Colour,
}

const PLAIN: Photo =
    Photo { strokes: SEVEN, corner: (40.0, 35.0), size: 50.0, pen_width: 2.5, ink: BLUE, paper: |_, _| PAPER };

impl Photo {
    fn read(&self) -> Option<Vec<u8>> {
        let mut seed = 1_u32;
        let image = RgbImage::from_fn(SIDE, SIDE, |x, y| {
            let (x, y) = (f64::from(x), f64::from(y));
            let point = ((x - self.corner.0) / self.size, (y - self.corner.1) / self.size);
            let nearest = self.strokes.iter().map(|stroke| distance(point, stroke)).fold(f64::MAX, f64::min);
            let cover = (self.pen_width / 2.0 + 0.5 - nearest * self.size).clamp(0.0, 1.0);
            seed = seed.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            let noise = f64::from(seed >> 29) - 3.5;
            let paper = (self.paper)(x, y);
            Rgb([0, 1, 2].map(|channel| (paper[channel] * (1.0 - cover) + self.ink[channel] * cover + noise) as u8))
        });
        extract(&image, 28, 28)
    }
}

fn distance((x, y): (f64, f64), &[from, to]: &Segment) -> f64 {
    let (dx, dy) = (to.0 - from.0, to.1 - from.1);
    let along = (((x - from.0) * dx + (y - from.1) * dy) / (dx * dx + dy * dy)).clamp(0.0, 1.0);
    (x - from.0 - along * dx).hypot(y - from.1 - along * dy)
}

fn shadow(x: f64, y: f64) -> Colour {
    PAPER.map(|value| value * (0.75 + 0.25 * ((x + y / 3.0 - 85.0) / 6.0).tanh()))
}

fn squares(x: f64, y: f64) -> Colour {
    if (y + x / 20.0) % 18.0 < 1.0 || (x + 9.0 - y / 20.0) % 18.0 < 1.0 { [150.0, 170.0, 200.0] } else { PAPER }
}

fn table(x: f64, y: f64) -> Colour {
    if (x + y / 10.0 - 70.0).abs() > 52.0 || (y - x / 10.0 - 58.0).abs() > 55.0 { [60.0, 45.0, 30.0] } else { PAPER }
}

fn speck(x: f64, y: f64) -> Colour {
    if (x - 110.0).hypot(y - 15.0) < 1.0 { BLUE } else { PAPER }
}

fn plane(greys: &[u8], width: usize) -> Plane {
    Plane { width, height: greys.len() / width, values: greys.iter().copied().map(f32::from).collect() }
}

#[test]
fn a_digit_reads_alike_whatever_the_pen_and_paper() {
    let expected = PLAIN.read().unwrap();
    for (name, photo) in [
        ("yellow", Photo { ink: [225.0, 200.0, 60.0], ..PLAIN }),
        ("pencil", Photo { ink: [175.0, 170.0, 160.0], ..PLAIN }),
        ("chalk", Photo { ink: [220.0; 3], paper: |_, _| [40.0, 60.0, 50.0], ..PLAIN }),
        ("marker", Photo { pen_width: 7.0, ..PLAIN }),
        ("corner", Photo { corner: (0.0, 1.0), size: 25.0, ..PLAIN }),
        ("full frame", Photo { corner: (0.0, 2.0), size: 124.0, pen_width: 6.0, ..PLAIN }),
        ("shadow", Photo { paper: shadow, ..PLAIN }),
        ("squares", Photo { paper: squares, ..PLAIN }),
        ("table", Photo { paper: table, ..PLAIN }),
        ("speck", Photo { paper: speck, ..PLAIN }),
    ] {
        let greys = photo.read().expect(name);
        let difference: usize = greys.iter().zip(&expected).map(|(a, b)| usize::from(a.abs_diff(*b))).sum();
        assert!(difference < 8 * greys.len(), "{name} differs by {difference}");
    }
}

#[test]
fn a_blank_page_has_no_ink() {
    for paper in [PLAIN.paper, shadow, squares, table, speck] {
        assert_eq!(Photo { strokes: &[], paper, ..PLAIN }.read(), None);
    }
}

#[test]
fn strokes_that_do_not_touch_are_kept_together() {
    let strokes = &[[(0.0, 0.0), (0.6, 0.0)], [(0.8, 0.0), (0.8, 1.0)]];
    let greys = Photo { strokes, ..PLAIN }.read().unwrap();
    assert!(plane(&greys, 28).bounds_above(64.0).width() >= 15.0);
}

#[test]
fn the_box_and_the_centre_follow_the_models_size() {
    let bar = RgbImage::from_fn(40, 40, |x, y| Rgb([if x == 5 && (3..30).contains(&y) { 0 } else { 255 }; 3]));
    let output = plane(&extract(&bar, 28, 56).unwrap(), 28);
    let (x, y) = output.centre_of_mass();
    assert_eq!(output.bounds_above(64.0).height(), 40.0);
    assert!((x - 14.5).abs() < 0.2 && (y - 29.0).abs() < 0.2, "the centre is at {x}, {y}");
}

#[test]
fn an_mnist_sample_is_unchanged_and_its_negative_is_inverted() {
    let sample: Vec<u8> = PLAIN.read().unwrap().iter().map(|grey| grey - grey / 5).collect();
    for flip in [0, 255] {
        let image = RgbImage::from_fn(28, 28, |x, y| Rgb([sample[(28 * y + x) as usize] ^ flip; 3]));
        assert_eq!(extract(&image, 28, 28).as_ref(), Some(&sample));
    }
}

#[test]
fn any_shape_is_accepted() {
    for (width, height) in [(0, 0), (1, 1), (2, 3), (1, 30_000), (30_000, 1)] {
        assert_eq!(extract(&RgbImage::new(width, height), 28, 28), None);
        let dashes = RgbImage::from_fn(width, height, |x, y| Rgb([if (x + y) % 9000 > 7000 { 0 } else { 255 }; 3]));
        assert!(extract(&dashes, 1, 1).is_none_or(|greys| greys.len() == 1));
    }
}
