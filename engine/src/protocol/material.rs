//! Correlated randomness: declared once, and read three ways.
//!
//! A [`Recipe`] asks a [`Source`] for random and for derived values. From the dealer's source it gets the secrets,
//! from a party's that party's shares, and from a tally nothing while their size is counted. Every share comes from
//! its party's seed, except that one party, the holder, is sent the correction that makes a derived value come out.

use std::{any::Any, collections::VecDeque, sync::Arc};

use super::{
    BLOCK,
    opening::{Form, block_sizes},
};
use crate::{
    kernel::{LANES, Vector, pack},
    share::{Prg, Wide},
};

/// Gates whose corrections travel together. It bounds what the dealer holds at a time.
const PIECE: usize = 8 * BLOCK;

/// What one kind of gate needs from the dealer, and what it opens.
pub(crate) trait Recipe: Send + Sync {
    /// The material of a block of gates. The protocol takes it back as its own type.
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send>;

    /// What the gate opens, round by round.
    fn rounds(&self) -> Vec<Vec<Form>>;
}

/// Makes the material of one block.
pub(crate) struct Source<'a, 'b> {
    gates: usize,
    role: &'a mut Role<'b>,
}

enum Role<'a> {
    Dealer { parties: &'a mut [Prg], own: &'a mut Prg, holder: usize, corrections: &'a mut Vec<u8> },
    Party { prg: &'a mut Prg, corrections: Option<&'a [u8]> },
    Tally { sent: usize, held: usize },
}

#[derive(Clone, Copy)]
enum Sharing {
    Sum,
    Xor,
    /// Each row holds two elements of the wide ring.
    Wide,
}

impl Sharing {
    fn add(self, total: &mut [Vector], share: &[Vector]) {
        match self {
            Self::Sum => Vector::for_each(total.len(), |row| total[row] = total[row] + share[row]),
            Self::Xor => Vector::for_each(total.len(), |row| total[row] = total[row] ^ share[row]),
            Self::Wide => wide_pairs(total, share).for_each(|(total, share)| *total = *total + *share),
        }
    }

    fn subtract(self, total: &mut [Vector], share: &[Vector]) {
        match self {
            Self::Sum => Vector::for_each(total.len(), |row| total[row] = total[row] - share[row]),
            Self::Xor => self.add(total, share),
            Self::Wide => wide_pairs(total, share).for_each(|(total, share)| *total = *total - *share),
        }
    }
}

fn wide_pairs<'a>(total: &'a mut [Vector], share: &'a [Vector]) -> impl Iterator<Item = (&'a mut Wide, &'a Wide)> {
    bytemuck::cast_slice_mut(total).iter_mut().zip(bytemuck::cast_slice(share))
}

impl Source<'_, '_> {
    pub(super) fn rows(&self) -> usize {
        self.gates.div_ceil(LANES)
    }

    pub(super) fn gates(&self) -> usize {
        self.gates
    }

    /// As [`random`](Self::random), for gates that take more than one element.
    pub(super) fn random_rows(&mut self, rows: usize) -> Vec<Vector> {
        self.draw(Sharing::Sum, rows)
    }

    /// A uniform ring element for each gate.
    pub(super) fn random(&mut self) -> Vec<Vector> {
        self.draw(Sharing::Sum, self.rows())
    }

    /// `planes` uniform bits for each gate.
    pub(super) fn random_bits(&mut self, planes: usize) -> Vec<Vector> {
        self.draw(Sharing::Xor, planes)
    }

    /// Shares of `secret(row)` modulo 2^bits. Only the dealer calls `secret`.
    #[inline(always)]
    pub(super) fn derived(&mut self, bits: u32, secret: impl FnMut(usize) -> Vector) -> Vec<Vector> {
        self.derived_rows(self.rows(), bits, secret)
    }

    #[inline(always)]
    pub(super) fn derived_rows(&mut self, rows: usize, bits: u32, secret: impl FnMut(usize) -> Vector) -> Vec<Vector> {
        let secrets = self.dealer_only(|_| Vector::tabulate(rows, secret));
        self.share(Sharing::Sum, rows, bits, secrets)
    }

    /// Shares of the bit planes `secret(0)` to `secret(planes − 1)`. Only the dealer calls `secret`.
    #[inline(always)]
    pub(super) fn derived_bits(&mut self, planes: usize, secret: impl FnMut(usize) -> Vector) -> Vec<Vector> {
        let secrets = self.dealer_only(|_| Vector::tabulate(planes, secret));
        self.share(Sharing::Xor, planes, self.rows() as u32, secrets)
    }

    /// Shares in the wide ring of the `size` secrets that `draw` makes for each gate. Only the dealer calls `draw`.
    pub(super) fn wide(&mut self, size: usize, mut draw: impl FnMut(&mut Prg) -> Vec<Wide>) -> Vec<Wide> {
        let (count, rows) = (self.gates * size, (self.gates * size).div_ceil(2));
        let secrets = self.dealer_only(|prg| {
            let mut secrets = vec![Vector::ZERO; rows];
            let items = bytemuck::cast_slice_mut(&mut secrets)[..count].chunks_mut(size);
            items.for_each(|item: &mut [Wide]| item.copy_from_slice(&draw(prg)));
            secrets
        });
        bytemuck::cast_slice(&self.share(Sharing::Wide, rows, 64, secrets)).iter().take(count).copied().collect()
    }

