//! A query's material: how it is ordered, dealt in pieces, kept by a party and spent.

use std::{any::Any, collections::VecDeque, sync::Arc};

use bytes::Bytes;

use super::{
    BLOCK, GateError,
    packed::Packed,
    recipe::{Expansion, Recipe, Role, Source, Tally},
    rows::block_sizes,
};
use crate::share::Prg;

/// The number of gates whose corrections travel together. It bounds what the dealer holds at a time.
const PIECE: usize = 8 * BLOCK;
/// About the bytes that it takes to say where one block's material is.
const BOOKKEEPING: usize = 160;

/// A request to the dealer: the material of `gates` gates of one kind, for one layer.
#[derive(Clone)]
pub struct Order {
    pub layer: usize,
    pub recipe: Arc<dyn Recipe>,
    pub gates: usize,
}

impl Order {
    /// Whether dealing or storing one of its pieces can take as long as a whole layer.
    pub fn is_costly(&self) -> bool {
        self.recipe.expansion() == Expansion::OnArrival
    }

    /// The bytes of all corrections.
    pub fn dealt_bytes(&self) -> usize {
        self.by_block(|gates| self.tally(gates).sent)
    }

    /// The bytes that a party holds once it has expanded its shares.
    pub fn held_bytes(&self) -> usize {
        self.by_block(|gates| self.tally(gates).held)
    }

    /// About the bytes that one of so many `parties` keeps until the gate runs.
    pub fn kept_bytes(&self, parties: usize) -> usize {
        let pieces = self.gates.div_ceil(PIECE).max(1);
        let corrections = self.dealt_bytes() / pieces * pieces.div_ceil(parties);
        let derived = |gates| self.tally(gates).held - self.tally(gates).random;
        let prepared = if self.is_costly() { self.by_block(derived) } else { 0 };
        corrections + prepared + self.gates.div_ceil(BLOCK) * BOOKKEEPING
    }

    /// About the bytes that a party needs besides, while the gate runs: its messages and what it has expanded.
    pub fn working_bytes(&self) -> usize {
        let expanded = if self.recipe.expansion() == Expansion::ByLayer { self.held_bytes() } else { 0 };
        expanded + 2 * self.opened_bytes()
    }

    /// The bytes of one party's shares in all openings.
    pub fn opened_bytes(&self) -> usize {
        let forms = self.recipe.rounds().concat();
        self.by_block(|gates| forms.iter().map(|form| form.size(gates)).sum())
    }

    fn by_block(&self, size: impl Fn(usize) -> usize) -> usize {
        let rest = self.gates % BLOCK;
        // A gate can be a whole matrix, so the size of a block that does not occur is never worked out.
        let whole = if self.gates >= BLOCK { self.gates / BLOCK * size(BLOCK) } else { 0 };
        whole + if rest > 0 { size(rest) } else { 0 }
    }

    fn tally(&self, gates: usize) -> Tally {
        Tally::of(gates, |source| self.recipe.deal(source))
    }
}

/// A part of an order, and the party that gets its corrections.
pub struct Piece {
    pub order: Order,
    pub holder: usize,
}

/// The pieces of `orders`, in the sequence that the dealer and every party follow. Holders take turns.
pub fn pieces(orders: Vec<Order>, parties: usize) -> impl Iterator<Item = Piece> + Send {
    let parts = orders.into_iter().flat_map(|order| {
        (0..order.gates)
            .step_by(PIECE)
            .map(move |start| Order { gates: PIECE.min(order.gates - start), ..order.clone() })
    });
    parts.enumerate().map(move |(turn, order)| Piece { order, holder: turn % parties })
}

impl Piece {
    /// The dealer's side: makes the corrections for the holder.
    pub fn deal(&self, parties: &mut [Prg], own: &mut Prg) -> Vec<u8> {
        let mut corrections = Vec::with_capacity(self.order.dealt_bytes());
        let mut role = Role::Dealer { parties, own, holder: self.holder, corrections: &mut corrections };
        for gates in block_sizes(self.order.gates) {
            self.order.recipe.deal(&mut Source::new(gates, &mut role));
        }
        corrections
    }

