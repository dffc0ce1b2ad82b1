//! One round of the [comparison](super::borrow), which merges the comparisons of up to five neighbouring chunks.
//!
//! Each factor is opened under a one-bit pad, and the products are linear in the dealt products of the pads. That is a
//! Beaver triple for more than two factors.

use crate::{
    kernel::Vector,
    protocol::{
        recipe::Source,
        value::{BitShare, Public},
    },
};

pub(super) const MOST_PER_GROUP: usize = 5;

/// Neighbouring chunks whose comparisons one round merges into one.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Group {
    pub(super) chunks: usize,
    /// Whether a lower group will ask if this one is equal.
    pub(super) needs_equal: bool,
}

/// Shares of how a run of r's bits compares with c's.
#[derive(Clone, Copy)]
pub(super) struct Comparison {
    pub(super) greater: BitShare,
    pub(super) equal: BitShare,
}

/// The material of one group.
///
/// A group's terms each multiply a head by the `equal` bits of the chunks above it, the tail. Tail bits are
/// numbered from the top chunk down, and subsets of them by bit mask, so a shorter tail is a prefix of a longer.
pub(super) struct GroupBlock {
    /// The pads of the tail bits, then those of the heads.
    pads: Vec<BitShare>,
    /// The product of each subset of two or more tail pads.
    tail_products: Vec<BitShare>,
    /// For each head, its pad times the product of each non-empty subset of its tail's pads.
    head_products: Vec<Vec<BitShare>>,
}

impl Group {
    fn tail(self) -> usize {
        self.chunks - 1
    }

    /// The length of each head's tail: `greater` of each chunk below the top, then `equal` of the lowest.
    fn heads(self) -> impl Iterator<Item = usize> {
        (1..self.chunks).chain(self.needs_equal.then_some(self.tail()))
    }

    pub(super) fn opened(self) -> usize {
        self.tail() + self.heads().count()
    }

    pub(super) fn deal(self, source: &mut Source) -> GroupBlock {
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
    pub(super) fn pad(self, block: &GroupBlock, comparisons: &[Comparison], out: &mut Vec<BitShare>) {
        let tail = comparisons[1..].iter().rev().map(|order| order.equal);
        let heads = comparisons[..self.tail()].iter().rev().map(|order| order.greater);
        let factors = tail.chain(heads).chain(self.needs_equal.then_some(comparisons[0].equal));
        out.extend(factors.zip(&block.pads).map(|(factor, &pad)| factor ^ pad));
    }

    /// Merges the group, given its `opened` factors and the comparison of its `top` chunk.
    pub(super) fn merge(self, block: &GroupBlock, top: Comparison, opened: &[Public], ones: BitShare) -> Comparison {
        let mut tail_shares = [ones; 1 << (MOST_PER_GROUP - 1)];
        let mut several = block.tail_products.iter();
        Vector::for_each(
            (1 << self.tail()) - 1,
            #[inline(always)]
            |before| {
                let subset = before + 1;
                let single = subset.is_power_of_two().then(|| &block.pads[subset.trailing_zeros() as usize]);
                tail_shares[subset] = *single.or_else(|| several.next()).unwrap_or(&BitShare::ZERO);
            },
        );
        let mut merged = Comparison { greater: top.greater, equal: BitShare::ZERO };
        let mut table = [BitShare::ZERO; 1 << (MOST_PER_GROUP - 1)];
        for (head, tail) in self.heads().enumerate() {
            // Multiply out (opened ⊕ pad) factor by factor: the head, then the tail from its far end.
            let at = self.tail() + head;
            let products = &block.head_products[head];
            Vector::for_each(
                1 << tail,
                #[inline(always)]
                |subset| {
                    let with_head = if subset == 0 { &block.pads[at] } else { &products[subset - 1] };
                    table[subset] = *with_head ^ (opened[at] & tail_shares[subset]);
                },
            );
            Vector::for_each(
                (1 << tail) - 1,
                #[inline(always)]
                |done| {
                    let subset = (1 << tail) - 1 - done;
                    let bit = subset.ilog2() as usize;
                    let without = subset ^ (1 << bit);
                    table[without] = table[subset] ^ (opened[bit] & table[without]);
                },
            );
            if head < self.tail() { merged.greater = merged.greater ^ table[0] } else { merged.equal = table[0] }
        }
        merged
    }
}
