//! XOR shares of (r > c), for a dealt r and a public c, bit-sliced.
//!
//! For each 4-bit chunk of r the dealer shares a thermometer code, whose entry k is (chunk > k). Indexed by c's
//! chunk it gives shares of greater_j and equal_j without a round. Then
//!
//! (r > c) = XOR over j of greater_j · equal_(j+1) ··· equal_top.
//!
//! A round merges up to five chunks: each factor is opened under a one-bit pad, and the products are linear in
//! the dealt products of the pads.

use crate::{
    kernel::Vector,
    protocol::{Party, material::Source, opening::Form},
};

const CHUNK_BITS: usize = 4;
const MOST_PER_GROUP: usize = 5;

/// The circuit for one width: the groups that each round merges, from the low end up.
pub(super) struct Borrow {
    bits: usize,
    levels: Vec<Vec<Group>>,
}

#[derive(Clone, Copy)]
struct Group {
    chunks: usize,
    /// Whether a lower group will ask if this one is equal.
    needs_equal: bool,
}

/// Shares of how a run of r's bits compares with c's.
#[derive(Clone, Copy)]
struct Order {
    greater: Vector,
    equal: Vector,
}

pub(super) struct BorrowBlock {
    thermometers: Vec<Vec<Vector>>,
    levels: Vec<Vec<GroupBlock>>,
}

/// A group's terms each multiply a head by the `equal` bits of the chunks above it, the tail. Tail bits are
/// numbered from the top chunk down, and subsets of them by bit mask, so a shorter tail is a prefix of a longer.
struct GroupBlock {
    /// The pads of the tail bits, then those of the heads.
    pads: Vec<Vector>,
    /// The product of each subset of two or more tail pads.
    tail_products: Vec<Vector>,
    /// For each head, its pad times the product of each non-empty subset of its tail's pads.
    head_products: Vec<Vec<Vector>>,
}

