//! The `.strnn` file: a magic number, a version, the contents, and the SHA-256 of all that.
//!
//! It holds the float layers and the planner's decisions, so a later planner never changes a stored model.

use std::{borrow::Cow, io::Read, path::Path};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Interface, Model, budget::Format};
use crate::{
    codec,
    error::require,
    files,
    graph::{Graph, Op},
};

pub(super) const MAX_BYTES: usize = (1 << 31) - 1;
const MAGIC: &[u8; 8] = b"\x89STRNN\r\n";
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

pub(super) fn has_magic(path: &Path) -> bool {
    let mut start = [0; MAGIC.len()];
    files::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && &start == MAGIC
}

pub(super) fn encode(model: &Model) -> Vec<u8> {
    let layers = model.graph.nodes().iter().zip(&model.formats).map(|(node, format)| StoredLayer {
        name: node.name.clone(),
        op: Cow::Borrowed(&node.op),
        inputs: node.inputs.clone(),
        format: format.clone(),
    });
    let manifest = model.manifest();
    let interface = Cow::Borrowed(manifest.interface());
    let contents = Contents { interface, calibrated: manifest.is_calibrated(), layers: layers.collect() };
    let mut bytes = [&MAGIC[..], &VERSION.to_le_bytes(), &codec::encode(&contents)].concat();
    bytes.extend(Sha256::digest(&bytes));
    bytes
}

pub(super) fn decode(bytes: &[u8]) -> Result<Model, String> {
    let damaged = |why: &str| format!("the model file is damaged: {why}; copy or convert it again");
    let rest = bytes.strip_prefix(MAGIC).ok_or("this is not a .strnn model; make one with `strnn convert`")?;
    let (version, rest) = rest.split_first_chunk().ok_or_else(|| damaged("it is truncated"))?;
    let version = u32::from_le_bytes(*version);
    require!(version == VERSION, "the model file has format {version}, and this strnn reads {VERSION}; upgrade strnn");
    let (contents, sum) = rest.split_last_chunk::<32>().ok_or_else(|| damaged("it is truncated"))?;
    if Sha256::digest(&bytes[..bytes.len() - sum.len()])[..] != sum[..] {
        return Err(damaged("it is truncated or altered"));
    }
    codec::decode(contents).and_then(assemble).map_err(|why| damaged(&why))
}

fn assemble(contents: Contents) -> Result<Model, String> {
    let (mut graph, mut formats) = (Graph::default(), Vec::new());
    for StoredLayer { name, op, inputs, format } in contents.layers {
        graph.push(&name, op.into_owned(), &inputs).map_err(|why| format!("layer {name:?}: {why}"))?;
        formats.push(format);
    }
    Model::assemble(graph, formats, contents.interface.into_owned(), contents.calibrated)
}
