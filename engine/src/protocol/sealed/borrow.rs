//! The comparison inside ReLU: it computes XOR shares of (r > c), for a dealt r and a public c, on bit planes.
//!
//! For each 4-bit chunk of r the dealer shares a thermometer code, whose entry k is (chunk > k). Indexed by c's
//! chunk it gives shares of greater_j and equal_j without a round. Then
//!
//! (r > c) = XOR over j of greater_j · equal_(j+1) ··· equal_top.
//!
//! Each round merges [groups](super::group) of chunks, and a last one opens the result under a pad.

use super::group::{Comparison, Group, GroupBlock, MOST_PER_GROUP};
use crate::{
    kernel::{Vector, bit_planes},
    protocol::{
        GateError, Party,
        opening::{Form, Opening},
        packed::Packed,
        recipe::Source,
        value::{BitShare, Public, Share},
    },
};

const CHUNK_BITS: usize = 4;

/// The circuit for one width: the groups that each round merges, from the low end up.
#[derive(PartialEq)]
pub(super) struct Borrow {
    bits: usize,
    levels: Vec<Vec<Group>>,
}

/// What a party keeps of one block from one round to the next.
struct Progress {
    /// The pad of the result.
    pad: BitShare,
    chunks: Vec<Comparison>,
    /// The material of the round that is under way.
    groups: Vec<GroupBlock>,
}

impl Borrow {
    pub(super) fn new(bits: u32) -> Self {
        let mut chunks = (bits as usize).div_ceil(CHUNK_BITS);
        let mut levels = Vec::new();
        while chunks > 1 {
            // A group's material doubles with each chunk, so two rounds share the work evenly.
            let groups = if chunks <= MOST_PER_GROUP { 1 } else { chunks.isqrt().max(chunks.div_ceil(4)).max(3) };
            let group = |index| Group { chunks: (chunks + groups - 1 - index) / groups, needs_equal: index > 0 };
            levels.push((0..groups).map(group).collect());
            chunks = groups;
        }
        Self { bits: bits as usize, levels }
    }

    pub(super) fn rounds(&self) -> impl Iterator<Item = Form> {
        self.levels.iter().map(|groups| Form::Bits(opened_planes(groups))).chain([Form::Bits(1)])
    }

    /// Deals the material of one block for the mask `r`, in the sequence in which [`run`](Self::run) expands it.
    /// Returns the pad of the result.
    pub(super) fn deal(&self, source: &mut Source, r: &[Share]) -> Vec<BitShare> {
        let pad = source.random_bits(1);
        let planes = source.dealer_only(|dealer, _| bit_planes(dealer.secrets(r), self.bits as u32));
        for low in (0..self.bits).step_by(CHUNK_BITS) {
            self.deal_thermometer(source, low, &planes);
        }
        for group in self.levels.iter().flatten() {
            group.deal(source);
        }
        pad
    }

    /// The code of the chunk that begins at bit `low`. Only the dealer has the bit planes of `r`.
    fn deal_thermometer(&self, source: &mut Source, low: usize, r: &[Vector]) -> Vec<BitShare> {
        let high = self.bits.min(low + CHUNK_BITS);
        let planes = chunk_planes(r.get(low..high).unwrap_or_default(), Vector::ZERO);
        source.derived_bits(
            (1 << (high - low)) - 1,
            #[inline(always)]
            |_, k| {
                let mut greater = Vector::ZERO;
                for (bit, plane) in planes.into_iter().enumerate() {
                    greater = (-Vector::splat(k as u64 >> bit & 1)).select(greater & plane, greater | plane);
                }
                greater
            },
        )
    }

