//! A planned model, ready for a party to serve.

use std::{
    fmt,
    path::Path,
    sync::{Arc, OnceLock},
};

use sha2::{Digest as _, Sha256};

use super::{
    Interface, Layer, Manifest,
    budget::Format,
    file,
    manifest::{MAX_SCALE, check_tensor},
    secret::{Share, has_secret_factors, look_up, places},
};
use crate::{
    Error, Protocol, Result,
    error::require,
    files,
    graph::{Graph, Linear, Node, Op, Plain},
    protocol::{Gate, Kind, OfflineMap, Order, SIGMOID_INTEGER_BITS, SIGMOID_SCALE},
    share::fixed,
};

/// The SHA-256 of a model's file, or of what its share files have in common. By it parties know that they hold the same.
pub(crate) type Digest = [u8; 32];

/// A model's weights, or one holder's share of them, and its fixed-point plan. Make one with a [`Converter`](crate::Converter).
pub struct Model {
    pub(crate) graph: Graph,
    pub(super) formats: Vec<Format>,
    pub(crate) linear: Vec<Option<Linear<u64>>>,
    pub(super) share: Option<Share>,
    offline_maps: Vec<Option<OfflineMap>>,
    manifest: Arc<Manifest>,
    plain: OnceLock<Plain>,
    digest: OnceLock<Digest>,
}

impl Model {
    /// Reads a `.strnn` file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::from_bytes(&files::read(path, file::MAX_BYTES)?)
            .map_err(|error| Error::InvalidModel(format!("{}: {error}", path.display())))
    }

    /// Reads the contents of a `.strnn` file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        file::decode(bytes).map_err(Error::InvalidModel)
    }

    /// Whether `path` begins as a `.strnn` file does.
    pub fn is_model_file(path: impl AsRef<Path>) -> bool {
        file::has_magic(path.as_ref())
    }

    /// Writes a `.strnn` file, wholly or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        files::write(
            path.as_ref(),
            &self.to_bytes(),
            if self.share.is_some() { files::Access::Owner } else { files::Access::Usual },
        )
    }

    /// The contents of its `.strnn` file.
    pub fn to_bytes(&self) -> Vec<u8> {
        file::encode(self)
    }

    /// The public part.
    pub fn manifest(&self) -> &Arc<Manifest> {
        &self.manifest
    }

    /// The float model's output for one input, computed here without any privacy.
    pub fn evaluate_plain(&self, input: &[f64]) -> Result<Vec<f64>> {
        self.check_whole()?;
        let interface = self.manifest.interface();
        check_tensor(interface, input)?;
        Ok(interface.finish(self.plain().evaluate(&self.graph, input).pop().unwrap_or_default()))
    }

    pub(super) fn plain(&self) -> &Plain {
        self.plain.get_or_init(|| Plain::new(&self.graph))
    }

    pub(crate) fn digest(&self) -> Digest {
        *self.digest.get_or_init(|| Sha256::digest(file::common_part(self)).into())
    }

    /// All the material of a query, in the sequence in which it is dealt.
    pub(crate) fn orders(&self, protocol: Protocol, batch: usize) -> Vec<Order> {
        self.manifest
            .gates()
            .flat_map(|(layer, gate)| gate.orders(protocol, layer, batch, self.offline_maps[layer].clone()))
            .collect()
    }

    /// Checks that the formats fit the graph, derives the manifest and rounds the weights.
    pub(super) fn assemble(
        graph: Graph,
        formats: Vec<Format>,
        interface: Interface,
        calibrated: bool,
        share: Option<Share>,
    ) -> Result<Self, String> {
        require!(formats.len() == graph.nodes().len(), "its plan does not fit its layers");
        let mut layers: Vec<Layer> = Vec::new();
        for (node, format) in graph.nodes().iter().zip(&formats) {
            layers.push(
                layer(node, format, &layers, share.is_some()).map_err(|why| format!("layer {:?}: {why}", node.name))?,
            );
        }
        let mut manifest = Manifest { interface, calibrated, secret_weights: share.is_some(), layers };
        manifest.check()?;
        let rings = trim_rings(&graph, &mut manifest.layers);
        let total = graph.nodes().iter().map(|node| places(&node.op)).map(|(factors, addends)| factors + addends).sum();
        let tables = share.as_ref().map(|share| share.tables(total)).transpose()?;
        let compile = |index: usize, table: Option<&Vec<u64>>| {
            let (node, scale) = (&graph.nodes()[index], formats[index].scale);
            let secret_factors = table.filter(|_| has_secret_factors(&node.op));
            let factor = |input: usize, value| match secret_factors {
                Some(table) => look_up(table, value),
                None => fixed::encode(value, scale - formats[node.inputs[input]].scale),
            };
            let addend = |value| table.map_or_else(|| fixed::encode(value, scale), |table| look_up(table, value));
            // The comparison of `str` reads one bit more, and the planner's simulation the whole value.
            let whole = (fixed::magnitude(formats[index].range) + scale + 1).clamp(0, 64) as u32;
            Linear::new(&graph, node, factor, addend, whole.max(rings[index] + 1))
        };
        let online = |index| match &tables {
            Some(tables) => compile(index, Some(tables.share.as_ref()?)),
            None => compile(index, None),
        };
        let offline = |index: usize| {
            let linear = compile(
                index,
                Some(&tables.as_ref().filter(|_| has_secret_factors(&graph.nodes()[index].op))?.offline),
            )?;
            Some(Arc::new(move |x: &[u64]| linear.apply(&[x], false)) as OfflineMap)
        };
        let (linear, offline_maps) = (0..formats.len()).map(|index| (online(index), offline(index))).unzip();
        let (manifest, plain, digest) = (Arc::new(manifest), OnceLock::new(), OnceLock::new());
        Ok(Self { graph, formats, linear, share, offline_maps, manifest, plain, digest })
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Model").field("manifest", &self.manifest).finish_non_exhaustive()
    }
}

