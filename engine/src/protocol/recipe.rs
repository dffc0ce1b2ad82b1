//! Correlated randomness: declared once, and read three ways.
//!
//! A [`Recipe`] asks a [`Source`] for random and for derived values. From the dealer's source it gets the secrets,
//! from a party's that party's shares, and from a tally nothing while their size is counted. Every share comes from
//! its party's seed, except that one party, the holder, is sent the correction that makes a derived value come out.

use std::any::Any;

use super::{
    opening::Form,
    rows::Column,
    value::{BitShare, Raw},
};
use crate::{
    kernel::{LANES, Vector, pack, tabulate},
    share::{Prg, Wide},
};

/// What one kind of gate needs from the dealer, and what it opens.
pub(crate) trait Recipe: Any + Send + Sync {
    /// Makes the material of a block of gates. The protocol takes it back as its own type.
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send>;

    /// Lists what the gate opens, round by round.
    fn rounds(&self) -> Vec<Vec<Form>>;
}

/// Where the material of one block comes from.
pub(crate) struct Source<'a, 'b> {
    gates: usize,
    role: &'a mut Role<'b>,
}

/// Who follows a recipe.
pub(super) enum Role<'a> {
    Dealer { parties: &'a mut [Prg], own: &'a mut Prg, holder: usize, corrections: &'a mut Vec<u8> },
    Party { prg: &'a mut Prg, corrections: Option<&'a [u8]> },
    Tally(&'a mut Tally),
}

/// The size of some material, in bytes.
#[derive(Default)]
pub(super) struct Tally {
    /// What the dealer sends as corrections.
    pub(super) sent: usize,
    /// What a party holds once it has expanded its shares.
    pub(super) held: usize,
}

/// Proof that the dealer is running this code. A [`Source`] gives the dealer each secret in the place of a share.
#[derive(Clone, Copy)]
pub(super) struct Dealer(());

impl Dealer {
    /// The secret that the parties hold shares of.
    #[inline(always)]
    pub(super) fn secret(self, dealt: impl Raw) -> Vector {
        dealt.raw()
    }

    /// As [`secret`](Self::secret), for several rows or planes.
    pub(super) fn secrets<T: Raw>(self, dealt: &[T]) -> &[Vector] {
        bytemuck::cast_slice(dealt)
    }
}

impl<'a, 'b> Source<'a, 'b> {
    pub(super) fn new(gates: usize, role: &'a mut Role<'b>) -> Self {
        Self { gates, role }
    }

    pub(super) fn rows(&self) -> usize {
        self.gates.div_ceil(LANES)
    }

    pub(super) fn gates(&self) -> usize {
        self.gates
    }

    /// Shares of a uniform ring element for each gate.
    pub(super) fn random(&mut self) -> Column {
        self.random_rows(self.rows())
    }

    /// As [`random`](Self::random), for gates that take more than one element.
    pub(super) fn random_rows(&mut self, rows: usize) -> Column {
        bytemuck::cast_vec(self.draw(Sharing::Sum, rows))
    }

    /// Shares of `planes` uniform bits for each gate.
    pub(super) fn random_bits(&mut self, planes: usize) -> Vec<BitShare> {
        bytemuck::cast_vec(self.draw(Sharing::Xor, planes))
    }

    /// Shares modulo 2^bits of what `secret` gives for each row. Only the dealer calls `secret`.
    #[inline(always)]
    pub(super) fn derived(&mut self, bits: u32, secret: impl FnMut(Dealer, usize) -> Vector) -> Column {
        self.derived_rows(self.rows(), bits, secret)
    }

    /// As [`derived`](Self::derived), for gates that take more than one element.
    #[inline(always)]
    pub(super) fn derived_rows(
        &mut self,
        rows: usize,
        bits: u32,
        secret: impl FnMut(Dealer, usize) -> Vector,
    ) -> Column {
        let secrets = self.secrets(rows, secret);
        bytemuck::cast_vec(self.share(Sharing::Sum, rows, bits, secrets))
    }

    /// Shares of what `secret` gives for each of `planes` bit planes. Only the dealer calls `secret`.
    #[inline(always)]
    pub(super) fn derived_bits(&mut self, planes: usize, secret: impl FnMut(Dealer, usize) -> Vector) -> Vec<BitShare> {
        let secrets = self.secrets(planes, secret);
        bytemuck::cast_vec(self.share(Sharing::Xor, planes, self.rows() as u32, secrets))
    }

    /// Shares in the wide ring of the `size` secrets that `draw` makes for each gate. Only the dealer calls `draw`.
    pub(super) fn wide(&mut self, size: usize, mut draw: impl FnMut(&mut Prg) -> Vec<Wide>) -> Vec<Wide> {
        let count = self.gates * size;
        let rows = count.div_ceil(2);
        let secrets = self.dealer_only(|_, prg| {
            let mut secrets = vec![Vector::ZERO; rows];
            let items = bytemuck::cast_slice_mut(&mut secrets)[..count].chunks_mut(size);
            items.for_each(|item: &mut [Wide]| item.copy_from_slice(&draw(prg)));
            secrets
        });
        bytemuck::cast_slice(&self.share(Sharing::Wide, rows, 64, secrets)).iter().take(count).copied().collect()
    }

    /// Does `work` at the dealer, with randomness that no party has. Everyone else gets an empty value.
    #[inline(always)]
    pub(super) fn dealer_only<T: Default>(&mut self, work: impl FnOnce(Dealer, &mut Prg) -> T) -> T {
        match self.role {
            Role::Dealer { own, .. } => work(Dealer(()), own),
            _ => T::default(),
        }
    }

    #[inline(always)]
    fn secrets(&mut self, count: usize, mut secret: impl FnMut(Dealer, usize) -> Vector) -> Vec<Vector> {
        self.dealer_only(|dealer, _| {
            tabulate(
                count,
                #[inline(always)]
                |index| secret(dealer, index),
            )
        })
    }

    fn draw(&mut self, sharing: Sharing, rows: usize) -> Vec<Vector> {
        match self.role {
            Role::Dealer { parties, .. } => {
                let mut secret = parties[0].words(rows);
                parties[1..].iter_mut().for_each(|prg| sharing.add(&mut secret, &prg.words(rows)));
                secret
            }
            Role::Party { prg, .. } => prg.words(rows),
            Role::Tally(tally) => {
                tally.held += rows * size_of::<Vector>();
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
            Role::Tally(tally) => {
                tally.sent += pack::size(rows, bits);
                self.draw(sharing, rows)
            }
        }
    }
}

/// How shares make up their secret.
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