    /// Work that only the dealer does, with randomness that no party has. The others get an empty value.
    #[inline(always)]
    pub(super) fn dealer_only<T: Default>(&mut self, work: impl FnOnce(&mut Prg) -> T) -> T {
        match self.role {
            Role::Dealer { own, .. } => work(own),
            _ => T::default(),
        }
    }

    fn draw(&mut self, sharing: Sharing, rows: usize) -> Vec<Vector> {
        match self.role {
            Role::Dealer { parties, .. } => {
                let mut secret = parties[0].words(rows);
                parties[1..].iter_mut().for_each(|prg| sharing.add(&mut secret, &prg.words(rows)));
                secret
            }
            Role::Party { prg, .. } => prg.words(rows),
            Role::Tally { held, .. } => {
                *held += rows * size_of::<Vector>();
                Vec::new()
            }
        }
    }

    fn share(&mut self, sharing: Sharing, rows: usize, bits: u32, secrets: Vec<Vector>) -> Vec<Vector> {
        match self.role {
            Role::Dealer { parties, holder, corrections, .. } => {
                let mut rest = secrets.clone();
                for (_, prg) in parties.iter_mut().enumerate().filter(|(party, _)| party != holder) {
                    sharing.subtract(&mut rest, &prg.words(rows));
                }
                pack::pack(&rest, bits, corrections);
                secrets
            }
            Role::Party { corrections: Some(bytes), .. } => {
                let mut shares = vec![Vector::ZERO; rows];
                pack::unpack(bytes, bits, &mut shares, |_, share| share);
                shares
            }
            Role::Party { corrections: None, .. } => self.draw(sharing, rows),
            Role::Tally { sent, .. } => {
                *sent += pack::size(rows, bits);
                self.draw(sharing, rows)
            }
        }
    }
}

/// The material of `gates` gates of one kind, for one layer.
#[derive(Clone)]
pub(crate) struct Order {
    pub(crate) layer: usize,
    pub(crate) recipe: Arc<dyn Recipe>,
    pub(crate) gates: usize,
}

impl Order {
    /// The bytes of all corrections.
    pub(crate) fn dealt_bytes(&self) -> usize {
        self.by_block(|gates| self.tally(gates).0)
    }

    /// The bytes that a party holds once it has expanded its shares.
    pub(crate) fn held_bytes(&self) -> usize {
        self.by_block(|gates| self.tally(gates).1)
    }

    /// The bytes of one party's shares in all openings.
    pub(crate) fn opened_bytes(&self) -> usize {
        let forms = self.recipe.rounds().concat();
        self.by_block(|gates| forms.iter().map(|form| form.size(gates)).sum())
    }

    fn by_block(&self, size: impl Fn(usize) -> usize) -> usize {
        let rest = self.gates % BLOCK;
        self.gates / BLOCK * size(BLOCK) + if rest > 0 { size(rest) } else { 0 }
    }

    fn tally(&self, gates: usize) -> (usize, usize) {
        let mut role = Role::Tally { sent: 0, held: 0 };
        self.recipe.deal(&mut Source { gates, role: &mut role });
        let Role::Tally { sent, held } = role else { unreachable!("a source keeps its role") };
        (sent, held)
    }
}

/// A part of an order, and the party that gets its corrections.
pub(crate) struct Piece {
    pub(crate) order: Order,
    pub(crate) holder: usize,
}

/// The pieces of `orders`, in the sequence that the dealer and every party follow. Holders take turns.
pub(crate) fn pieces(orders: Vec<Order>, parties: usize) -> impl Iterator<Item = Piece> + Send {
    let parts = orders.into_iter().flat_map(|order| {
        (0..order.gates)
            .step_by(PIECE)
            .map(move |start| Order { gates: PIECE.min(order.gates - start), ..order.clone() })
    });
    parts.enumerate().map(move |(turn, order)| Piece { order, holder: turn % parties })
}

impl Piece {
    /// The dealer's side: the corrections for the holder.
    pub(crate) fn deal(&self, parties: &mut [Prg], own: &mut Prg) -> Vec<u8> {
        let mut corrections = Vec::with_capacity(self.order.dealt_bytes());
        self.blocks(Role::Dealer { parties, own, holder: self.holder, corrections: &mut corrections }, drop);
        corrections
    }

    /// A party's side. The holder passes its [`Order::dealt_bytes`] of corrections.
    pub(crate) fn expand(&self, prg: &mut Prg, corrections: Option<&[u8]>, into: &mut Material) {
        self.blocks(Role::Party { prg, corrections }, |block| into.0.push_back(block));
    }

    fn blocks(&self, mut role: Role, mut keep: impl FnMut(Box<dyn Any + Send>)) {
        for gates in block_sizes(self.order.gates) {
            keep(self.order.recipe.deal(&mut Source { gates, role: &mut role }));
        }
    }
}

/// A party's unspent material for one layer. It cannot be cloned, and taking removes it.
#[derive(Default)]
pub(crate) struct Material(VecDeque<Box<dyn Any + Send>>);

impl Material {
    /// The next order, which is for `gates` gates.
    pub(super) fn split_off(&mut self, gates: usize) -> Self {
        Self(self.0.drain(..gates.div_ceil(BLOCK)).collect())
    }

    /// The blocks of the next order, which is for `gates` gates.
    pub(super) fn take<Block: 'static>(&mut self, gates: usize) -> Vec<Block> {
        let blocks = self.split_off(gates).0.into_iter();
        blocks.map(|block| *block.downcast().expect("a gate takes its material in the order it declared")).collect()
    }
}
