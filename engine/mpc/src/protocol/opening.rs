//! The values that one gate reveals in one round.

use serde::{Deserialize, Serialize};
use strnn_kernel::{LANES, Long, Vector, append_rows, pack, tabulate};

use super::{
    BLOCK,
    rows::{Blocks, Operand, block_sizes},
    value::{Public, Raw},
};
use crate::share::{Wide, fixed::low_mask};

/// A tile of about this many bytes goes on the wire while the next is computed.
const TILE_BYTES: usize = 256 << 10;

/// What each gate contributes to an opening.
#[derive(Clone, Copy, Debug)]
pub enum Form {
    /// An additive share modulo 2^bits.
    Ring(u32),
    /// XOR shares of this many bits, held as bit planes.
    Bits(usize),
    /// Shares in the wide ring, cut to this many bytes in all.
    Bytes(usize),
    /// This many additive shares modulo 2^bits. It only counts bytes: they are opened as `Ring` or as `Long`.
    Tensor(u32, usize),
    /// An additive share modulo 2^bits, for up to 128 bits. Each row is two vectors.
    Long(u32),
}

impl Form {
    /// The bytes that one party's shares of a block of `gates` take.
    pub fn size(self, gates: usize) -> usize {
        match self {
            Self::Ring(bits) => pack::size(gates.div_ceil(LANES), bits),
            Self::Bits(planes) => pack::size(planes, self.bits(gates)),
            Self::Bytes(bytes) => bytes * gates,
            Self::Tensor(bits, count) => Self::Long(bits).size(count * gates),
            Self::Long(bits) => Long::packed_size(gates.div_ceil(LANES), bits),
        }
    }

    /// The meaningful bits of each lane in a block of `gates`.
    fn bits(self, gates: usize) -> u32 {
        match self {
            Self::Ring(bits) => bits,
            _ => gates.div_ceil(LANES) as u32,
        }
    }

    /// The rows, or the bit planes, of a block of `gates`.
    fn vectors(self, gates: usize) -> usize {
        match self {
            Self::Bits(planes) => planes,
            Self::Long(_) => 2 * gates.div_ceil(LANES),
            Self::Ring(_) | Self::Bytes(_) | Self::Tensor(..) => gates.div_ceil(LANES),
        }
    }

    /// The number of blocks in a whole tile.
    pub(super) fn blocks_per_tile(self) -> usize {
        TILE_BYTES.div_ceil(self.size(BLOCK).max(1))
    }
}

/// Some blocks of an opening in their wire form: one party's shares, and after the round the opened values.
pub struct Tile {
    pub form: Form,
    gates: usize,
    pub(super) bytes: Vec<u8>,
}

impl Tile {
    /// Packs the `blocks` of so many `gates`, if they have the size that the peers expect of `form`.
    pub(super) fn new<T: Raw>(form: Form, gates: usize, mut blocks: impl Iterator<Item = Vec<T>>) -> Option<Self> {
        let mut bytes = Vec::with_capacity(block_sizes(gates).map(|gates| form.size(gates)).sum());
        for gates in block_sizes(gates) {
            let block = blocks.next().filter(|block| block.len() == form.vectors(gates))?;
            match form {
                Form::Long(bits) => Long::pack(bytemuck::cast_slice(&block), bits, &mut bytes),
                _ => pack::pack(bytemuck::cast_slice(&block), form.bits(gates), &mut bytes),
            }
        }
        Some(Self { form, gates, bytes })
    }

    /// The low `bytes` of each of these elements of the wide ring.
    pub(super) fn wide(bytes: usize, values: &[Wide]) -> Self {
        let packed = values.iter().flat_map(|value| &bytemuck::bytes_of(value)[..bytes]);
        Self { form: Form::Bytes(bytes), gates: values.len(), bytes: packed.copied().collect() }
    }

    /// Adds in another party's shares.
    pub(super) fn absorb(&mut self, theirs: &[u8]) {
        match self.form {
            Form::Bits(_) => self.bytes.iter_mut().zip(theirs).for_each(|(mine, theirs)| *mine ^= theirs),
            Form::Bytes(bytes) => {
                for (mine, theirs) in self.bytes.chunks_mut(bytes).zip(theirs.chunks(bytes)) {
                    mine.copy_from_slice(&bytemuck::bytes_of(&(wide(mine) + wide(theirs)))[..bytes]);
                }
            }
            Form::Ring(bits) | Form::Tensor(bits, _) => pack::add(&mut self.bytes, theirs, bits),
            Form::Long(bits) => {
                let mut sums = Vec::with_capacity(self.bytes.len());
                for rows in block_sizes(self.gates).map(|gates| gates.div_ceil(LANES)) {
                    let [mine, theirs] =
                        [&self.bytes, theirs].map(|bytes| Long::unpack(&bytes[sums.len()..], rows, bits));
                    let sum = tabulate(
                        rows,
                        #[inline(always)]
                        |row| mine[row] + theirs[row],
                    );
                    Long::pack(&sum, bits, &mut sums);
                }
                self.bytes = sums;
            }
        }
    }

    /// Adds `error` to one share of the first block, as a party that cheats would. Planes have a word at each `place`.
    #[cfg(any(test, feature = "testing"))]
    pub fn alter(&mut self, place: usize, error: u128) {
        let mut block = vec![Public::ZERO; self.form.vectors(self.gates.min(BLOCK))];
        let [row, lane] = [place / LANES, place % LANES];
        if let Form::Long(_) = self.form {
            block[2 * row].0.0[lane] = error as u64;
            block[2 * row + 1].0.0[lane] = (error >> 64) as u64;
        } else {
            block[row].0.0[lane] = error as u64;
        }
        let mut errors = Self::new(self.form, self.gates.min(BLOCK), [block].into_iter()).unwrap().bytes;
        errors.resize(self.bytes.len(), 0);
        self.absorb(&errors);
    }
}

