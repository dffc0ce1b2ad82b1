//! The comparison inside ReLU: it computes XOR shares of (r > c), for a dealt r and a public c, on bit planes.
//!
//! For each 4-bit chunk of r the dealer shares a thermometer code, whose entry k is (chunk > k). Indexed by c's
//! chunk it gives shares of greater_j and equal_j without a round. Then
//!
//! (r > c) = XOR over j of greater_j · equal_(j+1) ··· equal_top.
//!
//! Each round merges [groups](super::group) of chunks, and a last one opens the result under a pad.

use super::group::{Comparison, Group, MOST_PER_GROUP};
use crate::{
    kernel::{Vector, bit_planes, tabulate},
    protocol::{
        GateError, Party,
        opening::{Form, Opening},
        packed::Packed,
        recipe::Source,
        value::{BitShare, Public, Share},
    },
};

const CHUNK_BITS: usize = 4;
/// The number of entries in a whole chunk's code. One more would always be zero.
const ENTRIES: usize = (1 << CHUNK_BITS) - 1;

/// The circuit for one width: the groups that each round merges, from the low end up.
#[derive(PartialEq)]
pub(in crate::protocol) struct Borrow {
    bits: usize,
    /// The number of entries in each chunk's code. The top chunk may be short.
    codes: Vec<usize>,
    levels: Vec<Vec<Group>>,
}

impl Borrow {
    pub(in crate::protocol) fn new(bits: u32) -> Self {
        let mut chunks = (bits as usize).div_ceil(CHUNK_BITS);
        let mut levels = Vec::new();
        while chunks > 1 {
            // A group's material doubles with each chunk, so two rounds share the work evenly.
            let groups = if chunks <= MOST_PER_GROUP { 1 } else { chunks.isqrt().max(chunks.div_ceil(4)).max(3) };
            let group = |index| Group::new((chunks + groups - 1 - index) / groups, index > 0);
            levels.push((0..groups).map(group).collect());
            chunks = groups;
        }
        let bits = bits as usize;
        let codes = (0..bits).step_by(CHUNK_BITS).map(|low| (1 << CHUNK_BITS.min(bits - low)) - 1).collect();
        Self { bits, codes, levels }
    }

    pub(in crate::protocol) fn rounds(&self) -> impl Iterator<Item = Form> {
        (0..=self.levels.len()).map(|level| self.form(level))
    }

    /// What the round of `level` opens. After the last level that is the result.
    fn form(&self, level: usize) -> Form {
        Form::Bits(self.levels.get(level).map_or(1, |groups| groups.iter().map(Group::opened).sum()))
    }

    /// Deals the material of one block for the mask `r`, in the sequence in which [`run`](Self::run) expands it.
    /// Returns the pad of the result.
    pub(in crate::protocol) fn deal(&self, source: &mut Source, r: &[Share]) -> Vec<BitShare> {
        let pad = source.random_bits(1);
        let planes = source.dealer_only(|dealer, _| self.planes(dealer.secrets(r)));
        self.deal_codes(source, &planes);
        for group in self.levels.iter().flatten() {
            let pads = group.deal_pads(source);
            group.deal_products(source, &pads);
        }
        pad
    }

    /// The bit planes of a block's `rows`, filled up with zeros to whole chunks.
    fn planes(&self, rows: &[Vector]) -> Vec<Vector> {
        let mut planes = bit_planes(rows, self.bits as u32);
        planes.resize(self.codes.len() * CHUNK_BITS, Vector::ZERO);
        planes
    }

    /// Deals the thermometer code of each chunk. Only the dealer has the planes of `r`.
    fn deal_codes(&self, source: &mut Source, r: &[Vector]) -> Vec<BitShare> {
        source.derived_bits(
            &self.codes,
            #[inline(always)]
            |_, entry| {
                let k = (entry % ENTRIES) as u64;
                let mut greater = Vector::ZERO;
                for (bit, &plane) in r[entry / ENTRIES * CHUNK_BITS..][..CHUNK_BITS].iter().enumerate() {
                    greater = (-Vector::splat(k >> bit & 1)).select(greater & plane, greater | plane);
                }
                greater
            },
        )
    }

    /// Opens (r > c) under its pad, for the low bits of the opened `c`. It spends that part of each of `blocks`.
    pub(in crate::protocol) async fn run(
        &self,
        party: &Party,
        blocks: &mut [Packed],
        c: &Opening,
    ) -> Result<Opening, GateError> {
        self.run_on(party, blocks, c.gates(), |index| c.unpack_block(index)).await
    }

