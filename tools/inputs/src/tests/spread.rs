use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::num::NonZeroUsize;

use tempfile::tempdir;

use super::{input, put, takes_tensor};
use crate::{Samples, npy_read::Stack, write_npy_f32};

#[test]
fn a_limit_takes_every_nth_sample_across_files() {
    let folder = tempdir().unwrap();
    let rows = [0..5u8, 5..6, 6..7, 7..20].map(|rows| {
        let path = folder.path().join(format!("{}.npy", rows.start));
        write_npy_f32(&path, &[rows.len(), 1], &rows.map(f32::from).collect::<Vec<_>>()).unwrap();
        path
    });
    for limit in 1..=21 {
        let samples = Samples::open(&rows, &takes_tensor(&[1, 1])).unwrap().spread(NonZeroUsize::new(limit).unwrap());
        let wanted: Vec<f64> = (0..20).step_by(20usize.div_ceil(limit)).map(f64::from).collect();
        assert_eq!(samples.total(), wanted.len());
        assert_eq!(samples.map(|sample| sample.unwrap().values[0]).collect::<Vec<_>>(), wanted);
    }
}

#[test]
fn skipped_images_are_not_decoded() {
    let folder = tempdir().unwrap();
    image::GrayImage::new(2, 2).save(folder.path().join("a.png")).unwrap();
    put(folder.path(), "b.png", b"damaged");
    let samples = Samples::open(&[folder.path().into()], &super::takes(super::raw(2, 2, 1))).unwrap();
    assert_eq!(samples.spread(NonZeroUsize::MIN).map(|sample| sample.is_ok()).collect::<Vec<_>>(), [true]);
}

/// A file that counts the bytes that are read of it.
struct Counted(Cursor<Vec<u8>>, usize);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|count| self.1 += count)
    }
}

impl Seek for Counted {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.0.seek(to)
    }
}

#[test]
fn skipped_rows_are_not_read() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("rows.npy");
    write_npy_f32(&path, &[1000, 10], &(0..10_000u16).map(f32::from).collect::<Vec<_>>()).unwrap();
    let bytes = std::fs::read(path).unwrap();
    let length = bytes.len();
    let mut file = Counted(Cursor::new(bytes), 0);
    let stack = Stack::new("rows".into(), &mut file, length as u64, &input("x", &[1, 10])).unwrap();
    let firsts: Vec<f64> = stack.enumerate().skip(1).step_by(400).map(|(_, row)| row.unwrap()[0]).collect();
    assert_eq!(firsts, [10.0, 4010.0, 8010.0]);
    assert_eq!(file.1, length - 997 * 40);
}