impl BorrowBlock {
    /// Its parts are short and scattered, so the processor does not see them coming.
    fn prefetch(&self) {
        let groups = self
            .levels
            .iter()
            .flatten()
            .flat_map(|group| group.head_products.iter().chain([&group.pads, &group.tail_products]));
        for rows in self.thermometers.iter().chain(groups) {
            (0..rows.len()).for_each(|row| Vector::prefetch(rows, row));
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
        let subsets: Vec<Vector> = source.dealer_only(|_| {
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
            source.derived_bits((1 << self.tail()) - self.chunks, |_| subsets[several.next().unwrap_or(0)]);
        let head = |(head, tail): (usize, usize)| {
            source.derived_bits((1 << tail) - 1, |subset| pads[self.tail() + head] & subsets[subset + 1])
        };
        GroupBlock { head_products: self.heads().enumerate().map(head).collect(), tail_products, pads }
    }

    fn pad(self, block: &GroupBlock, orders: &[Order], out: &mut Vec<Vector>) {
        let tail = orders[1..].iter().rev().map(|order| order.equal);
        let heads = orders[..self.tail()].iter().rev().map(|order| order.greater);
        let factors = tail.chain(heads).chain(self.needs_equal.then_some(orders[0].equal));
        out.extend(factors.zip(&block.pads).map(|(factor, &pad)| factor ^ pad));
    }

    fn merge(self, block: &GroupBlock, top: Order, opened: &[Vector], ones: Vector) -> Order {
        let mut tail_shares = [ones; 1 << (MOST_PER_GROUP - 1)];
        let mut several = block.tail_products.iter();
        for (subset, share) in tail_shares.iter_mut().enumerate().take(1 << self.tail()).skip(1) {
            let single = subset.is_power_of_two().then(|| &block.pads[subset.trailing_zeros() as usize]);
            *share = *single.or_else(|| several.next()).unwrap_or(&Vector::ZERO);
        }
        let mut merged = Order { greater: top.greater, equal: Vector::ZERO };
        for (head, tail) in self.heads().enumerate() {
            // Multiply out (opened ⊕ pad) factor by factor: the head, then the tail from its far end.
            let (at, products) = (self.tail() + head, &block.head_products[head]);
            let mut table = Vector::tabulate(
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
        let (mut chunks, mut levels) = ((bits as usize).div_ceil(CHUNK_BITS), Vec::new());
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
        self.levels.iter().map(|groups| Form::Bits(groups.iter().map(|group| group.opened()).sum()))
    }

    /// Only the dealer has the bit planes of `r`.
    pub(super) fn deal(&self, source: &mut Source, r: &[Vector]) -> BorrowBlock {
        let thermometer = |low: usize| {
            let high = self.bits.min(low + CHUNK_BITS);
            let planes = chunk_planes(r.get(low..high).unwrap_or_default());
            source.derived_bits(
                (1 << (high - low)) - 1,
                #[inline(always)]
                |k| {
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

    /// One plane of shares per block, from the bit planes of c.
    pub(super) async fn run(
        &self,
        party: &Party,
        gates: usize,
        blocks: &[BorrowBlock],
        c: &[Vec<Vector>],
    ) -> Vec<Vector> {
        let ones = party.ones();
        let look_up = |(index, (block, c)): (usize, (&BorrowBlock, &Vec<Vector>))| {
            blocks.iter().skip(index + 1).take(1).for_each(BorrowBlock::prefetch);
            let chunks = block.thermometers.iter().zip(c[..self.bits].chunks(CHUNK_BITS));
            chunks.map(|(thermometer, c)| look_up(thermometer, c, ones)).collect()
        };
        let mut orders: Vec<Vec<Order>> = blocks.iter().zip(c).enumerate().map(look_up).collect();
        for ((level, groups), form) in self.levels.iter().enumerate().zip(self.rounds()) {
            let pad = |(block, orders): (&BorrowBlock, &Vec<Order>)| {
                let (mut padded, mut orders) = (Vec::with_capacity(2 * orders.len()), &orders[..]);
                for (group, block) in groups.iter().zip(&block.levels[level]) {
                    group.pad(block, &orders[..group.chunks], &mut padded);
                    orders = &orders[group.chunks..];
                }
                padded
            };
            let opened = party.open(form, gates, blocks.iter().zip(&orders).map(pad).collect()).await;
            for ((block, orders), opened) in blocks.iter().zip(&mut orders).zip(&opened) {
                let (mut chunks, mut planes) = (0, 0);
                let merge = |(group, block): (&Group, &GroupBlock)| {
                    (chunks, planes) = (chunks + group.chunks, planes + group.opened());
                    group.merge(block, orders[chunks - 1], &opened[planes - group.opened()..], ones)
                };
                *orders = groups.iter().zip(&block.levels[level]).map(merge).collect();
            }
        }
        orders.iter().map(|orders| orders[0].greater).collect()
    }
}

/// Reads the entries c − 1 and c of a thermometer code: (chunk ≥ c) and (chunk > c).
fn look_up(thermometer: &[Vector], c: &[Vector], ones: Vector) -> Order {
    let [c0, c1, c2, c3] = chunk_planes(c);
    let (mut below, mut at_least, mut greater) = (ones, Vector::ZERO, Vector::ZERO);
    Vector::for_each(
        1 << c.len(),
        #[inline(always)]
        |k| {
            let differs = |plane: Vector, bit: u32| plane ^ -Vector::splat(k as u64 >> bit & 1);
            let chosen = !(differs(c0, 0) | differs(c1, 1) | differs(c2, 2) | differs(c3, 3));
            let entry = *thermometer.get(k).unwrap_or(&Vector::ZERO);
            (at_least, greater, below) = (at_least ^ (chosen & below), greater ^ (chosen & entry), entry);
        },
    );
    Order { greater, equal: at_least ^ greater }
}

/// The top chunk may be short.
fn chunk_planes(planes: &[Vector]) -> [Vector; CHUNK_BITS] {
    std::array::from_fn(|bit| planes.get(bit).copied().unwrap_or_default())
}
