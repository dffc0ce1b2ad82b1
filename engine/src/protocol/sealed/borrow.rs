//! The comparison inside ReLU: it computes XOR shares of (r > c), for a dealt r and a public c, on bit planes.
//!
//! For each 4-bit chunk of r the dealer shares a thermometer code, whose entry k is (chunk > k). Indexed by c's
//! chunk it gives shares of greater_j and equal_j without a round. Then
//!
//! (r > c) = XOR over j of greater_j · equal_(j+1) ··· equal_top.
//!
//! A round merges up to five chunks: each factor is opened under a one-bit pad, and the products are linear in
//! the dealt products of the pads. That is a Beaver triple for more than two factors.

use crate::{
    kernel::{Vector, prefetch, tabulate},
    protocol::{
        GateError, Party,
        opening::Form,
        recipe::Source,
        rows::Blocks,
        value::{BitShare, Public},
    },
};

const CHUNK_BITS: usize = 4;
const MOST_PER_GROUP: usize = 5;

/// The circuit for one width: the groups that each round merges, from the low end up.
#[derive(PartialEq)]
pub(super) struct Borrow {
    bits: usize,
    levels: Vec<Vec<Group>>,
}

/// Neighbouring chunks whose comparisons one round merges into one.
#[derive(Clone, Copy, PartialEq)]
struct Group {
    chunks: usize,
    /// Whether a lower group will ask if this one is equal.
    needs_equal: bool,
}

/// Shares of how a run of r's bits compares with c's.
#[derive(Clone, Copy)]
struct Comparison {
    greater: BitShare,
    equal: BitShare,
}

/// The material of one block.
pub(super) struct BorrowBlock {
    thermometers: Vec<Vec<BitShare>>,
    levels: Vec<Vec<GroupBlock>>,
}

/// The material of one group.
///
/// A group's terms each multiply a head by the `equal` bits of the chunks above it, the tail. Tail bits are
/// numbered from the top chunk down, and subsets of them by bit mask, so a shorter tail is a prefix of a longer.
struct GroupBlock {
    /// The pads of the tail bits, then those of the heads.
    pads: Vec<BitShare>,
    /// The product of each subset of two or more tail pads.
    tail_products: Vec<BitShare>,
    /// For each head, its pad times the product of each non-empty subset of its tail's pads.
    head_products: Vec<Vec<BitShare>>,
}

impl BorrowBlock {
    /// Brings the block into the cache. Its parts are short and scattered, so the processor does not see them coming.
    fn prefetch(&self) {
        let groups = self
            .levels
            .iter()
            .flatten()
            .flat_map(|group| group.head_products.iter().chain([&group.pads, &group.tail_products]));
        for rows in self.thermometers.iter().chain(groups) {
            (0..rows.len()).for_each(|row| prefetch(rows, row));
        }
    }
}

impl Group {
    fn tail(self) -> usize {
        self.chunks - 1
    }

    /// The length of each head's tail: `greater` of each chunk below the top, then `equal` of the lowest.
    fn heads(self) -> impl Iterator<Item = usize> {
        (1..self.chunks).chain(self.needs_equal.then_some(self.tail()))
    }

    fn opened(self) -> usize {
        self.tail() + self.heads().count()
    }

    fn deal(self, source: &mut Source) -> GroupBlock {
        let pads = source.random_bits(self.opened());
        let subsets: Vec<Vector> = source.dealer_only(|dealer, _| {
            let pads = dealer.secrets(&pads);
            let mut products = vec![!Vector::ZERO; 1 << self.tail()];
            Vector::for_each(
                products.len() - 1,
                #[inline(always)]
                |before| {
                    let subset = before + 1;
                    products[subset] = products[subset & before] & pads[subset.trailing_zeros() as usize];
                },
            );
            products
        });
        let mut several = (1..subsets.len()).filter(|subset| !subset.is_power_of_two());
        let tail_products =
            source.derived_bits((1 << self.tail()) - self.chunks, |_, _| subsets[several.next().unwrap_or(0)]);
        let head = |(head, tail): (usize, usize)| {
            source.derived_bits((1 << tail) - 1, |dealer, subset| {
                dealer.secret(pads[self.tail() + head]) & subsets[subset + 1]
            })
        };
        GroupBlock { head_products: self.heads().enumerate().map(head).collect(), tail_products, pads }
    }

