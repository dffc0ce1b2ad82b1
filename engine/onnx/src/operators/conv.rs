//! Conv, and the BatchNormalization that usually folds into it.

use strnn_model::graph::{Weights, kinds::Conv};
use strnn_mpc::error::require;

use super::{
    Operator,
    window::{Attributes, on_planes},
};
use crate::{
    node::{Imported, Node, fits},
    tensor::Tensor,
};

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("Conv", 3, conv)
        .with(&["auto_pad", "dilations", "group", "kernel_shape", "pads", "strides"])
        .note("1-D or 2-D, constant weights"),
    Operator::new("BatchNormalization", 5, batch_normalization)
        .with(&["epsilon", "momentum", "spatial", "training_mode"])
        .outputs(5)
        .note("inference mode, or any mode on constants"),
];

pub(super) fn conv(node: &mut Node) -> Imported {
    let attributes = Attributes::read(node)?;
    let groups = node.int("group")?.unwrap_or(1);
    require!(groups > 0, "attribute group = {groups} must be positive");
    let weights = node.constant(1)?;
    let bias = node.optional_constant(2)?;
    let [filters, channels, kernel @ ..] = &weights.shape[..] else {
        return Err("its weights have too few axes".into());
    };
    require!(kernel.len() <= 2, "only 1-D and 2-D windows are supported, not {kernel:?}");
    require!(
        attributes.kernel.as_ref().is_none_or(|stated| stated == kernel),
        "attribute kernel_shape contradicts its weights {:?}",
        weights.shape
    );
    require!(bias.as_ref().is_none_or(|bias| bias.len() == *filters), "its bias does not fit its {filters} filters");
    require!(weights.len() > 0, "its weights are empty");
    let x = node.input(0)?;
    let shape = node.shape(&x);
    let groups = groups as usize;
    let window = attributes.window(kernel, &shape)?;
    fits!(
        channels.checked_mul(groups) == Some(shape[1]),
        "its weights {:?} with group = {groups} do not fit its input {shape:?}",
        weights.shape
    );
    let bias = bias.map_or(vec![0.0; *filters], |bias| bias.floats().into());
    let conv = Conv { window, groups, filters: *filters };
    let weights = Weights { factors: weights.floats().into(), addends: bias };
    on_planes(node, &x, |node, x| node.weighted(conv, weights, x))
}

/// `momentum` only matters in training.
fn batch_normalization(node: &mut Node) -> Imported {
    let says_training = node.flag("training_mode", false)?;
    // Before opset 14 this alone tells training from inference, whether or not the statistics are read.
    let gives_statistics = node.proto.output.len() > 1;
    if node.is_secret(0) {
        require!(!says_training, "attribute training_mode = 1 is not supported; export the model in eval mode");
        require!(!gives_statistics, "its several outputs mean training mode; export the model in eval mode");
    }
    let epsilon = node.float("epsilon")?.unwrap_or(1e-5);
    let spatial = node.flag("spatial", true)?;
    let gamma = node.constant(1)?.floats().to_vec();
    let beta = node.constant(2)?.floats().to_vec();
    // NFNet and BiT standardise their weights in training mode, even when they are exported for inference.
    let [mean, variance] = match says_training || gives_statistics {
        true => channel_statistics(&node.constant(0)?)?,
        false => [node.constant(3)?, node.constant(4)?].map(|list| list.floats().to_vec()),
    };
    let x = node.input(0)?;
    let mut shape: Vec<usize> = node.shape(&x).into_iter().skip(1).collect();
    if spatial || gamma.len() == shape.first().copied().unwrap_or(1) {
        shape.iter_mut().skip(1).for_each(|length| *length = 1);
    }
    let size: usize = shape.iter().product();
    fits!(
        [&gamma, &beta, &mean, &variance].iter().all(|values| values.len() == size),
        "its statistics do not fit its input"
    );
    let scale: Vec<f64> =
        gamma.iter().zip(&variance).map(|(gamma, variance)| gamma / (variance + epsilon).sqrt()).collect();
    let shift = (0..size).map(|at| beta[at] - mean[at] * scale[at]).collect();
    node.affine(&x, &Tensor::doubles(&shape, scale), &Tensor::doubles(&shape, shift))
}

/// The mean and the variance of each channel of a constant.
fn channel_statistics(x: &Tensor) -> Imported<[Vec<f64>; 2]> {
    let &[_, channels, ref rest @ ..] = &x.shape[..] else { return Err("its input has no channels".into()) };
    require!(x.len() > 0, "its input is empty");
    let area = rest.iter().product();
    let values = x.floats();
    let members = |channel: usize| values.chunks(area).skip(channel).step_by(channels).flatten();
    let count = (x.len() / channels) as f64;
    let means: Vec<f64> = (0..channels).map(|channel| members(channel).sum::<f64>() / count).collect();
    let variance = |channel: usize| members(channel).map(|value| (value - means[channel]).powi(2)).sum::<f64>() / count;
    let variances = (0..channels).map(variance).collect();
    Ok([means, variances])
}