fn layer(node: &Node, format: &Format, before: &[Layer], is_shared: bool) -> Result<Layer, String> {
    require!((-MAX_SCALE..=MAX_SCALE).contains(&format.scale), "its scale is out of bounds");
    let scale = i64::from(format.scale);
    let scales: Vec<i64> = node.inputs.iter().map(|&input| before[input].fraction_bits.into()).collect();
    let read: i64 = scales.iter().zip(&format.readings).map(|(scale, by)| scale - i64::from(by.shift)).sum();
    let (kind, consistent) = match (&node.op, &format.readings[..]) {
        (op, []) if is_shared && has_secret_factors(op) => {
            (Some(Kind::Weighted(before[node.inputs[0]].shape.iter().product())), true)
        }
        (Op::Rescale, &[x]) => (Some(Kind::Rescale(x)), scale == read),
        (Op::Relu, &[x]) => (Some(Kind::Relu(x)), scale == read),
        (Op::Sigmoid, &[x]) => (
            Some(Kind::Sigmoid(x)),
            scale == i64::from(SIGMOID_SCALE) && read + i64::from(SIGMOID_INTEGER_BITS) == i64::from(x.width),
        ),
        (Op::Square, &[x]) => (Some(Kind::Square(x)), scale == 2 * read),
        (Op::Mul, &[x, y]) => (Some(Kind::Mul(x, y)), scale == read),
        (Op::MaxPool(_), &[x]) => (Some(Kind::Max(x, node.op.terms())), scale == scales[0]),
        (Op::Input(_) | Op::Conv { .. } | Op::Dense(_) | Op::Affine(_), []) => (None, true),
        (Op::Add | Op::Sub | Op::Concat(_) | Op::SumPool(_) | Op::Reshape(_) | Op::Select(_), []) => {
            (None, scales.iter().max() == Some(&scale))
        }
        _ => (None, false),
    };
    require!(consistent, "its format does not follow from its inputs'");
    Ok(Layer {
        name: node.name.clone(),
        operator: node.op.name().into(),
        shape: node.shape.clone(),
        range: format.range,
        fraction_bits: format.scale,
        gate: kind.map(|kind| Gate { kind, outputs: node.len(), ring: 64 }),
        stage: node.inputs.iter().map(|&input| before[input].stage).max().unwrap_or(0) + usize::from(kind.is_some()),
        work: node.work(),
    })
}

/// Narrows each gate's ring to the bits that later gates read, which is what the dealer's traffic grows with.
/// Returns those bits for every layer.
fn trim_rings(graph: &Graph, layers: &mut [Layer]) -> Vec<u32> {
    let mut needed = vec![1; layers.len()];
    needed[layers.len() - 1] = 64;
    for (index, (node, layer)) in graph.nodes().iter().zip(layers).enumerate().rev() {
        let ring = needed[index];
        for (place, &input) in node.inputs.iter().enumerate() {
            let read = layer.gate.map_or(ring, |gate| match gate.kind {
                Kind::Weighted(_) => ring,
                Kind::Max(by, _) => by.bits_read().max(ring),
                _ => gate.truncations()[place].bits_read(),
            });
            needed[input] = needed[input].max(read);
        }
        if let Some(gate) = &mut layer.gate {
            gate.ring = ring;
        }
    }
    needed
}
