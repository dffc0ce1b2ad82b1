use std::fs;
use std::path::PathBuf;

use tempfile::tempdir;

use super::{assert_fails, fixture, inverting, open, planar, put, raw, read, takes, takes_tensor};
use crate::{Samples, folder};

fn png() -> Vec<u8> {
    fs::read(fixture("noise.png")).unwrap()
}

#[test]
fn a_folder_is_walked_in_order_past_litter_and_bad_files() {
    let root = tempdir().unwrap();
    for name in ["z", "dog/b.jpg", "cat/young/a.png", ".hidden.png", ".git/a.png", "__MACOSX/a.png"] {
        put(root.path(), name, &png());
    }
    for name in ["Thumbs.db", "notes.TXT", "dog/a.png"] {
        put(root.path(), name, b"text");
    }
    let mut samples = open(root.path(), &takes(raw(2, 2, 1))).unwrap();
    assert_eq!(samples.total(), 4);
    assert_fails(samples.nth(1).unwrap(), "a.png is not a PNG");

    let samples = open(root.path(), &takes(raw(2, 2, 1))).unwrap();
    let found: Vec<_> = samples.flatten().map(|sample| (PathBuf::from(sample.name), sample.folder)).collect();
    let wanted = [("cat/young/a.png", Some("young")), ("dog/b.jpg", Some("dog")), ("z", None)];
    assert_eq!(found, wanted.map(|(name, folder)| (root.path().join(name), folder.map(String::from))));
}

#[test]
fn a_bad_file_among_several_does_not_stop_the_rest() {
    let root = tempdir().unwrap();
    let paths = [put(root.path(), "bad.png", &png()[..100]), fixture("noise.png")];
    let samples = Samples::open(&paths, &takes(raw(2, 2, 1))).unwrap();
    let [bad, good] = std::thread::spawn(|| samples.collect::<Vec<_>>()).join().unwrap().try_into().unwrap();
    assert_fails(bad, "bad.png is damaged");
    assert_eq!(good.unwrap().values.len(), 4);
}

#[test]
fn missing_empty_and_deep_paths_fail_at_once() {
    let (root, target) = (tempdir().unwrap(), takes(raw(2, 2, 1)));
    assert_fails(open(&root.path().join("absent.png"), &target), "absent.png");
    put(root.path(), "notes.txt", b"text");
    assert_fails(open(root.path(), &target), "holds no images");
    put(root.path(), &format!("{}a.png", "d/".repeat(folder::MAX_DEPTH)), &png());
    assert_eq!(open(root.path(), &target).unwrap().total(), 1);
    put(root.path(), &format!("{}a.png", "d/".repeat(folder::MAX_DEPTH + 1)), &png());
    assert_fails(open(root.path(), &target), "sub-folders deep");
}

#[test]
fn a_model_without_images_takes_only_the_arrays_of_a_folder() {
    let (root, target) = (tempdir().unwrap(), takes_tensor(&[1, 2, 3]));
    put(root.path(), "a.png", &png());
    assert_fails(open(root.path(), &target), "holds no .npy or .npz files");
    fs::copy(fixture("arrays/u1.npy"), root.path().join("b.npy")).unwrap();
    assert_eq!(read(root.path(), &target).unwrap().len(), 4);
}

#[cfg(unix)]
#[test]
fn loops_and_special_files_do_not_hang() {
    use std::os::unix::{fs::symlink, net::UnixListener};

    let (root, target) = (tempdir().unwrap(), takes(raw(2, 2, 1)));
    put(root.path(), "a.png", &png());
    symlink(root.path(), root.path().join("loop")).unwrap();
    let _socket = UnixListener::bind(root.path().join("socket")).unwrap();
    assert_eq!(read(root.path(), &target).unwrap().len(), 1);
    assert_fails(open(&root.path().join("socket"), &target), "give a regular file");
    symlink("absent", root.path().join("broken.png")).unwrap();
    assert_fails(read(root.path(), &target), "broken.png");
}

#[test]
fn records_have_classes_and_are_never_inverted() {
    let root = tempdir().unwrap();
    let images =
        put(root.path(), "set/t10k-images-idx3-ubyte", b"\0\0\x08\x03\0\0\0\x02\0\0\0\x01\0\0\0\x02\xff\xfe\xfd\xfc");
    put(root.path(), "set/t10k-labels-idx1-ubyte", b"\0\0\x08\x01\0\0\0\x02\x07\x02");
    let target = takes(inverting(raw(1, 2, 1)));
    let samples = read(&root.path().join("set"), &target).unwrap();
    let found: Vec<_> = samples.iter().map(|sample| (&sample.values[..], sample.class)).collect();
    assert_eq!(found, [(&[255.0, 254.0][..], Some(7)), (&[253.0, 252.0][..], Some(2))]);
    assert!(samples[1].name.ends_with("t10k-images-idx3-ubyte[1]"));
    assert!(!format!("{:?}", samples[1]).contains("253.0"));
    assert_eq!(open(&images, &target).unwrap().total(), 2);
    assert_fails(read(root.path(), &target), "give the file itself");
}

#[test]
fn a_cifar_record_keeps_its_planes() {
    let root = tempdir().unwrap();
    let planes: Vec<u8> = (0..3072).map(|at| (at % 251) as u8).collect();
    let path = put(root.path(), "batch", &[&[4], &planes[..]].concat());
    let samples = read(&path, &takes(planar(raw(32, 32, 3)))).unwrap();
    assert_eq!(samples[0].values, planes.into_iter().map(f64::from).collect::<Vec<_>>());
    assert_eq!(samples[0].class, Some(4));
}