    /// Opens (r > c) under its pad, for the low bits of the opened `c`. It spends that part of each of `blocks`.
    pub(super) async fn run(&self, party: &Party, blocks: &mut [Packed], c: &Opening) -> Result<Opening, GateError> {
        let ones = party.constant_bits(!Public::ZERO);
        let mut progress = Vec::with_capacity(blocks.len());
        let first = |index: usize| {
            progress.push(self.compare_chunks(&mut blocks[index], &c.unpack_block(index), ones));
            self.contribute(0, &mut blocks[index], &mut progress[index])
        };
        let mut forms = self.rounds();
        let mut opened = party.open_blocks(forms.next().unwrap_or(Form::Bits(1)), c.gates(), first).await?;
        for ((level, groups), form) in self.levels.iter().enumerate().zip(forms) {
            let next = |index: usize| {
                let progress = &mut progress[index];
                let material = std::mem::take(&mut progress.groups);
                progress.chunks = merge(groups, &material, &progress.chunks, &opened.unpack_block(index), ones);
                self.contribute(level + 1, &mut blocks[index], progress)
            };
            opened = party.open_blocks(form, c.gates(), next).await?;
        }
        Ok(opened)
    }

    /// Compares each chunk of r with that of `c`, for one block.
    fn compare_chunks(&self, block: &mut Packed, c: &[Public], ones: BitShare) -> Progress {
        let planes = Public::planes(c, self.bits as u32);
        block.expand(|source| {
            let pad = source.random_bits(1)[0];
            let lows = (0..self.bits).step_by(CHUNK_BITS);
            let compare = |(low, c)| look_up(&self.deal_thermometer(source, low, &[]), c, ones);
            Progress { pad, chunks: lows.zip(planes.chunks(CHUNK_BITS)).map(compare).collect(), groups: Vec::new() }
        })
    }

    /// The planes that one block contributes to the round of `level`. After the last level that is the result.
    fn contribute(&self, level: usize, block: &mut Packed, progress: &mut Progress) -> Vec<BitShare> {
        let Some(groups) = self.levels.get(level) else { return vec![progress.chunks[0].greater ^ progress.pad] };
        progress.groups = block.expand(|source| groups.iter().map(|group| group.deal(source)).collect());
        pad(groups, &progress.groups, &progress.chunks)
    }
}

/// The number of planes that the round of `groups` opens.
fn opened_planes(groups: &[Group]) -> usize {
    groups.iter().map(|group| group.opened()).sum()
}

/// The planes that one block contributes to the round of `groups`.
fn pad(groups: &[Group], material: &[GroupBlock], mut chunks: &[Comparison]) -> Vec<BitShare> {
    let mut padded = Vec::with_capacity(2 * chunks.len());
    for (group, material) in groups.iter().zip(material) {
        group.pad(material, &chunks[..group.chunks], &mut padded);
        chunks = &chunks[group.chunks..];
    }
    padded
}

/// The comparison of each of `groups` in one block, after their round.
fn merge(
    groups: &[Group],
    material: &[GroupBlock],
    mut chunks: &[Comparison],
    mut opened: &[Public],
    ones: BitShare,
) -> Vec<Comparison> {
    let mut merged = Vec::with_capacity(groups.len());
    for (group, material) in groups.iter().zip(material) {
        merged.push(group.merge(material, chunks[group.chunks - 1], opened, ones));
        chunks = &chunks[group.chunks..];
        opened = &opened[group.opened()..];
    }
    merged
}

/// Reads the entries c − 1 and c of a thermometer code: (chunk ≥ c) and (chunk > c).
fn look_up(thermometer: &[BitShare], c: &[Public], ones: BitShare) -> Comparison {
    let [c0, c1, c2, c3] = chunk_planes(c, Public::ZERO);
    let mut previous = ones;
    let mut at_least = BitShare::ZERO;
    let mut greater = BitShare::ZERO;
    Vector::for_each(
        1 << c.len(),
        #[inline(always)]
        |k| {
            let differs = |plane: Public, bit: u32| plane ^ -Public::splat(k as u64 >> bit & 1);
            let chosen = !(differs(c0, 0) | differs(c1, 1) | differs(c2, 2) | differs(c3, 3));
            let entry = *thermometer.get(k).unwrap_or(&BitShare::ZERO);
            at_least = at_least ^ (chosen & previous);
            greater = greater ^ (chosen & entry);
            previous = entry;
        },
    );
    Comparison { greater, equal: at_least ^ greater }
}

/// The planes of one chunk. The top chunk may be short, and is filled up with `zero`.
fn chunk_planes<T: Copy>(planes: &[T], zero: T) -> [T; CHUNK_BITS] {
    std::array::from_fn(|bit| planes.get(bit).copied().unwrap_or(zero))
}
