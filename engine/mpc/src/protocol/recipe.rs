//! Correlated randomness: declared once, and read three ways.
//!
//! A [`Recipe`] asks a [`Source`] for random and for derived values. From the dealer's source it gets the secrets,
//! from a party's that party's shares, and from a tally nothing while their size is counted. Every share comes from
//! its party's seed, except that one party, the holder, is sent the correction that makes a derived value come out.

use std::any::Any;

use strnn_kernel::{LANES, Long, Vector, pack, tabulate};

use super::{
    opening::Form,
    packed::Reader,
    rows::{Column, block_sizes},
    value::{BitShare, Raw, RingShare},
};
use crate::share::{Prg, Wide};

/// What one kind of gate needs from the dealer, and what it opens.
pub trait Recipe: Any + Send + Sync {
    /// Makes the material of a block of gates. The protocol takes it back as its own type.
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send>;

    /// Lists what the gate opens, round by round.
    fn rounds(&self) -> Vec<Vec<Form>>;

    /// When a party expands this material.
    fn expansion(&self) -> Expansion {
        Expansion::ByLayer
    }
}

/// When a party turns its seed and its corrections into shares, which decides how many of them it holds at once.
#[derive(Clone, Copy, PartialEq)]
pub enum Expansion {
    /// As soon as it is dealt, because that takes too long to do online. Of the result it keeps the derived values.
    OnArrival,
    /// All at once, when the gate begins.
    ByLayer,
    /// One block at a time, just before its use.
    ByBlock,
}

/// Where the material of one block comes from.
pub struct Source<'a, 'b> {
    gates: usize,
    role: &'a mut Role<'b>,
}

