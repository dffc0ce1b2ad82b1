use std::fs;
use std::io::{Cursor, Write};

use tempfile::tempdir;
use zip::{CompressionMethod, ZipWriter, write::SimpleFileOptions};

use super::{assert_fails, fixture, input, npy::npy, open, put, read, takes_tensor, values};
use crate::{Target, array_shapes};

/// The inputs of the arrays that NumPy saved, in another order than theirs.
fn two_inputs() -> Target {
    Target {
        inputs: vec![input("größe/0", &[1, 2]), input("pixels", &[1, 2, 3])],
        picture: None,
        is_picture_doubtful: false,
    }
}

fn archive(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        archive.start_file(name, SimpleFileOptions::default().compression_method(CompressionMethod::Stored)).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn bytes(shape: &str, values: &[u8]) -> Vec<u8> {
    [&npy("'|u1'", shape, 0), values].concat()
}

/// Overwrites a 32-bit field of the first entry in the archive's directory.
fn patched(mut archive: Vec<u8>, offset: usize, value: u32) -> Vec<u8> {
    let entry = archive.windows(4).position(|bytes| bytes == b"PK\x01\x02").unwrap();
    archive[entry + offset..][..4].copy_from_slice(&value.to_le_bytes());
    archive
}

#[test]
fn stored_and_deflated_arrays_are_joined_in_the_order_of_the_inputs() {
    for name in ["stored", "deflated"] {
        let path = fixture(&format!("arrays/{name}.npz"));
        let samples = read(&path, &two_inputs()).unwrap();
        assert_eq!((samples.len(), open(&path, &two_inputs()).unwrap().total()), (4, 4));
        assert_eq!(samples[1].values, [-1.0, -1.5, 6.0, 7.0, 8.0, 9.0, 10.0, 11.0]);
        assert!(samples[1].name.ends_with(".npz[1]"));
        let shapes = vec![("pixels".to_string(), vec![4, 2, 3]), ("größe/0".to_string(), vec![4, 2])];
        assert_eq!(array_shapes(&path).unwrap(), Some(shapes));
    }
}

#[test]
fn a_single_array_serves_a_single_input_under_any_name() {
    let folder = tempdir().unwrap();
    put(folder.path(), "in.npz", &archive(&[("arr_0.npy", &bytes("(2, 1)", &[3, 4]))]));
    assert_eq!(values(folder.path(), &takes_tensor(&[1, 1])), [3.0, 4.0]);
}

#[test]
fn an_archive_that_does_not_fit_the_model_is_refused_at_once() {
    let folder = tempdir().unwrap();
    let target = Target { inputs: vec![input("a", &[1]), input("b", &[1])], picture: None, is_picture_doubtful: false };
    let one = &bytes("(1,)", &[0])[..];
    let with_b = |b: &[u8]| archive(&[("a.npy", one), ("b.npy", b)]);
    let names: Vec<String> = (0..4097).map(|index| format!("{index}.npy")).collect();
    let many: Vec<(&str, &[u8])> = names.iter().map(|name| (&name[..], one)).collect();
    for (bytes, message) in [
        (archive(&[]), "has no array \"a\", only []"),
        (archive(&[("a.npy", one)]), "has no array \"b\", only [\"a\"]; the model's inputs are [\"a\", \"b\"]"),
        (archive(&[("a.npy", one), ("b.npy", one), ("\x1bc.npy", one)]), "extra array \"\\u{1b}c\""),
        (archive(&many[..20]), "\"7\"] and 12 more"),
        (archive(&many), "over 4096 files"),
        (archive(&[("cat.png", b"")]), "with \"cat.png\" in it, not a .npz file"),
        (with_b(&bytes("(1, 2)", &[0, 0])), "in.npz has shape [1, 2] and the model wants [1]"),
        (with_b(&bytes("(2,)", &[0, 0])), "stacks 1 of \"a\" but 2 of \"b\""),
        (with_b(&npy("'|O'", "(1,)", 8)), "holds Python objects"),
        (with_b(&npy("'<U3'", "(1,)", 12)), "type '<U3'"),
        (with_b(b"no array, only text"), "its header is missing"),
        (with_b(one)[..200].to_vec(), "damaged zip or .npz archive"),
        (patched(with_b(one), 24, 0xf000_0000), "over the limit of 2048 MiB"),
        (patched(with_b(one), 10, 12), "save it with numpy.savez"),
        (one.to_vec(), "the model has the inputs [\"a\", \"b\"]; give an .npz file"),
        (fs::read(fixture("noise.png")).unwrap(), "give an .npz file"),
    ] {
        assert_fails(open(&put(folder.path(), "in.npz", &bytes), &target), message);
    }
}

#[test]
fn an_altered_value_gives_no_sample_at_all() {
    let folder = tempdir().unwrap();
    let mut altered = archive(&[("x.npy", &bytes("(3,)", b"abc"))]);
    let first = altered.windows(3).position(|bytes| bytes == b"abc").unwrap();
    altered[first] ^= 1;
    let mut samples = open(&put(folder.path(), "in.npz", &altered), &takes_tensor(&[1])).unwrap();
    assert_fails(samples.next().unwrap(), "checksum");
    assert!(samples.next().is_none());
}

#[test]
fn a_value_that_an_integer_input_cannot_hold_is_refused() {
    let path = fixture("arrays/stored.npz");
    let mut target = two_inputs();
    target.inputs[1].element = "uint8".into();
    assert_eq!(read(&path, &target).unwrap().len(), 4);
    target.inputs[0].element = "int8".into();
    assert_fails(read(&path, &target), "[0] holds a value at flat index 1 of \"größe/0\" that the model's type int8");
    target = two_inputs();
    target.inputs[1].element = "bool".into();
    assert_fails(read(&path, &target), "at flat index 2 of \"pixels\" that the model's type bool cannot hold");
}