    /// Likewise for so many `gates`, where `c` gives the public values of each block.
    ///
    /// Between rounds it keeps only the result's pad and whether the top chunk of each group is greater.
    pub(in crate::protocol) async fn run_on(
        &self,
        party: &Party,
        blocks: &mut [Packed],
        gates: usize,
        c: impl Fn(usize) -> Vec<Public>,
    ) -> Result<Opening, GateError> {
        let ones = party.constant_bits(!Public::ZERO);
        let mut pads = Vec::with_capacity(blocks.len());
        let mut tops = Vec::with_capacity(blocks.len() * self.levels.first().map_or(0, Vec::len));
        let first = |index: usize| {
            let codes = blocks[index].expand(|source| {
                pads.extend(source.random_bits(1));
                self.deal_codes(source, &[])
            });
            let chunks = look_up(&codes, &self.planes(bytemuck::cast_slice(&c(index))), &ones);
            self.contribute(0, &blocks[index], &chunks, &pads[index], &mut tops)
        };
        let mut opened = party.open_blocks(self.form(0), gates, first).await?;
        for (level, groups) in self.levels.iter().enumerate() {
            let last_tops = std::mem::take(&mut tops);
            let next = |index: usize| {
                let tops_of_block = &last_tops[index * groups.len()..];
                let opened = opened.unpack_block(index);
                let chunks = blocks[index].expand(|source| merge(groups, source, tops_of_block, &opened, &ones));
                self.contribute(level + 1, &blocks[index], &chunks, &pads[index], &mut tops)
            };
            opened = party.open_blocks(self.form(level + 1), gates, next).await?;
        }
        Ok(opened)
    }

    /// The planes that one block contributes to the round of `level`. It adds what the merge will need to `tops`.
    fn contribute(
        &self,
        level: usize,
        block: &Packed,
        mut chunks: &[Comparison],
        pad: &BitShare,
        tops: &mut Vec<BitShare>,
    ) -> Vec<BitShare> {
        let Some(groups) = self.levels.get(level) else { return vec![chunks[0].greater ^ *pad] };
        let mut padded = Vec::with_capacity(2 * chunks.len());
        block.peek(|source| {
            for group in groups {
                let chunks = chunks.split_off(..group.chunks).unwrap_or_default();
                let mut planes = group.deal_pads(source);
                source.pass_over(|source| group.deal_products(source, &[]));
                group.pad(&mut planes, chunks);
                padded.append(&mut planes);
                tops.push(chunks[group.chunks - 1].greater);
            }
        });
        padded
    }
}

/// The comparison of each of `groups` in one block, after their round.
fn merge(
    groups: &[Group],
    source: &mut Source,
    tops: &[BitShare],
    mut opened: &[Public],
    ones: &BitShare,
) -> Vec<Comparison> {
    let merge = |(group, top): (&Group, _)| {
        group.merge(source, top, opened.split_off(..group.opened()).unwrap_or_default(), ones)
    };
    groups.iter().zip(tops).map(merge).collect()
}

/// Reads the entries c − 1 and c of each chunk's thermometer code: (chunk ≥ c) and (chunk > c).
fn look_up(codes: &[BitShare], c: &[Vector], ones: &BitShare) -> Vec<Comparison> {
    let c: &[[Public; CHUNK_BITS]] = bytemuck::cast_slice(c);
    let entries = tabulate(
        2 * c.len(),
        #[inline(always)]
        |index| {
            let [c0, c1, c2, c3] = &c[index / 2];
            let code = &codes[index / 2 * ENTRIES..];
            let code = &code[..ENTRIES.min(code.len())];
            let entry = |k: usize| match k.checked_sub(index % 2) {
                Some(k) => code.get(k).unwrap_or(&BitShare::ZERO),
                None => ones,
            };
            choose(
                [c2, c3],
                #[inline(always)]
                |high| {
                    choose(
                        [c0, c1],
                        #[inline(always)]
                        |low| *entry(4 * high + low),
                    )
                },
            )
        },
    );
    tabulate(
        c.len(),
        #[inline(always)]
        |chunk| Comparison { greater: entries[2 * chunk], equal: entries[2 * chunk] ^ entries[2 * chunk + 1] },
    )
}

/// For each gate, the one of four `options` that its two public bits name.
#[inline(always)]
fn choose([low, high]: [&Public; 2], options: impl Fn(usize) -> BitShare) -> BitShare {
    high.select_bits(low.select_bits(options(3), options(2)), low.select_bits(options(1), options(0)))
}
