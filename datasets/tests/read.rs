//! The readers, on files built here from the formats' descriptions.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use flate2::{Compression, write::GzEncoder};
use strnn_datasets::{Dataset, Error, Record};
use tempfile::tempdir;

fn idx(sizes: &[u32], data: &[u8]) -> Vec<u8> {
    let sizes_bytes: Vec<u8> = sizes.iter().flat_map(|size| size.to_be_bytes()).collect();
    [&[0, 0, 8, sizes.len() as u8], &sizes_bytes[..], data].concat()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn cifar(class: u8) -> Vec<u8> {
    [&[class][..], &[10; 1024], &[20; 1024], &[30; 1024]].concat()
}

fn put(folder: &Path, name: &str, bytes: &[u8]) -> PathBuf {
    let path = folder.join(name);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(&path, bytes).unwrap();
    path
}

fn read(path: &Path) -> Result<Vec<Record>, Error> {
    Dataset::open(path)?.expect("a data set").collect()
}

#[test]
fn a_folder_gives_its_test_split_with_labels_gzipped_or_not() {
    let (images, labels) = (idx(&[2, 1, 3], &[1, 2, 3, 4, 5, 6]), idx(&[2], &[7, 9]));
    for (images_name, images, labels_name, labels) in [
        ("t10k-images-idx3-ubyte.gz", gzip(&images), "t10k-labels-idx1-ubyte", labels.clone()),
        ("MNIST/raw/t10k-images.idx3-ubyte", images.clone(), "MNIST/raw/t10k-labels.idx1-ubyte.gz", gzip(&labels)),
        // Browsers decompress a download and keep its name.
        ("t10k-images-idx3-ubyte.gz", images.clone(), "t10k-labels-idx1-ubyte.gz", labels.clone()),
    ] {
        let folder = tempdir().unwrap();
        put(folder.path(), "train-images-idx3-ubyte", &idx(&[1, 1, 1], &[0]));
        put(folder.path(), images_name, &images);
        put(folder.path(), labels_name, &labels);
        let record = |pixels, class| Record { height: 1, width: 3, channels: 1, pixels, class: Some(class) };
        assert_eq!(read(folder.path()).unwrap(), [record(vec![1, 2, 3], 7), record(vec![4, 5, 6], 9)]);
    }
}

#[test]
fn labels_may_be_absent_but_not_of_another_split() {
    let folder = tempdir().unwrap();
    let images = put(folder.path(), "my-images", &idx(&[1, 1, 1], &[5]));
    assert_eq!(read(&images).unwrap()[0].class, None);
    put(folder.path(), "my-labels", &idx(&[2], &[0, 1]));
    assert!(matches!(read(&images), Err(Error::LabelCount { labels: 2, images: 1, .. })));
}

#[test]
fn cifar_planes_are_interleaved() {
    let folder = tempdir().unwrap();
    put(folder.path(), "cifar-10-batches-bin/test_batch.bin", &[cifar(3), cifar(9)].concat());
    let record =
        |class| Record { height: 32, width: 32, channels: 3, pixels: [10, 20, 30].repeat(1024), class: Some(class) };
    assert_eq!(read(folder.path()).unwrap(), [record(3), record(9)]);

    put(folder.path(), "t10k-images-idx3-ubyte", &idx(&[1, 1, 1], &[0]));
    assert!(matches!(read(folder.path()), Err(Error::Ambiguous { .. })));
}

#[test]
fn files_that_look_like_both_formats_are_told_apart() {
    let folder = tempdir().unwrap();
    let mut batch = cifar(0);
    batch[1..4].copy_from_slice(&[0, 8, 3]);
    assert_eq!(read(&put(folder.path(), "a", &batch)).unwrap()[0].channels, 3);
    assert_eq!(read(&put(folder.path(), "b", &idx(&[1, 1, 3057], &[0; 3057]))).unwrap()[0].channels, 1);
}

#[test]
fn other_files_are_not_data_sets() {
    let folder = tempdir().unwrap();
    for bytes in [vec![], gzip(b"some text"), cifar(10)] {
        assert!(Dataset::open(&put(folder.path(), "file", &bytes)).unwrap().is_none());
    }
    assert!(Dataset::open(folder.path()).unwrap().is_none());
}

#[test]
fn damage_is_named() {
    let mut bad_checksum = gzip(&idx(&[1, 1, 1], &[0]));
    let checksum = bad_checksum.len() - 8;
    bad_checksum[checksum] ^= 1;
    let folder = tempdir().unwrap();
    for (bytes, message) in [
        (idx(&[2, 1, 1], &[0]), "has 17 bytes and its header promises 18"),
        (gzip(&idx(&[2, 1, 1], &[0])), "ends early"),
        (gzip(&idx(&[1, 1, 1], &[0, 0])), "longer than its header"),
        (bad_checksum, "checksum"),
        (idx(&[1, u32::MAX, u32::MAX], &[]), "at most 4096 x 4096"),
        (idx(&[0, 28, 28], &[]), "shape [0, 28, 28]"),
        (idx(&[1], &[0]), "holds labels"),
        (vec![0, 0, 0x0d, 3], "unsigned bytes"),
        ([cifar(0).repeat(16), cifar(10)].concat(), "record 16 has class 10"),
    ] {
        let error = read(&put(folder.path(), "file", &bytes)).unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn an_error_ends_the_iteration() {
    let folder = tempdir().unwrap();
    let path = put(folder.path(), "file", &gzip(&idx(&[1000, 1, 1], &[0])));
    let outcomes: Vec<_> = Dataset::open(&path).unwrap().unwrap().collect();
    assert!(matches!(&outcomes[..], [Ok(_), Err(Error::Damaged { problem, .. })] if problem.contains("ends early")));
}
