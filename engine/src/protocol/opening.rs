//! The values that one gate reveals in one round.

use serde::{Deserialize, Serialize};

use crate::{
    kernel::{LANES, Vector, pack},
    share::fixed::low_mask,
};

/// What each gate contributes to an opening.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Form {
    /// An additive share modulo 2^bits.
    Ring(u32),
    /// XOR shares of this many bits, held as bit planes.
    Bits(usize),
}

impl Form {
    /// The bytes that one party's shares of a block of `gates` take.
    pub(crate) fn size(self, gates: usize) -> usize {
        match self {
            Self::Ring(bits) => pack::size(gates.div_ceil(LANES), bits),
            Self::Bits(planes) => pack::size(planes, self.bits(gates)),
        }
    }

    /// The meaningful bits of each lane in a block of `gates`.
    fn bits(self, gates: usize) -> u32 {
        match self {
            Self::Ring(bits) => bits,
            Self::Bits(_) => gates.div_ceil(LANES) as u32,
        }
    }
}

/// Shares on their way to being opened, block by block; after the round, the opened values.
/// Bits above the form's are arbitrary, and differ between parties.
pub(crate) struct Opening {
    pub(crate) form: Form,
    pub(crate) gates: usize,
    pub(crate) blocks: Vec<Vec<Vector>>,
}

impl Opening {
    pub(super) fn size(&self) -> usize {
        block_sizes(self.gates).map(|gates| self.form.size(gates)).sum()
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        for (block, gates) in self.blocks.iter().zip(block_sizes(self.gates)) {
            pack::pack(block, self.form.bits(gates), out);
        }
    }

    /// Adds in the shares at the front of `bytes`.
    pub(super) fn absorb(&mut self, bytes: &mut &[u8]) {
        for (block, gates) in self.blocks.iter_mut().zip(block_sizes(self.gates)) {
            match self.form {
                Form::Ring(bits) => pack::unpack(bytes, bits, block, |mine, theirs| mine + theirs),
                Form::Bits(_) => pack::unpack(bytes, self.form.bits(gates), block, |mine, theirs| mine ^ theirs),
            }
        }
    }

    /// Takes the opened values at the front of `bytes` in place of the shares.
    pub(super) fn replace(&mut self, bytes: &mut &[u8]) {
        for (block, gates) in self.blocks.iter_mut().zip(block_sizes(self.gates)) {
            pack::unpack(bytes, self.form.bits(gates), block, |_, opened| opened);
        }
    }

    pub(super) fn record(&self, layer: usize) -> Opened {
        let blocks = || self.blocks.iter().zip(block_sizes(self.gates));
        let (bits, values) = match self.form {
            Form::Ring(bits) => {
                let values = blocks().flat_map(|(block, gates)| Vector::values(block, gates));
                (bits, values.map(|value| value & low_mask(bits)).collect())
            }
            Form::Bits(planes) => {
                let bits = |plane: Vector, gates| (0..gates).map(move |at| plane.0[at % LANES] >> (at / LANES) & 1);
                let plane = |plane: usize| blocks().flat_map(move |(block, gates)| bits(block[plane], gates));
                (1, (0..planes).flat_map(plane).collect())
            }
        };
        Opened { layer, bits, values }
    }
}

/// The number of gates in each block of a tensor.
pub(super) fn block_sizes(gates: usize) -> impl Iterator<Item = usize> + Clone {
    (0..gates).step_by(super::BLOCK).map(move |start| super::BLOCK.min(gates - start))
}

/// One opening as every party saw it.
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