    /// Appends the factors that the round opens, each under its pad.
    fn pad(self, block: &GroupBlock, comparisons: &[Comparison], out: &mut Vec<BitShare>) {
        let tail = comparisons[1..].iter().rev().map(|order| order.equal);
        let heads = comparisons[..self.tail()].iter().rev().map(|order| order.greater);
        let factors = tail.chain(heads).chain(self.needs_equal.then_some(comparisons[0].equal));
        out.extend(factors.zip(&block.pads).map(|(factor, &pad)| factor ^ pad));
    }

    /// Merges the group, given its `opened` factors and the comparison of its `top` chunk.
    fn merge(self, block: &GroupBlock, top: Comparison, opened: &[Public], ones: BitShare) -> Comparison {
        let mut tail_shares = [ones; 1 << (MOST_PER_GROUP - 1)];
        let mut several = block.tail_products.iter();
        for (subset, share) in tail_shares.iter_mut().enumerate().take(1 << self.tail()).skip(1) {
            let single = subset.is_power_of_two().then(|| &block.pads[subset.trailing_zeros() as usize]);
            *share = *single.or_else(|| several.next()).unwrap_or(&BitShare::ZERO);
        }
        let mut merged = Comparison { greater: top.greater, equal: BitShare::ZERO };
        for (head, tail) in self.heads().enumerate() {
            // Multiply out (opened ⊕ pad) factor by factor: the head, then the tail from its far end.
            let at = self.tail() + head;
            let products = &block.head_products[head];
            let mut table = tabulate(
                1 << tail,
                #[inline(always)]
                |subset| {
                    let with_head = if subset == 0 { block.pads[at] } else { products[subset - 1] };
                    with_head ^ (opened[at] & tail_shares[subset])
                },
            );
            for bit in (0..tail).rev() {
                Vector::for_each(
                    1 << bit,
                    #[inline(always)]
                    |subset| {
                        table[subset] = table[subset | 1 << bit] ^ (opened[bit] & table[subset]);
                    },
                );
            }
            if head < self.tail() { merged.greater = merged.greater ^ table[0] } else { merged.equal = table[0] }
        }
        merged
    }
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
        self.levels.iter().map(|groups| Form::Bits(opened_planes(groups)))
    }

    /// Makes the material of one block. Only the dealer has the bit planes of `r`.
    pub(super) fn deal(&self, source: &mut Source, r: &[Vector]) -> BorrowBlock {
        let thermometer = |low: usize| {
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
        };
        let thermometers = (0..self.bits).step_by(CHUNK_BITS).map(thermometer).collect();
        let level = |groups: &Vec<Group>| groups.iter().map(|group| group.deal(source)).collect();
        BorrowBlock { thermometers, levels: self.levels.iter().map(level).collect() }
    }

    /// Computes one plane of shares of (r > c) for each block, from the low bits of the opened `c`.
    pub(super) async fn run(
        &self,
        party: &Party,
        blocks: &[BorrowBlock],
        c: &Blocks<Public>,
    ) -> Result<Vec<BitShare>, GateError> {
        let ones = party.constant_bits(!Public::ZERO);
        let mut comparisons: Vec<Vec<Comparison>> = Vec::with_capacity(blocks.len());
        for (index, (block, c)) in blocks.iter().zip(&c.blocks).enumerate() {
            blocks.get(index + 1).into_iter().for_each(BorrowBlock::prefetch);
            let planes = Public::planes(c, self.bits as u32);
            let chunks = block.thermometers.iter().zip(planes.chunks(CHUNK_BITS));
            comparisons.push(chunks.map(|(thermometer, c)| look_up(thermometer, c, ones)).collect());
        }
        for (level, groups) in self.levels.iter().enumerate() {
            let padded =
                blocks.iter().zip(&comparisons).map(|(block, chunks)| pad(groups, &block.levels[level], chunks));
            let padded = Blocks { gates: c.gates, blocks: padded.collect() };
            let opened = party.open_bits(opened_planes(groups), padded).await?;
            for ((block, chunks), opened) in blocks.iter().zip(&mut comparisons).zip(&opened.blocks) {
                *chunks = merge(groups, &block.levels[level], chunks, opened, ones);
            }
        }
        Ok(comparisons.iter().map(|whole| whole[0].greater).collect())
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