/// Who follows a recipe.
pub(super) enum Role<'a> {
    Dealer { parties: &'a mut [Prg], own: &'a mut Prg, holder: usize, corrections: &'a mut Vec<u8> },
    Party(Reader<'a>),
    Tally(&'a mut Tally),
}

/// The size of some material, in bytes.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    /// What the dealer sends as corrections.
    pub(super) sent: usize,
    /// What a party holds once it has expanded its shares.
    pub(super) held: usize,
    /// The part of that which even the holder draws from its seed.
    pub(super) random: usize,
}

impl Tally {
    /// Counts what `deal` asks of its source for a block of `gates`.
    pub(super) fn of<T>(gates: usize, deal: impl FnOnce(&mut Source) -> T) -> Self {
        let mut tally = Self::default();
        deal(&mut Source::new(gates, &mut Role::Tally(&mut tally)));
        tally
    }

    /// The rows that the holder, or any other party, draws from its seed.
    pub(super) fn rows_drawn(self, is_holder: bool) -> usize {
        (if is_holder { self.random } else { self.held }) / size_of::<Vector>()
    }
}

/// Proof that the dealer is running this code. A [`Source`] gives the dealer each secret in the place of a share.
#[derive(Clone, Copy)]
pub(super) struct AtDealer(());

impl AtDealer {
    /// The secret that the parties hold shares of.
    #[inline(always)]
    pub(super) fn secret(self, dealt: impl Raw) -> Vector {
        dealt.raw()
    }

    /// As [`secret`](Self::secret), for any kind of ring share.
    #[inline(always)]
    pub(super) fn value(self, dealt: impl RingShare) -> Vector {
        dealt.low_words()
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

    /// Has `deal` make the material of `values` values block by block, for gates that each take many.
    pub(super) fn in_blocks<T>(&mut self, values: usize, mut deal: impl FnMut(&mut Source, usize) -> T) -> Vec<T> {
        block_sizes(values).enumerate().map(|(block, gates)| deal(&mut Source::new(gates, self.role), block)).collect()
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
    pub(super) fn derived(&mut self, bits: u32, secret: impl FnMut(AtDealer, usize) -> Vector) -> Column {
        self.derived_rows(self.rows(), bits, secret)
    }

    /// As [`derived`](Self::derived), for gates that take more than one element.
    #[inline(always)]
    pub(super) fn derived_rows(
        &mut self,
        rows: usize,
        bits: u32,
        secret: impl FnMut(AtDealer, usize) -> Vector,
    ) -> Column {
        let secrets = self.secrets(rows, secret);
        bytemuck::cast_vec(self.share(Sharing::Sum, &[rows], bits, secrets))
    }

    /// Shares of what `secret` gives for each bit plane. The planes come in `runs`, whose corrections are each filled
    /// up to whole bytes. Only the dealer calls `secret`.
    #[inline(always)]
    pub(super) fn derived_bits(
        &mut self,
        runs: &[usize],
        secret: impl FnMut(AtDealer, usize) -> Vector,
    ) -> Vec<BitShare> {
        let secrets = self.secrets(runs.iter().sum(), secret);
        bytemuck::cast_vec(self.share(Sharing::Xor, runs, self.rows() as u32, secrets))
    }

    /// XOR shares of so many whole `words` in each lane. Only the dealer's `secrets` are read.
    pub(super) fn derived_words(&mut self, words: usize, secrets: Vec<Vector>) -> Vec<Vector> {
        self.share(Sharing::Xor, &[words], 64, secrets)
    }

    /// Shares of a uniform element of Z_2^128 for each gate.
    pub(super) fn random_long(&mut self) -> Vec<Long> {
        bytemuck::cast_vec(self.draw(Sharing::Long, 2 * self.rows()))
    }

    /// Shares in Z_2^128 whose low `bits` add up to those of the dealer's `secrets`.
    ///
    /// The dealer gets their whole sum. Its other bits are not uniform, so they must never serve as a mask.
    pub(super) fn derived_long(&mut self, bits: u32, secrets: &[Long]) -> Vec<Long> {
        let rows = self.rows();
        match self.role {
            Role::Dealer { parties, holder, corrections, .. } => {
                let others = parties.iter_mut().enumerate().filter(|(party, _)| party != holder);
                let mut sums: Vec<Long> = bytemuck::cast_vec(Sharing::Long.sum(others.map(|(_, prg)| prg), 2 * rows));
                let missing = tabulate(
                    rows,
                    #[inline(always)]
                    |row| {
                        let missing = (secrets[row] - sums[row]).low_bits(bits);
                        sums[row] = sums[row] + missing;
                        missing
                    },
                );
                Long::pack(&missing, bits, corrections);
                sums
            }
            Role::Party(reader) => reader.derived_long(rows, bits),
            Role::Tally(tally) => {
                tally.sent += Long::packed_size(rows, bits);
                tally.held += rows * size_of::<Long>();
                Vec::new()
            }
        }
    }

    /// The rows from which the keys of a query's MACs come: every party's at the dealer, and a party's own there.
    pub(super) fn key_rows(&self) -> Vec<Vector> {
        match &*self.role {
            Role::Dealer { parties, .. } => parties.iter().map(Prg::key_row).collect(),
            Role::Party(reader) => vec![reader.key_row()],
            Role::Tally(_) => Vec::new(),
        }
    }

    /// Follows `part` of a recipe, whose shares a party has no use for now and does not expand.
    pub(super) fn pass_over<T>(&mut self, part: impl FnOnce(&mut Source) -> T) {
        match self.role {
            Role::Party(reader) => reader.pass_over(Tally::of(self.gates, part)),
            _ => drop(part(self)),
        }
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
        bytemuck::cast_slice(&self.share(Sharing::Wide, &[rows], 64, secrets)).iter().take(count).copied().collect()
    }

    /// Does `work` at the dealer, with randomness that no party has. Everyone else gets an empty value.
    #[inline(always)]
    pub(super) fn dealer_only<T: Default>(&mut self, work: impl FnOnce(AtDealer, &mut Prg) -> T) -> T {
        match self.role {
            Role::Dealer { own, .. } => work(AtDealer(()), own),
            _ => T::default(),
        }
    }

    #[inline(always)]
    fn secrets(&mut self, count: usize, mut secret: impl FnMut(AtDealer, usize) -> Vector) -> Vec<Vector> {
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
            Role::Dealer { parties, .. } => sharing.sum(parties.iter_mut(), rows),
            Role::Party(reader) => reader.random(rows),
            Role::Tally(tally) => {
                tally.held += rows * size_of::<Vector>();
                tally.random += rows * size_of::<Vector>();
                Vec::new()
            }
        }
    }

    fn share(&mut self, sharing: Sharing, runs: &[usize], bits: u32, secrets: Vec<Vector>) -> Vec<Vector> {
        let rows = runs.iter().sum();
        match self.role {
            Role::Dealer { parties, holder, corrections, .. } => {
                let others = parties.iter_mut().enumerate().filter(|(party, _)| party != holder);
                let mut rest = sharing.sum(others.map(|(_, prg)| prg), rows);
                sharing.subtract_from(&secrets, &mut rest);
                let mut rest = &rest[..];
                for &run in runs {
                    pack::pack(rest.split_off(..run).unwrap_or_default(), bits, corrections);
                }
                secrets
            }
            Role::Party(reader) => reader.derived(runs, bits),
            Role::Tally(tally) => {
                tally.sent += runs.iter().map(|&run| pack::size(run, bits)).sum::<usize>();
                tally.held += rows * size_of::<Vector>();
                Vec::new()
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
    /// Each two rows hold eight elements of Z_2^128.
    Long,
}

impl Sharing {
    /// The sum of the next `rows` of each of the `streams`.
    fn sum<'a>(self, streams: impl Iterator<Item = &'a mut Prg>, rows: usize) -> Vec<Vector> {
        let sum = streams.map(|prg| prg.rows(rows)).reduce(|mut total, share| {
            self.add(&mut total, &share);
            total
        });
        sum.unwrap_or_else(|| vec![Vector::ZERO; rows])
    }

    fn add(self, total: &mut [Vector], share: &[Vector]) {
        match self {
            Self::Sum => Vector::for_each(total.len(), |row| total[row] = total[row] + share[row]),
            Self::Xor => Vector::for_each(total.len(), |row| total[row] = total[row] ^ share[row]),
            Self::Wide => wide_pairs(total, share).for_each(|(total, share)| *total = *total + *share),
            Self::Long => long_pairs(
                total,
                share,
                #[inline(always)]
                |total, share| total + share,
            ),
        }
    }

    /// Replaces `shares` with what they lack of `secrets`.
    fn subtract_from(self, secrets: &[Vector], shares: &mut [Vector]) {
        match self {
            Self::Sum => Vector::for_each(shares.len(), |row| shares[row] = secrets[row] - shares[row]),
            Self::Xor => self.add(shares, secrets),
            Self::Wide => wide_pairs(shares, secrets).for_each(|(share, secret)| *share = *secret - *share),
            Self::Long => long_pairs(shares, secrets, |share, secret| secret - share),
        }
    }
}

fn wide_pairs<'a>(total: &'a mut [Vector], share: &'a [Vector]) -> impl Iterator<Item = (&'a mut Wide, &'a Wide)> {
    bytemuck::cast_slice_mut(total).iter_mut().zip(bytemuck::cast_slice(share))
}

/// Replaces each element of `own` with what `combine` makes of it and of the same one of `other`.
#[inline(always)]
fn long_pairs(own: &mut [Vector], other: &[Vector], combine: impl Fn(Long, Long) -> Long) {
    let own: &mut [Long] = bytemuck::cast_slice_mut(own);
    let other: &[Long] = bytemuck::cast_slice(other);
    Vector::for_each(
        own.len(),
        #[inline(always)]
        |row| own[row] = combine(own[row], other[row]),
    );
}
