//! The `.strnn` file: a magic number, a version, the contents, and the SHA-256 of all that.
//!
//! It holds the float layers and the planner's decisions, so a later planner never changes a stored model.

use std::{borrow::Cow, io::Read, path::Path};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{
    Interface, Model,
    budget::Format,
    secret::{Share, number, places},
};
use crate::{
    codec,
    error::require,
    files,
    graph::{Graph, MAX_WEIGHTS, Op},
};

pub(super) const MAX_BYTES: usize = (1 << 31) - 1;
const MAGIC: &[u8; 8] = b"\x89STRNN\r\n";
const SHARE_MAGIC: &[u8; 8] = b"\x89STRSH\r\n";
const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Contents<'a> {
    interface: Cow<'a, Interface>,
    calibrated: bool,
    layers: Vec<StoredLayer<'a>>,
}

#[derive(Serialize, Deserialize)]
struct StoredLayer<'a> {
    name: String,
    op: Cow<'a, Op>,
    inputs: Vec<usize>,
    format: Format,
}

/// A share file has these, then its [`Share`]: layers without their secret constants, and how many each lacks.
type Skeleton<'a> = (Contents<'a>, Vec<(usize, usize)>);

pub(super) fn has_magic(path: &Path) -> bool {
    let mut start = [0; MAGIC.len()];
    files::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && [MAGIC, SHARE_MAGIC].contains(&&start)
}

pub(super) fn encode(model: &Model) -> Vec<u8> {
    let (magic, body) = match &model.share {
        None => (MAGIC, codec::encode(&contents(model))),
        Some(share) => (SHARE_MAGIC, codec::encode(&(skeleton(model), share))),
    };
    let mut bytes = [&magic[..], &VERSION.to_le_bytes(), &body].concat();
    bytes.extend(Sha256::digest(&bytes));
    bytes
}

/// What every holder of this model has alike.
pub(super) fn common_part(model: &Model) -> Vec<u8> {
    model
        .share
        .as_ref()
        .map_or_else(|| encode(model), |share| codec::encode(&(skeleton(model), share.sharing, share.parties)))
}

fn contents(model: &Model) -> Contents<'_> {
    let layers = model.graph.nodes().iter().zip(&model.formats).map(|(node, format)| StoredLayer {
        name: node.name.clone(),
        op: Cow::Borrowed(&node.op),
        inputs: node.inputs.clone(),
        format: format.clone(),
    });
    let manifest = model.manifest();
    Contents {
        interface: Cow::Borrowed(manifest.interface()),
        calibrated: manifest.is_calibrated(),
        layers: layers.collect(),
    }
}

fn skeleton(model: &Model) -> Skeleton<'_> {
    let mut contents = contents(model);
    let strip = |layer: &mut StoredLayer| {
        let (factors, addends) = places(&layer.op);
        let constants = layer.op.to_mut().constants_mut().into_iter().flatten().zip([factors, addends]);
        constants.filter(|(_, secret)| *secret > 0).for_each(|(constants, _)| constants.clear());
        (factors, addends)
    };
    let lacking = contents.layers.iter_mut().map(strip).collect();
    (contents, lacking)
}

pub(super) fn decode(bytes: &[u8]) -> Result<Model, String> {
    let damaged = |why: &str| format!("the model file is damaged: {why}; copy or convert it again");
    let rest = bytes.strip_prefix(MAGIC).or(bytes.strip_prefix(SHARE_MAGIC));
    let rest = rest.ok_or("this is not a .strnn model; make one with `strnn convert`")?;
    let (version, rest) = rest.split_first_chunk().ok_or_else(|| damaged("it is truncated"))?;
    let version = u32::from_le_bytes(*version);
    require!(version == VERSION, "the model file has format {version}, and this strnn reads {VERSION}; upgrade strnn");
    let (body, sum) = rest.split_last_chunk::<32>().ok_or_else(|| damaged("it is truncated"))?;
    if Sha256::digest(&bytes[..bytes.len() - sum.len()])[..] != sum[..] {
        return Err(damaged("it is truncated or altered"));
    }
    let model = match bytes.starts_with(MAGIC) {
        true => codec::decode(body).and_then(|contents| assemble(contents, None)),
        false => codec::decode(body).and_then(|(skeleton, share)| assemble(renumbered(skeleton)?, Some(share))),
    };
    model.map_err(|why| damaged(&why))
}

fn renumbered((mut contents, lacking): Skeleton) -> Result<Contents, String> {
    let total =
        lacking.iter().fold(0usize, |total, &(factors, addends)| total.saturating_add(factors).saturating_add(addends));
    require!(total <= MAX_WEIGHTS && lacking.len() == contents.layers.len(), "its weights exceed the limit");
    let mut taken = 0;
    for (layer, lacks) in contents.layers.iter_mut().zip(lacking) {
        number(layer.op.to_mut(), lacks, &mut taken);
        require!(places(&layer.op) == lacks, "its shares do not fit its layers");
    }
    Ok(contents)
}

fn assemble(contents: Contents, share: Option<Share>) -> Result<Model, String> {
    let (mut graph, mut formats) = (Graph::default(), Vec::new());
    for StoredLayer { name, op, inputs, format } in contents.layers {
        graph.push(&name, op.into_owned(), &inputs).map_err(|why| format!("layer {name:?}: {why}"))?;
        formats.push(format);
    }
    Model::assemble(graph, formats, contents.interface.into_owned(), contents.calibrated, share)
}
