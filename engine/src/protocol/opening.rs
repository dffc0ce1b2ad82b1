//! The values that one gate reveals in one round.

use std::any::Any;

use serde::{Deserialize, Serialize};

use super::{
    GateError,
    rows::{Blocks, block_sizes},
    value::{Public, Raw},
};
use crate::{
    kernel::{LANES, Vector, pack},
    share::{Wide, fixed::low_mask},
};

/// What each gate contributes to an opening.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Form {
    /// An additive share modulo 2^bits.
    Ring(u32),
    /// XOR shares of this many bits, held as bit planes.
    Bits(usize),
    /// Shares in the wide ring, cut to this many bytes in all.
    Bytes(usize),
    /// This many additive shares modulo 2^bits.
    Tensor(u32, usize),
}

impl Form {
    /// The bytes that one party's shares of a block of `gates` take.
    pub(crate) fn size(self, gates: usize) -> usize {
        match self {
            Self::Ring(bits) => pack::size(gates.div_ceil(LANES), bits),
            Self::Bits(planes) => pack::size(planes, self.bits(gates)),
            Self::Bytes(bytes) => bytes * gates,
            Self::Tensor(bits, count) => Self::Ring(bits).size(count * gates),
        }
    }

    /// The meaningful bits of each lane in a block of `gates`.
    fn bits(self, gates: usize) -> u32 {
        match self {
            Self::Ring(bits) => bits,
            _ => gates.div_ceil(LANES) as u32,
        }
    }
}

/// Shares on their way to being opened; after the round, the opened values.
pub(super) trait Opening: Any + Send {
    /// The bytes of one party's shares.
    fn size(&self) -> usize;
    /// Appends the shares, or the opened values, in their wire form.
    fn encode(&self, out: &mut Vec<u8>);
    /// Adds in the shares at the front of `bytes`.
    fn absorb(&mut self, bytes: &mut &[u8]);
    /// Takes the opened values at the front of `bytes` in place of the shares.
    fn replace(&mut self, bytes: &mut &[u8]);
    /// The opened values, for a transcript.
    fn record(&self, layer: usize) -> Vec<Opened>;
}

/// Ring elements or bit planes, block by block. Bits above the form's are arbitrary, and differ between parties.
pub(super) struct Words {
    form: Form,
    gates: usize,
    blocks: Vec<Vec<Vector>>,
}

impl Words {
    /// Fails unless `shares` has the size that the peers expect of `form`.
    pub(super) fn new<T: Raw>(form: Form, shares: Blocks<T>) -> Result<Self, GateError> {
        let Blocks { gates, blocks } = shares;
        let vectors = |gates: usize| if let Form::Bits(planes) = form { planes } else { gates.div_ceil(LANES) };
        if !blocks.iter().map(Vec::len).eq(block_sizes(gates).map(vectors)) {
            return Err(GateError::new("an opening does not have the size that it declares"));
        }
        Ok(Self { form, gates, blocks: blocks.into_iter().map(bytemuck::cast_vec).collect() })
    }

    /// The opened values, once the round is over.
    pub(super) fn into_public(self) -> Blocks<Public> {
        Blocks { gates: self.gates, blocks: self.blocks.into_iter().map(bytemuck::cast_vec).collect() }
    }
}

impl Opening for Words {
    fn size(&self) -> usize {
        block_sizes(self.gates).map(|gates| self.form.size(gates)).sum()
    }

    fn encode(&self, out: &mut Vec<u8>) {
        for (block, gates) in self.blocks.iter().zip(block_sizes(self.gates)) {
            pack::pack(block, self.form.bits(gates), out);
        }
    }

    fn absorb(&mut self, bytes: &mut &[u8]) {
        for (block, gates) in self.blocks.iter_mut().zip(block_sizes(self.gates)) {
            match self.form {
                Form::Bits(_) => pack::unpack(bytes, self.form.bits(gates), block, |mine, theirs| mine ^ theirs),
                _ => pack::unpack(bytes, self.form.bits(gates), block, |mine, theirs| mine + theirs),
            }
        }
    }

    fn replace(&mut self, bytes: &mut &[u8]) {
        for (block, gates) in self.blocks.iter_mut().zip(block_sizes(self.gates)) {
            pack::unpack(bytes, self.form.bits(gates), block, |_, opened| opened);
        }
    }

    fn record(&self, layer: usize) -> Vec<Opened> {
        let blocks = || self.blocks.iter().zip(block_sizes(self.gates));
        let Form::Bits(planes) = self.form else {
            let bits = self.form.bits(0);
            let values = blocks().flat_map(|(block, gates)| Vector::values(block, gates));
            return vec![Opened { layer, bits, values: values.map(|value| value & low_mask(bits)).collect() }];
        };
        let bits = |plane: Vector, gates| (0..gates).map(move |at| plane.0[at % LANES] >> (at / LANES) & 1);
        let plane = |plane: usize| blocks().flat_map(move |(block, gates)| bits(block[plane], gates));
        vec![Opened { layer, bits: 1, values: (0..planes).flat_map(plane).collect() }]
    }
}

/// Elements of the wide ring, of which the low `bytes` are opened.
pub(super) struct Wides {
    pub(super) bytes: usize,
    pub(super) values: Vec<Wide>,
}

impl Wides {
    fn merge(&mut self, bytes: &mut &[u8], merge: impl Fn(Wide, Wide) -> Wide) {
        let (mine, rest) = bytes.split_at(self.size());
        *bytes = rest;
        for (value, bytes) in self.values.iter_mut().zip(mine.chunks(self.bytes)) {
            let mut other = Wide::ZERO;
            bytemuck::bytes_of_mut(&mut other)[..bytes.len()].copy_from_slice(bytes);
            *value = merge(*value, other).low(8 * self.bytes as u32);
        }
    }
}

impl Opening for Wides {
    fn size(&self) -> usize {
        self.bytes * self.values.len()
    }

    fn encode(&self, out: &mut Vec<u8>) {
        self.values.iter().for_each(|value| out.extend_from_slice(&bytemuck::bytes_of(value)[..self.bytes]));
    }

    fn absorb(&mut self, bytes: &mut &[u8]) {
        self.merge(bytes, |mine, theirs| mine + theirs);
    }

    fn replace(&mut self, bytes: &mut &[u8]) {
        self.merge(bytes, |_, opened| opened);
    }

    fn record(&self, layer: usize) -> Vec<Opened> {
        let bits = 8 * self.bytes as u32;
        let word = |low: u32| Opened {
            layer,
            bits: 64.min(bits - low),
            values: self.values.iter().map(|&value| (value >> low).word()).collect(),
        };
        (0..bits).step_by(64).map(word).collect()
    }
}

/// One opening as every party saw it. One of more than 64 bits is several of these, the lowest bits first.
#[derive(Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Opened {
    /// The layer that opened it, as an index into [`Manifest::layers`](crate::Manifest::layers).
    pub layer: usize,
    /// Each value is below 2^bits.
    pub bits: u32,
    /// The values, input after input. An opening of several bits per gate lists each bit's for all gates in turn.
    pub values: Vec<u64>,
}