    /// A party's side: sets aside the next part of its stream, and adds it to `into`. The holder passes its
    /// [`Order::dealt_bytes`] of corrections. With any other number, the gate that takes this material fails.
    pub fn store(&self, prg: &mut Prg, mut corrections: Option<Bytes>, into: &mut Material) {
        let Order { recipe, gates, .. } = &self.order;
        let fits = corrections.as_ref().is_none_or(|bytes| bytes.len() == self.order.dealt_bytes());
        let whole = self.order.tally(BLOCK.min(*gates));
        for gates in block_sizes(*gates) {
            let tally = if gates == BLOCK { whole } else { self.order.tally(gates) };
            let shares = fits.then(|| {
                let packed = Packed::new(gates, tally, prg, corrections.as_mut());
                let prepared = self.order.is_costly().then(|| packed.peek(|source| recipe.deal(source)));
                Held { packed, prepared }
            });
            into.0.push_back(Unspent { recipe: recipe.clone(), gates, shares });
        }
    }
}

/// A party's unspent material for one layer. It cannot be cloned, and taking removes it.
#[derive(Default)]
pub struct Material(VecDeque<Unspent>);

/// The material of one block, and what it was made for.
struct Unspent {
    recipe: Arc<dyn Recipe>,
    gates: usize,
    /// It is missing if the corrections had the wrong size.
    shares: Option<Held>,
}

struct Held {
    packed: Packed,
    /// What the recipe made of it, if that is done on arrival.
    prepared: Option<Box<dyn Any + Send>>,
}

impl Material {
    /// Adds material that was dealt later.
    pub fn append(&mut self, mut later: Self) {
        self.0.append(&mut later.0);
    }

    /// Splits off the next order, which is for `gates` gates, or as much of it as there is.
    pub(super) fn split_off(&mut self, gates: usize) -> Self {
        Self(self.0.drain(..self.0.len().min(gates.div_ceil(BLOCK))).collect())
    }

    /// Splits off the material of the next `orders`, or as much of it as there is.
    pub fn split_off_orders(&mut self, orders: &[Order]) -> Self {
        Self(orders.iter().flat_map(|order| self.split_off(order.gates).0).collect())
    }

    /// Takes and expands the blocks of the next order, which must have been dealt by `recipe` for `gates` gates.
    pub(super) fn take<Block: 'static, R: Recipe + PartialEq>(
        &mut self,
        recipe: &R,
        gates: usize,
    ) -> Result<Vec<Block>, GateError> {
        let take_block = |size: usize| Ok(self.take_expanded(recipe, size)?.1);
        block_sizes(gates).map(take_block).collect()
    }

    /// As [`take`](Self::take), and keeps each block's packed form beside it.
    pub(super) fn take_both<Block: 'static, R: Recipe + PartialEq>(
        &mut self,
        recipe: &R,
        gates: usize,
    ) -> Result<Vec<(Packed, Block)>, GateError> {
        block_sizes(gates).map(|size| self.take_expanded(recipe, size)).collect()
    }

    /// As [`take`](Self::take), for a gate that expands each block only when it needs it.
    pub(super) fn take_packed<R: Recipe + PartialEq>(
        &mut self,
        recipe: &R,
        gates: usize,
    ) -> Result<Vec<Packed>, GateError> {
        block_sizes(gates).map(|size| Ok(self.take_block(recipe, size)?.packed)).collect()
    }

    fn take_expanded<Block: 'static, R: Recipe + PartialEq>(
        &mut self,
        recipe: &R,
        size: usize,
    ) -> Result<(Packed, Block), GateError> {
        let Held { packed, prepared } = self.take_block(recipe, size)?;
        let shares = prepared.unwrap_or_else(|| packed.peek(|source| recipe.deal(source)));
        Ok((packed, *shares.downcast().map_err(|_| other_gate())?))
    }

    fn take_block<R: Recipe + PartialEq>(&mut self, recipe: &R, size: usize) -> Result<Held, GateError> {
        let dealt = self.0.pop_front().ok_or_else(|| GateError::new("its material is missing or spent"))?;
        if (&*dealt.recipe as &dyn Any).downcast_ref() != Some(recipe) {
            return Err(other_gate());
        }
        if dealt.gates != size {
            let reason = format!("its material has a block for {} values, where {size} are needed", dealt.gates);
            return Err(GateError::new(reason));
        }
        dealt.shares.ok_or_else(|| GateError::new("the dealer's corrections have the wrong size"))
    }

    /// Fails unless all the material has been taken.
    pub(super) fn check_spent(&self) -> Result<(), GateError> {
        match self.0.iter().map(|dealt| dealt.gates).sum::<usize>() {
            0 => Ok(()),
            left => Err(GateError::new(format!("material for {left} values is left over"))),
        }
    }
}

fn other_gate() -> GateError {
    GateError::new("its material was dealt for another gate")
}