/// The element of the wide ring that has these low `bytes`.
fn wide(bytes: &[u8]) -> Wide {
    let mut value = Wide::ZERO;
    bytemuck::bytes_of_mut(&mut value)[..bytes.len()].copy_from_slice(bytes);
    value
}

/// What one gate opened in one round. It stays packed, and its unpacked bits above the form's are arbitrary.
pub(super) struct Opening {
    pub(super) form: Form,
    pub(super) tiles: Vec<Tile>,
}

impl Opening {
    pub(super) fn gates(&self) -> usize {
        self.tiles.iter().map(|tile| tile.gates).sum()
    }

    /// The rows, or the bit planes, of block `index`.
    pub(super) fn unpack_block(&self, index: usize) -> Vec<Public> {
        let (rows, count) = self.packed(index);
        tabulate(
            count,
            #[inline(always)]
            move |row| Public(rows.get(row)),
        )
    }

    #[inline(always)]
    fn packed(&self, index: usize) -> (pack::Rows<'_>, usize) {
        let form = self.form;
        let tile = &self.tiles[index / form.blocks_per_tile()];
        let index = index % form.blocks_per_tile();
        let gates = BLOCK.min(tile.gates - index * BLOCK);
        let count = form.vectors(gates);
        (pack::Rows::take(&mut &tile.bytes[index * form.size(BLOCK)..], count, form.bits(gates)), count)
    }

    /// The rows of block `index`, which were opened in so many `bits` of Z_2^128.
    pub(super) fn unpack_long(&self, index: usize, bits: u32) -> Vec<Long> {
        let tile = &self.tiles[index / self.form.blocks_per_tile()];
        let index = index % self.form.blocks_per_tile();
        let rows = BLOCK.min(tile.gates - index * BLOCK).div_ceil(LANES);
        Long::unpack(&tile.bytes[index * self.form.size(BLOCK)..], rows, bits)
    }

    /// Every block.
    pub(super) fn unpack(&self) -> Blocks<Public> {
        let gates = self.gates();
        Blocks { gates, blocks: (0..gates.div_ceil(BLOCK)).map(|index| self.unpack_block(index)).collect() }
    }

    /// The ring element of each gate.
    pub(super) fn values(&self) -> Vec<u64> {
        let gates = self.gates();
        let mut values = Vec::with_capacity(gates.next_multiple_of(LANES));
        for (index, size) in block_sizes(gates).enumerate() {
            let (rows, _) = self.packed(index);
            append_rows(
                &mut values,
                size,
                #[inline(always)]
                move |row| rows.get(row),
            );
        }
        values
    }

    /// The elements of the wide ring, which were opened in this many `bytes`.
    pub(super) fn wides(&self, bytes: usize) -> Vec<Wide> {
        self.tiles.iter().flat_map(|tile| tile.bytes.chunks(bytes)).map(wide).collect()
    }

    /// The opened values, for a transcript.
    pub(super) fn record(&self, layer: usize) -> Vec<Opened> {
        match self.form {
            Form::Ring(bits) | Form::Tensor(bits, _) => {
                let values = self.values().into_iter().map(|value| value & low_mask(bits)).collect();
                vec![Opened { layer, bits, values }]
            }
            Form::Bits(planes) => {
                let Blocks { gates, blocks } = self.unpack();
                let bits = |plane: Vector, gates| (0..gates).map(move |at| plane.0[at % LANES] >> (at / LANES) & 1);
                let plane = |plane: usize| {
                    blocks.iter().zip(block_sizes(gates)).flat_map(move |(block, gates)| bits(block[plane].0, gates))
                };
                vec![Opened { layer, bits: 1, values: (0..planes).flat_map(plane).collect() }]
            }
            Form::Long(bits) => {
                let rows: Vec<Long> =
                    (0..self.gates().div_ceil(BLOCK)).flat_map(|index| self.unpack_long(index, bits)).collect();
                let word = |low: u32| Opened {
                    layer,
                    bits: 64.min(bits - low),
                    values: rows.iter().flat_map(|row| row.word_at(low).0).take(self.gates()).collect(),
                };
                (0..bits).step_by(64).map(word).collect()
            }
            Form::Bytes(bytes) => {
                let bits = 8 * bytes as u32;
                let values = self.wides(bytes);
                let word = |low: u32| Opened {
                    layer,
                    bits: 64.min(bits - low),
                    values: values.iter().map(|&value| (value >> low).word()).collect(),
                };
                (0..bits).step_by(64).map(word).collect()
            }
        }
    }
}

impl Operand for &Opening {
    type Row = Public;

    #[inline(always)]
    fn block(self, index: usize) -> impl Fn(usize) -> Public {
        let (rows, _) = self.packed(index);
        #[inline(always)]
        move |row| Public(rows.get(row))
    }
}

/// One opening as every party saw it. One of more than 64 bits is several of these, the lowest bits first.
#[derive(Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Opened {
    /// The layer that opened it, as an index into `Manifest::layers`.
    pub layer: usize,
    /// Each value is below 2^bits.
    pub bits: u32,
    /// The values, input after input. An opening of several bits per gate lists each bit's for all gates in turn.
    pub values: Vec<u64>,
}

#[cfg(feature = "testing")]
impl Opened {
    /// Whole words that the parties see before the first gate.
    pub fn of_input(values: Vec<u64>) -> Self {
        Self { layer: 0, bits: 64, values }
    }
}
