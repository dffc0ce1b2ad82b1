//! From a model to the sections of its file.

use std::collections::BTreeSet;

use prost::Message;

use super::{CLASS_FEATURE, LAYER_FEATURE, MIXED_BATCH_FEATURE, stored};
use crate::{
    Model, Picture, Port, Reveal,
    format::blob::Number,
    model::Holding,
    plan::{Accuracy, Estimate, Pattern, Softmax},
    protocol::Truncation,
};

/// Appends the sections of `model` to `file`.
pub(in crate::format) fn write(model: &Model, file: &mut Vec<u8>) {
    file.extend(common_part(model));
    // Room for the checksum is reserved too, so that no copy of a seed is left behind when the file grows.
    match model.holding() {
        Holding::Whole(network) => {
            let blobs = network.weights().iter().flat_map(|weights| [&weights.factors, &weights.addends]);
            let blobs: Vec<(Number, &Vec<f64>)> = blobs.map(|values| (Number::narrowest(values), values)).collect();
            let length: usize = blobs.iter().map(|(number, values)| number.bytes() * values.len()).sum();
            file.reserve(length + 64);
            file.extend((length as u64).to_le_bytes());
            blobs.into_iter().for_each(|(number, values)| number.write(values, file));
        }
        Holding::Share(share) => {
            let holder = stored::Holder {
                party: share.party.map(|party| party as u64),
                seeds: share.seeds.iter().map(|seed| &seed.bytes()[..]).collect::<Vec<_>>().concat(),
            };
            let masked: &[u8] = bytemuck::cast_slice(&share.masked);
            file.reserve(holder.encoded_len() + masked.len() + 64);
            section(&holder, file);
            file.extend((masked.len() as u64).to_le_bytes());
            file.extend(masked);
        }
    }
}

/// The features and the metadata.
pub(in crate::format) fn common_part(model: &Model) -> Vec<u8> {
    let kinds: BTreeSet<&str> = model.plan().graph().nodes().iter().map(|node| node.op.name()).collect();
    let mut required: Vec<String> = kinds.into_iter().map(|kind| format!("{LAYER_FEATURE}{kind}")).collect();
    required.extend((model.manifest().interface().reveal == Reveal::Class).then(|| CLASS_FEATURE.into()));
    required.extend(model.plan().decisions().interface.mixes_batch.then(|| MIXED_BATCH_FEATURE.into()));
    let mut bytes = Vec::new();
    section(&stored::Features { required }, &mut bytes);
    section(&metadata(model), &mut bytes);
    bytes
}

fn section(message: &impl Message, file: &mut Vec<u8>) {
    file.extend((message.encoded_len() as u64).to_le_bytes());
    message.encode(file).expect("a vector grows as needed");
}

fn metadata(model: &Model) -> stored::Metadata {
    let graph = model.plan().graph();
    let decisions = model.plan().decisions();
    let interface = &decisions.interface;
    let output = |index: usize| stored::Output {
        port: port(&interface.outputs()[index]),
        layer: graph.outputs()[index] as u64,
        softmax: interface.softmaxes()[index].map(|Softmax { length, stride, logarithm }| stored::Softmax {
            length: length as u64,
            stride: stride as u64,
            logarithm,
        }),
    };
    stored::Metadata {
        inputs: interface.inputs().iter().map(port).collect(),
        outputs: (0..graph.outputs().len()).map(output).collect(),
        layers: (0..graph.nodes().len()).map(|index| layer(model, index)).collect(),
        calibrated: decisions.calibrated,
        picture: interface.picture.as_ref().map(picture),
        mixes_batch: interface.mixes_batch,
        labels: interface.labels.clone(),
        reveals_class: interface.reveal == Reveal::Class,
        accuracy: accuracy(decisions.accuracy.clone()),
        sharing: match model.holding() {
            Holding::Whole(_) => None,
            Holding::Share(share) => {
                Some(stored::Sharing { id: share.sharing.id.to_vec(), parties: share.sharing.parties as u64 })
            }
        },
    }
}

fn layer(model: &Model, index: usize) -> stored::Layer {
    let node = &model.plan().graph().nodes()[index];
    let format = &model.plan().decisions().formats[index];
    let (kind, parameters) = node.op.store();
    let truncation = |&Truncation { shift, width, guard }| stored::Truncation { shift, width, guard };
    let mut layer = stored::Layer {
        name: node.label.name.clone(),
        kind,
        parameters: numbers(&parameters),
        inputs: numbers(&node.inputs),
        scale: format.scale,
        range: format.range,
        truncations: format.truncations.iter().map(truncation).collect(),
        origin: node.label.origin.number as u64,
        origin_operator: node.label.origin.operator.clone(),
        ..stored::Layer::default()
    };
    match model.holding() {
        Holding::Whole(network) if node.has_weights() => {
            layer.factor_type = Number::narrowest(&network.weights()[index].factors) as u32;
            layer.addend_type = Number::narrowest(&network.weights()[index].addends) as u32;
        }
        Holding::Whole(_) => {}
        Holding::Share(share) => layer.public_factor = share.sharing.public_factors[index],
    }
    layer
}

fn accuracy(Accuracy { input_exponents, dropped_bits, tolerance, estimates, growth }: Accuracy) -> stored::Accuracy {
    let exponents = |Pattern { run, slots }| stored::Exponents { run: run as u64, slots };
    let estimate = |Estimate { inputs, errors }| stored::Estimate { inputs, errors };
    stored::Accuracy {
        input_exponents: input_exponents.into_iter().map(exponents).collect(),
        dropped_bits,
        tolerance,
        estimates: estimates.into_iter().map(estimate).collect(),
        growth,
    }
}

fn port(port: &Port) -> stored::Port {
    stored::Port {
        name: port.name.clone(),
        shape: numbers(&port.shape),
        batch_axis: port.batch_axis.clone(),
        element: port.element.clone(),
    }
}

fn picture(picture: &Picture) -> stored::Picture {
    stored::Picture {
        height: picture.height as u64,
        width: picture.width as u64,
        channels: picture.channels as u64,
        channels_last: picture.channels_last,
        scale: picture.scale,
        mean: picture.mean.clone(),
        std: picture.std.clone(),
        invert_light_background: picture.invert_light_background,
    }
}

fn numbers(values: &[usize]) -> Vec<u64> {
    values.iter().map(|&value| value as u64).collect()
}
