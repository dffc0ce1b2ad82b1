//! The operators of `ai.onnx.ml`, which scikit-learn's converter writes.

use strnn_model::{
    graph::Select,
    interface::{Pick, Softmax},
};
use strnn_mpc::{error::require, protocol::Activation};

use super::{
    Operator, arithmetic,
    dense::matmul,
    elementary::divide,
    gather::gather,
    normalise::{Norm, norm},
    smooth,
    winner::look_up,
};
use crate::{
    element::DataType,
    node::{Imported, Node, Value, fits},
    tensor::Tensor,
};

pub(super) const OPERATORS: &[Operator] = &[
    ml("Scaler", 1, scaler).with(&["offset", "scale"]),
    ml("ArrayFeatureExtractor", 2, extract).note("constant indices, or a class to look up"),
    ml("LinearRegressor", 1, regressor).with(&["coefficients", "intercepts", "post_transform", "targets"]),
    ml("LinearClassifier", 1, classifier)
        .with(&[
            "classlabels_ints",
            "classlabels_strings",
            "coefficients",
            "intercepts",
            "multi_class",
            "post_transform",
        ])
        .outputs(2)
        .note("a label only if the classes are numbers"),
    ml("Normalizer", 1, normalizer).with(&["norm"]),
    ml("ZipMap", 1, |node| node.input(0))
        .with(&["classlabels_int64s", "classlabels_strings"])
        .note("gives a matrix, with a column for each class"),
];

/// These read integers as floats.
const fn ml(name: &'static str, most_inputs: usize, import: fn(&mut Node) -> Imported) -> Operator {
    Operator::new(name, most_inputs, import).domain("ai.onnx.ml").moves()
}

fn list(node: &Node, name: &str) -> Imported<Option<Tensor>> {
    Ok(node.floats(name)?.filter(|list| !list.is_empty()).map(|list| Tensor::doubles(&[list.len()], list)))
}

/// The input, which has a row of features for each sample, and their number.
fn features(node: &mut Node) -> Imported<(Value, usize)> {
    let x = node.input(0)?;
    let shape = node.shape(&x);
    require!(matches!(shape.len(), 1 | 2), "its input must be a row or a matrix, not {shape:?}");
    require!(node.is_secret(0), "it is not supported on constants");
    node.element = DataType::Float;
    Ok((x, shape[shape.len() - 1]))
}

fn scaler(node: &mut Node) -> Imported {
    let offset = list(node, "offset")?.ok_or("attribute offset is missing")?;
    let scale = list(node, "scale")?.ok_or("attribute scale is missing")?;
    let (x, columns) = features(node)?;
    fits!([&offset, &scale].iter().all(|list| [1, columns].contains(&list.len())), "it is not for {columns} features");
    let centred = arithmetic::sub(node, &x, &Value::Constant(offset))?;
    arithmetic::mul(node, &centred, &Value::Constant(scale))
}

/// It takes its indices as one list, and gives at least a matrix.
fn extract(node: &mut Node) -> Imported {
    let count = node.shape(&node.input(1)?).iter().product();
    let mut leading = node.shape(&node.input(0)?);
    leading.pop();
    let picked = gather(node, -1)?;
    node.reshape(&picked, &[if leading.is_empty() { vec![1] } else { leading }, vec![count]].concat())
}

/// The features times the coefficients, which have a row for each of `outputs`, plus the intercepts.
fn linear(node: &mut Node, outputs: usize) -> Imported {
    let coefficients = list(node, "coefficients")?.ok_or("attribute coefficients is missing")?;
    let intercepts = list(node, "intercepts")?;
    require!(intercepts.as_ref().is_none_or(|list| list.len() == outputs), "its intercepts do not fit its outputs");
    let (x, columns) = features(node)?;
    fits!(columns.checked_mul(outputs) == Some(coefficients.len()), "its coefficients do not fit {columns} features");
    let x = node.reshape(&x, &[node.shape(&x).iter().product::<usize>() / columns, columns])?;
    let matrix = Select::transpose(&[outputs, columns], &[1, 0]).apply(&coefficients.floats());
    node.replace_inputs(vec![Some(x), Some(Value::Constant(Tensor::doubles(&[columns, outputs], matrix)))]);
    let y = matmul(node)?;
    arithmetic::add(node, &y, &Value::Constant(intercepts.unwrap_or(Tensor::scalar(0.0))))
}

fn regressor(node: &mut Node) -> Imported {
    let transform = node.text("post_transform")?.unwrap_or("NONE".into());
    require!(transform == "NONE", "attribute post_transform = {transform:?} is not supported");
    linear(node, node.int("targets")?.unwrap_or(1).try_into().unwrap_or(0))
}

/// `multi_class` only tells how it was trained.
fn classifier(node: &mut Node) -> Imported {
    let labels = node.ints("classlabels_ints")?.filter(|labels| !labels.is_empty());
    require!(
        labels.is_some() || !node.is_output_read(0),
        "a label that is text is not supported; keep only the scores as the output, and pick from those"
    );
    let transform = node.text("post_transform")?.unwrap_or("NONE".into());
    let classes = list(node, "intercepts")?.map_or(0, |list| list.len());
    require!(classes > 1, "it must have an intercept and a row of coefficients for each of two classes or more");
    let y = linear(node, classes)?;
    let scores = match &transform[..] {
        "NONE" => y.clone(),
        "LOGISTIC" => smooth::apply(node, Activation::Sigmoid, &y)?,
        "SOFTMAX" => node.softmax(&y, Softmax { length: classes, stride: 1, logarithm: false })?,
        _ => return Err(format!("attribute post_transform = {transform:?} is not supported").into()),
    };
    node.further_outputs.push(scores.clone());
    let Some(labels) = labels else { return Ok(scores) };
    let pick = Pick { length: classes, stride: 1, takes_last: false, classes: Vec::new() };
    let layer = node.secret(&y)?;
    let label = look_up(node, &Tensor::int64(&[labels.len()], labels), layer, pick, vec![node.shape(&y)[0]]);
    // The node has one type for its secrets, and the scores need theirs.
    node.element = DataType::Float;
    label
}

fn normalizer(node: &mut Node) -> Imported {
    let kind = match node.text("norm")?.as_deref() {
        Some("L1") => Norm::L1,
        Some("L2") => Norm::L2,
        other => return Err(format!("attribute norm = {:?} is not supported", other.unwrap_or("MAX")).into()),
    };
    let (x, length) = features(node)?;
    // The rows of a softmax sum to one already.
    let rows = Softmax { length, stride: 1, logarithm: false };
    if kind == Norm::L1 && matches!(&x, Value::Finished(_, softmax, _) if *softmax == rows) {
        return Ok(x);
    }
    let lengths = norm(node, &x, kind, &[node.shape(&x).len() - 1], true)?;
    divide(node, &x, &lengths)
}
