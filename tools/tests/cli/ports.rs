//! A model with several inputs and outputs, through each command.

use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use serde_json::json;

use crate::support::*;

/// The model, three stacked inputs and onnxruntime's outputs.
pub(crate) fn two_heads() -> [PathBuf; 3] {
    ["onnx", "in.npz", "out.npz"].map(|ending| fixture(&format!("ports/two_heads.{ending}")))
}

#[derive(Debug)]
pub(crate) struct Array {
    pub(crate) name: String,
    dtype: String,
    shape: Vec<u64>,
    pub(crate) values: Vec<f64>,
}

pub(crate) fn read_npz(path: &Path) -> Vec<Array> {
    let mut archive = zip::ZipArchive::new(File::open(path).unwrap()).unwrap();
    let count = archive.len();
    let read = |index| {
        let mut member = archive.by_index(index).unwrap();
        let name = member.name().unwrap().strip_suffix(".npy").unwrap().to_string();
        let mut bytes = Vec::new();
        member.read_to_end(&mut bytes).unwrap();
        let file = npyz::NpyFile::new(&bytes[..]).unwrap();
        let dtype = file.dtype().descr();
        let shape = file.shape().to_vec();
        let values = match &dtype[..] {
            "'<f8'" => file.into_vec().unwrap(),
            "'<f4'" => file.into_vec::<f32>().unwrap().into_iter().map(f64::from).collect(),
            _ => file.into_vec::<u8>().unwrap().into_iter().map(f64::from).collect(),
        };
        Array { name, dtype, shape, values }
    };
    (0..count).map(read).collect()
}

#[track_caller]
pub(crate) fn assert_near(got: &[f64], expected: &[f64]) {
    let allowed = 1e-3 * expected.iter().fold(1f64, |most, x| most.max(x.abs()));
    let is_near = got.len() == expected.len() && got.iter().zip(expected).all(|(a, b)| (a - b).abs() <= allowed);
    assert!(is_near, "{got:?} for {expected:?}");
}

/// The file holds onnxruntime's outputs called `names`, in that order and no others.
#[track_caller]
pub(crate) fn assert_holds_outputs(path: &Path, names: &[&str]) {
    let got = read_npz(path);
    assert_eq!(got.iter().map(|array| &array.name).collect::<Vec<_>>(), names);
    let all = read_npz(&two_heads()[2]);
    for array in got {
        let expected = all.iter().find(|expected| expected.name == array.name).unwrap();
        assert_eq!((&array.dtype, &array.shape), (&expected.dtype, &expected.shape));
        assert_near(&array.values, &expected.values);
    }
}

#[test]
fn every_output_has_onnxruntimes_name_shape_type_and_values() {
    let [onnx, inputs, _] = two_heads();
    let calibrate = format!("--calibrate={}", inputs.display());
    for flags in [&[][..], &["--parties=3", &calibrate], &["--secret-weights"], &["--protocol=str", &calibrate]] {
        let scratch = Scratch::new();
        strnn!("run", onnx, inputs, "--output", scratch.path("out.npz")).args(flags).text();
        assert_holds_outputs(&scratch.path("out.npz"), &["amount", "scores"]);
    }
}

#[test]
fn the_class_comes_from_the_labelled_output_and_the_report_lists_all() {
    let [onnx, inputs, expected] = two_heads();
    let [amounts, scores] = read_npz(&expected).try_into().unwrap();
    let report = strnn!("run", onnx, inputs).json();
    let text = strnn!("run", onnx, inputs).text();
    for (index, scores) in scores.values.chunks(4).enumerate() {
        let result = &report["results"][index];
        let class = (0..4).max_by(|&a, &b| scores[a].total_cmp(&scores[b])).unwrap();
        let label = ["north", "east", "south", "west"][class];
        assert_eq!((&result["class"], &result["label"]), (&json!(class), &json!(label)));
        assert_eq!(result["outputs"][1], json!({"name": "scores", "shape": [1, 4], "values": result["output"]}));
        assert_near(&serde_json::from_value::<Vec<f64>>(result["output"].clone()).unwrap(), scores);
        assert_near(&[result["outputs"][0]["values"][0].as_f64().unwrap()], &amounts.values[index..=index]);
        assert_says(&text, &[&format!("in.npz[{index}]: class {class} ({label})\n  amount  ")]);
    }
    assert_says(&text, &["\n  scores  top scores  "]);
}

#[test]
fn outputs_are_chosen_and_ordered_and_an_onnx_model_sheds_the_rest() {
    let scratch = Scratch::new();
    let [onnx, inputs, _] = two_heads();
    let stored = scratch.path("both.strnn");
    let output = scratch.path("out.npz");
    strnn!("convert", onnx, "-o", stored, "--calibrate", inputs).text();
    for model in [&onnx, &stored] {
        for names in [&["scores", "amount"][..], &["scores"], &["amount"]] {
            strnn!("run", model, inputs, "-o", output, "--outputs", names.join(",")).text();
            assert_holds_outputs(&output, names);
        }
        strnn!("run", model, inputs, "--outputs", "price").fails_with(&["\"price\"", "\"amount\", \"scores\""]);
        strnn!("run", model, inputs, "-o", output, "--outputs", "amount,amount").text();
        assert_holds_outputs(&output, &["amount"]);
    }
    let rounds = |names| strnn!("inspect", onnx, "--outputs", names).json()["cost"]["rounds"].as_u64().unwrap();
    assert!(rounds("scores") < rounds("scores,amount"));
    strnn!("convert", stored, "-o", scratch.path("one.strnn"), "--outputs", "scores")
        .is_misused(&["already converted"]);
}

#[test]
fn a_file_for_one_array_is_refused_for_several() {
    let scratch = Scratch::new();
    let [onnx, inputs, _] = two_heads();
    let output = scratch.path("out.npy");
    strnn!("run", onnx, inputs, "-o", output).is_misused(&["one array", ".npz", "--outputs"]);
    assert!(!output.exists());
    strnn!("run", onnx, inputs, "-o", output, "--outputs", "amount").text();
    assert_eq!(read_array::<f32>(&output).0, [3, 1]);
    for single in [output, seven()] {
        strnn!("run", onnx, single).fails_with(&["[\"image\", \"table\"]", "give an .npz file"]);
    }
}

#[test]
fn eval_compares_every_output() {
    let [onnx, inputs, _] = two_heads();
    let report = strnn!("eval", onnx, inputs).json();
    assert_eq!((&report["images"], &report["agreement"]), (&json!(3), &json!(1.0)));
    assert!((1e-12..1e-3).contains(&report["max_relative_error"].as_f64().unwrap()), "{report}");
}
