use std::fs::{self, File};

use tempfile::tempdir;

use super::{assert_fails, fixture, open, put, raw, read, takes, takes_tensor, values};
use crate::{array_shapes, write_npy_f32, write_npy_u64};

pub(super) fn npy(descr: &str, shape: &str, data_bytes: usize) -> Vec<u8> {
    let header = format!("{{'descr': {descr}, 'fortran_order': False, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), &vec![0; data_bytes]].concat()
}

#[test]
fn every_type_and_order_that_numpy_saves_reads_alike() {
    let counting: Vec<f64> = (0..24).map(f64::from).collect();
    for name in ["f2", "f8-big", "u1", "i2-big", "i8", "f4-fortran"] {
        let path = fixture(&format!("arrays/{name}.npy"));
        for (shape, count) in [(&[1, 2, 3][..], 4), (&[2, 2, 3], 2), (&[4, 2, 3], 1), (&[1, 4, 2, 3], 1)] {
            let target = takes_tensor(shape);
            assert_eq!(open(&path, &target).unwrap().total(), count);
            assert_eq!(read(&path, &target).unwrap().len(), count);
            assert_eq!(values(&path, &target), counting, "{name} as {shape:?}");
        }
    }
}

#[test]
fn a_shape_that_does_not_fit_is_refused_at_once() {
    for shape in [&[3, 2, 3][..], &[1, 3, 2], &[1, 6], &[2, 4, 2, 3]] {
        let message = format!("has shape [4, 2, 3] and the model wants {shape:?}");
        assert_fails(open(&fixture("arrays/u1.npy"), &takes_tensor(shape)), &message);
    }
}

#[test]
fn bad_headers_and_types_are_refused_at_once() {
    let folder = tempdir().unwrap();
    for (bytes, message) in [
        (npy("'<c8'", "(1,)", 8), "type '<c8'"),
        (npy("'|O'", "(1,)", 8), "type '|O'"),
        (npy("'<m8[s]'", "(1,)", 8), "type '<m8[s]'"),
        (npy("'<f4'", "(0,)", 0), "has shape [0]"),
        (npy("'<f4'", "(2,)", 7), "7 bytes of data and its header promises 8"),
        (npy("'<f4'", "(2,)", 9), "9 bytes of data"),
        (npy("'<f4'", "(4294967296, 4294967296)", 0), "impossible shape"),
        (npy("'<f4'", "(0xffffffffffffffff, 2)", 0), "impossible shape"),
        (npy("'<f4'", "(-1,)", 0), "does not describe an array"),
        (npy(&"[".repeat(2000), "(1,)", 0), "records with fields"),
        (b"\x93NUMPY\x02\x00\xff\xff\xff\xff".into(), "claims 4294967295 bytes"),
        (b"\x93NUMPY\x01".into(), "ends early"),
    ] {
        assert_fails(open(&put(folder.path(), "bad.npy", &bytes), &takes_tensor(&[1])), message);
    }
}

#[test]
fn a_value_that_is_not_finite_spoils_only_its_own_sample() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("x.npy");
    write_npy_f32(&path, &[3, 2], &[0.0, f32::NAN, f32::NEG_INFINITY, 0.0, -1.5, 2.0]).unwrap();
    // The preprocessing is for images only.
    let mut picture = raw(1, 2, 1);
    picture.scale = 255.0;
    let mut samples = open(&path, &takes(picture)).unwrap();
    assert_fails(samples.next().unwrap(), "x.npy[0] holds NaN at flat index 1");
    assert_fails(samples.next().unwrap(), "x.npy[1] holds infinity at flat index 0");
    assert_eq!(samples.next().unwrap().unwrap().values, [-1.5, 2.0]);
}

#[test]
fn a_stack_is_read_as_it_is_consumed() {
    let folder = tempdir().unwrap();
    let path = put(folder.path(), "x.npy", &npy("'|u1'", "(3, 100000)", 300_000));
    let mut samples = open(&path, &takes_tensor(&[1, 100_000])).unwrap();
    samples.next().unwrap().unwrap();
    File::create(&path).unwrap();
    assert_fails(samples.next().unwrap(), "cannot read");
    assert!(samples.next().is_none());
}

#[test]
fn writing_replaces_the_file_whole_with_the_usual_permissions() {
    let folder = tempdir().unwrap();
    let path = put(folder.path(), "x.npy", b"old");
    let permissions = fs::metadata(&path).unwrap().permissions();
    assert_fails(write_npy_u64(&path, &[3], &[1]), "do not have shape [3]");
    assert_eq!(array_shapes(&path).unwrap(), None);

    write_npy_u64(&path, &[2, 1], &[1, u64::MAX]).unwrap();
    assert_eq!(array_shapes(&path).unwrap(), Some(vec![(String::new(), vec![2, 1])]));
    assert!(fs::read(&path).unwrap().ends_with(&[1u64.to_ne_bytes(), [0xff; 8]].concat()));
    assert_eq!(fs::metadata(&path).unwrap().permissions(), permissions);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);

    assert_fails(write_npy_u64(folder.path(), &[1], &[1]), "give a file name");
    assert_fails(write_npy_u64(&folder.path().join("no/x.npy"), &[1], &[1]), "existing, writable folder");
}

#[test]
fn headers_of_python_2_and_without_a_byte_order_are_read() {
    let folder = tempdir().unwrap();
    for (descr, shape) in [("'<f4'", "(2L, 1L)"), ("'=f4'", "(2, 1)"), ("u'f4'", "(2L,1L)"), ("'|f4'", "(2, 1)")] {
        let bytes = [npy(descr, shape, 0), [1.5f32, -2.0].map(f32::to_le_bytes).concat()].concat();
        assert_eq!(values(&put(folder.path(), "a.npy", &bytes), &takes_tensor(&[1, 1])), [1.5, -2.0], "{descr}");
    }
}
