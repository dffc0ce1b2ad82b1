mod images;
mod labels;
mod npy;
mod npz;
mod paths;
mod spread;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde_json::json;
use strnn::Picture;

use super::target::Input;
use super::{Sample, Samples, Target};

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures").join(name)
}

fn put(folder: &Path, name: &str, bytes: &[u8]) -> PathBuf {
    let path = folder.join(name);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(&path, bytes).unwrap();
    path
}

/// Preprocessing that leaves the pixels as they are, channels last.
fn raw(height: usize, width: usize, channels: usize) -> Picture {
    let fields = json!({
        "height": height,
        "width": width,
        "channels": channels,
        "channels_last": true,
        "scale": 1.0,
        "mean": vec![0.0; channels],
        "std": vec![1.0; channels],
        "invert_light_background": false,
    });
    serde_json::from_value(fields).unwrap()
}

fn inverting(mut picture: Picture) -> Picture {
    picture.invert_light_background = true;
    picture
}

fn planar(mut picture: Picture) -> Picture {
    picture.channels_last = false;
    picture
}

fn takes(picture: Picture) -> Target {
    let shape = [1, picture.height * picture.width * picture.channels];
    Target { picture: Some(picture), ..takes_tensor(&shape) }
}

fn takes_tensor(shape: &[usize]) -> Target {
    Target { inputs: vec![input("x", shape)], picture: None, is_picture_doubtful: false }
}

fn input(name: &str, shape: &[usize]) -> Input {
    Input { name: name.into(), shape: shape.into(), is_whole_batch: false, element: "float".into() }
}

fn open(path: &Path, target: &Target) -> Result<Samples> {
    Samples::open(&[path.into()], target)
}

fn read(path: &Path, target: &Target) -> Result<Vec<Sample>> {
    open(path, target)?.collect()
}

fn values(path: &Path, target: &Target) -> Vec<f64> {
    read(path, target).unwrap().into_iter().flat_map(|sample| sample.values).collect()
}

#[track_caller]
fn assert_fails<T: std::fmt::Debug>(result: Result<T>, message: &str) {
    let error = format!("{:#}", result.unwrap_err());
    assert!(error.contains(message), "wanted {message:?} in {error:?}");
}
