use std::fs::{self, File};

use image::{GrayImage, RgbImage};
use strnn::Picture;
use tempfile::tempdir;

use super::{assert_fails, fixture, inverting, open, planar, put, raw, read, takes, takes_tensor, values};
use crate::{decode, jpeg};

const IMAGES: [&str; 9] = [
    "rgba.png",
    "grey16.png",
    "palette.gif",
    "rgb.bmp",
    "lzw.tiff",
    "lossless.webp",
    "progressive.jpg",
    "cmyk.jpg",
    "rotated.jpg",
];

#[track_caller]
fn assert_matches_pillow(image: &str, picture: Picture, expected: &str, tolerance: f64) {
    let file = File::open(fixture(&format!("expected/{expected}.npy"))).unwrap();
    let wanted: Vec<u8> = npyz::NpyFile::new(file).unwrap().into_vec().unwrap();
    let found = values(&fixture(image), &takes(picture));
    assert_eq!(found.len(), wanted.len());
    let worst = found.iter().zip(wanted).map(|(found, wanted)| (found - f64::from(wanted)).abs()).fold(0.0, f64::max);
    assert!(worst <= tolerance, "{image} is off by {worst}");
}

#[test]
fn every_format_matches_pillow() {
    for name in IMAGES {
        let tolerance = if name.ends_with(".jpg") { 3.0 } else { 0.0 };
        // The reference was rounded to 8 bits.
        let tolerance = if name == "grey16.png" { 0.5 } else { tolerance };
        assert_matches_pillow(&format!("images/{name}"), raw(8, 12, 3), name, tolerance);
    }
}

#[test]
fn grey_and_resizing_match_pillow() {
    assert_matches_pillow("noise.png", raw(20, 30, 1), "noise-grey", 0.0);
    assert_matches_pillow("noise.png", raw(5, 7, 3), "noise-small", 1.0);
}

#[test]
fn channels_are_normalised_and_ordered() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("two.png");
    RgbImage::from_raw(2, 1, vec![10, 20, 30, 40, 60, 110]).unwrap().save(&path).unwrap();
    let mut picture = raw(1, 2, 3);
    picture.scale = 10.0;
    picture.mean = vec![1.0, 0.0, -1.0];
    picture.std = vec![0.5, 2.0, 1.0];
    assert_eq!(values(&path, &takes(picture.clone())), [0.0, 1.0, 4.0, 6.0, 3.0, 12.0]);
    assert_eq!(values(&path, &takes(planar(picture))), [0.0, 6.0, 1.0, 3.0, 4.0, 12.0]);
}

#[test]
fn only_a_light_background_is_inverted() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("dot.png");
    for (paper, ink, wanted_paper, wanted_ink) in [
        (255, 0, 0.0, 255.0),
        (180, 70, 0.0, 255.0),
        (100, 20, 0.0, 255.0),
        (200, 197, 0.0, 16.0),
        (0, 200, 0.0, 200.0),
        (90, 250, 90.0, 250.0),
    ] {
        GrayImage::from_fn(3, 3, |x, y| [if (x, y) == (1, 1) { ink } else { paper }].into()).save(&path).unwrap();
        for channels in [1, 3] {
            let found = values(&path, &takes(inverting(raw(3, 3, channels))));
            assert_eq!((found[0], found[4 * channels]), (wanted_paper, wanted_ink), "{ink} on {paper}");
        }
    }
}

#[test]
fn an_image_that_is_cut_short_is_refused() {
    let folder = tempdir().unwrap();
    for name in IMAGES {
        let bytes = fs::read(fixture(&format!("images/{name}"))).unwrap();
        let path = put(folder.path(), "cut", &bytes[..bytes.len() * 3 / 4]);
        assert_fails(read(&path, &takes(raw(8, 12, 3))), "cut is damaged");
    }
}

#[test]
fn a_jpeg_ends_at_its_own_marker_not_a_thumbnails() {
    let thumbnail = b"\xff\xd8\xff\xe1\x00\x04\xff\xd9\xff\xda\x00\x02\x12\xff\x00\xff\xd0\x34";
    assert!(!jpeg::is_complete(thumbnail));
    assert!(jpeg::is_complete(&[thumbnail, &b"\xff\xff\xd9 appended video"[..]].concat()));
}

#[test]
fn oversized_images_are_refused_from_their_headers() {
    let folder = tempdir().unwrap();
    let target = takes(raw(8, 12, 3));
    for (width, height) in [(20_000u32, 20_000u32), (40_000, 1)] {
        let mut bytes = fs::read(fixture("images/rgb.bmp")).unwrap();
        bytes[18..26].copy_from_slice(&[width.to_le_bytes(), height.to_le_bytes()].concat());
        assert_fails(read(&put(folder.path(), "big", &bytes), &target), &format!("{width} x {height}, over the limit"));
    }
    let path = put(folder.path(), "long", b"BM");
    File::options().write(true).open(&path).unwrap().set_len((decode::MAX_FILE_MIB << 20) + 1).unwrap();
    assert_fails(read(&path, &target), "over the limit of 256 MiB");
}

#[test]
fn other_kinds_of_file_are_named() {
    let folder = tempdir().unwrap();
    for (bytes, message) in
        [(&b""[..], "is empty"), (b"PK\x03\x04", ".npz"), (b"\0\0\0\x18ftypheic", "HEIC"), (b"<svg/>", "is not a PNG")]
    {
        assert_fails(read(&put(folder.path(), "a.png", bytes), &takes(raw(1, 1, 1))), message);
    }
}

#[test]
fn preprocessing_that_cannot_work_is_refused_at_once() {
    for (target, message) in [
        (takes_tensor(&[1, 4]), "takes no images; give a .npy file of shape [1, 4]"),
        (takes(raw(1, 4096, 1)), "over the limit of 2048"),
    ] {
        assert_fails(open(&fixture("noise.png"), &target), message);
    }
}
