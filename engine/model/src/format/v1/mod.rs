//! Version 1 of the model file and the share file, which are only read. They migrate into today's types on load.

mod stored;

use std::sync::Arc;

use sha2::{Digest as _, Sha256};
pub use stored::Interface;
use strnn_kernel::{Axis, Window};
use strnn_mpc::{error::require, protocol::Truncation, share::Seed};
use zeroize::Zeroizing;

use crate::{
    Picture, Port, codec,
    format::{Contents, Digest},
    graph::{Graph, Label, Network, Op, Origin, Select, Weights, kinds},
    interface::Softmax,
    plan::{Accuracy, Decisions, Format, Plan},
    sharing::{HeldShare, Sharing, public_factor},
};

pub(super) fn read_model(body: &[u8]) -> Result<Contents, String> {
    let contents: stored::Contents = codec::decode(body)?;
    let lacking = vec![(0, 0); contents.layers.len()];
    let (graph, weights, decisions) = migrate(contents, &lacking)?;
    let network = Network::new(graph.clone(), weights.into_iter().map(Arc::new).collect())?;
    Ok(Contents::whole(Plan::new(graph, decisions, None)?, &network))
}

pub(super) fn read_share(body: &[u8]) -> Result<(Contents, Digest), String> {
    let (skeleton, share): stored::ShareContents = codec::decode(body)?;
    let seeds = Zeroizing::new(share.seeds);
    let digest = Sha256::digest(codec::encode(&(&skeleton, share.sharing, share.parties)));
    let (contents, lacking) = skeleton;
    require!(lacking.len() == contents.layers.len(), "its shares do not fit its layers");
    let (graph, weights, mut decisions) = migrate(contents, &lacking)?;
    decisions.accuracy.derive_grain(&graph, &decisions.formats);

    let mut public_factors = Vec::new();
    for ((node, kept), (factors, addends)) in graph.nodes().iter().zip(&weights).zip(lacking) {
        let public = public_factor(&node.op, &kept.factors);
        let counts = if public.is_some() { [kept.factors.len(), addends] } else { [factors, addends] };
        require!(
            counts == node.weight_counts && (factors == 0 || public.is_none()),
            "its shares do not fit its layers"
        );
        public_factors.push(public);
    }
    let share = HeldShare {
        sharing: Sharing { id: share.sharing, parties: share.parties, public_factors },
        party: share.party,
        seeds: seeds.iter().map(|&bytes| Seed::stored(bytes)).collect(),
        masked: share.masked.into_flattened().into(),
    };
    Ok((Contents::shared(graph, decisions, share)?, digest.into()))
}

/// The graph, the constants that each layer has, and the plan. `lacking` counts the constants that are secret.
fn migrate(contents: stored::Contents, lacking: &[(usize, usize)]) -> Result<(Graph, Vec<Weights>, Decisions), String> {
    let mut graph = Graph::default();
    let mut all_weights = Vec::new();
    let mut formats = Vec::new();
    for (number, (layer, &(_, secret_addends))) in contents.layers.into_iter().zip(lacking).enumerate() {
        let (op, weights) = migrate_op(layer.op, secret_addends);
        let label = Label { name: layer.name, origin: Origin { number, operator: op.name().into() } };
        graph.push(&label, op, &layer.inputs).map_err(|why| format!("layer {:?}: {why}", label.name))?;
        all_weights.push(weights);
        let truncations = layer.truncations.into_iter().map(|[shift, width, guard]| Truncation { shift, width, guard });
        formats.push(Format::new(layer.scale, layer.range, truncations.collect()));
    }
    graph.set_outputs(formats.len().checked_sub(1).into_iter().collect())?;
    let decisions = Decisions {
        interface: contents.interface.into(),
        calibrated: contents.calibrated,
        formats,
        accuracy: Accuracy::default(),
    };
    Ok((graph, all_weights, decisions))
}

fn migrate_op(op: stored::Op, secret_addends: usize) -> (Op, Weights) {
    let rows = |bias: &[f64]| bias.len().max(secret_addends);
    let bare = |op: Op| (op, Weights::default());
    match op {
        stored::Op::Conv { window, groups, matrix, bias } => {
            let conv = kinds::Conv { window: migrate_window(window), groups, filters: rows(&bias) };
            (conv.into(), Weights { factors: matrix, addends: bias })
        }
        stored::Op::Dense { matrix, bias } => {
            (kinds::Dense { outputs: rows(&bias) }.into(), Weights { factors: matrix, addends: bias })
        }
        stored::Op::Affine { shape, scale, shift } => {
            (kinds::Affine { shape }.into(), Weights { factors: scale, addends: shift })
        }
        stored::Op::Input(shape) => bare(kinds::Input(shape).into()),
        stored::Op::Add => bare(kinds::Add.into()),
        stored::Op::Sub => bare(kinds::Sub.into()),
        stored::Op::SumPool(window) => bare(kinds::SumPool(migrate_window(window)).into()),
        stored::Op::Reshape(shape) => bare(kinds::Reshape(shape).into()),
        stored::Op::Select(axes) => bare(Select(axes).into()),
        stored::Op::Concat(axis) => bare(kinds::Concat { axis }.into()),
        stored::Op::Rescale => bare(kinds::Rescale.into()),
        stored::Op::Square => bare(kinds::Square.into()),
        stored::Op::Mul => bare(kinds::Mul.into()),
        stored::Op::Relu => bare(kinds::Relu.into()),
        stored::Op::MaxPool(window) => bare(kinds::MaxPool(migrate_window(window)).into()),
        stored::Op::Sigmoid => bare(kinds::Sigmoid.into()),
    }
}

fn migrate_window(window: stored::Window) -> Window {
    window.map(|[size, stride, dilation, pad_before, pad_after]| Axis { size, stride, dilation, pad_before, pad_after })
}

impl From<Interface> for crate::Interface {
    fn from(old: Interface) -> Self {
        let port = |stored::Port { name, shape, batch_axis, element }| Port { name, shape, batch_axis, element };
        let softmax =
            old.softmax.map(|stored::Softmax { length, stride, logarithm }| Softmax { length, stride, logarithm });
        let mut interface = Self::new(vec![port(old.input)], vec![port(old.output)], vec![softmax]);
        interface.labels = old.labels;
        interface.picture = old.picture.map(|old| Picture {
            scale: old.scale,
            mean: old.mean,
            std: old.std,
            invert_light_background: old.invert_light_background,
            ..Picture::plain(old.channels, old.height, old.width, old.channels_last)
        });
        interface
    }
}

/// Clients of the first release receive an interface in the layout of its files. It must have one input and one output.
impl From<crate::Interface> for Interface {
    fn from(new: crate::Interface) -> Self {
        let port = |Port { name, shape, batch_axis, element }| stored::Port { name, shape, batch_axis, element };
        let softmax = new.softmaxes()[0];
        Self {
            input: port(new.input),
            output: port(new.output),
            picture: new.picture.map(|new| stored::Picture {
                height: new.height,
                width: new.width,
                channels: new.channels,
                channels_last: new.channels_last,
                scale: new.scale,
                mean: new.mean,
                std: new.std,
                invert_light_background: new.invert_light_background,
            }),
            labels: new.labels,
            softmax: softmax.map(|Softmax { length, stride, logarithm }| stored::Softmax { length, stride, logarithm }),
        }
    }
}
