//! The check at the end of a query, in two rounds. The client finishes it.
//!
//! 1. The parties open a dealt challenge. Each sends its share only now, so every earlier error was made without it.
//! 2. They open the sum S of each [parity test](super::comparison), under a mask whose top bit is zero.
//!
//! No later challenge could combine the MACs of those two rounds, so the client gets their residues one by one.

use std::any::Any;

use bytemuck::{Pod, Zeroable};
use sha2::Digest;
use strnn_kernel::{Field, LANES, Long, Vector};

use super::{
    SECURITY,
    ends::order,
    ledger::{self, Ledger},
    security,
    share::{Authenticated, Holder, Keys},
};
use crate::{
    protocol::{
        BLOCK, GateError, Material, Order, Party,
        opening::Form,
        recipe::{Recipe, Source},
        value::{BitShare, Raw},
    },
    share::{Prg, Seed},
};

const TESTS: usize = SECURITY as usize;
/// The sums of all tests fill so many vectors.
const PLANES: usize = TESTS.div_ceil(LANES);

/// What a party sends the client behind the masked answer.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Proof {
    /// The hash of all that this party saw opened. Every party must have the same.
    pub(super) hash: [u8; 32],
    pub(super) residues: Residues,
}

/// A party's shares of values that are all zero unless somebody has cheated.
#[derive(Clone, Copy, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Residues {
    /// Additive shares: for all ring values together, and for the two words of the challenge.
    ring: [u128; 3],
    /// XOR shares, for the sum of each parity test.
    field: [u64; TESTS],
}

impl Residues {
    pub(super) fn plus(self, other: Self) -> Self {
        Self {
            ring: std::array::from_fn(|at| self.ring[at].wrapping_add(other.ring[at])),
            field: std::array::from_fn(|at| self.field[at] ^ other.field[at]),
        }
    }

    pub(super) fn minus(self, other: Self) -> Self {
        self.plus(Self { ring: other.ring.map(u128::wrapping_neg), ..other })
    }
}

/// One test of all opened planes.
#[derive(Clone, Copy)]
pub(super) struct ParityTest {
    /// What the top bit of S must be.
    pub(super) parity: bool,
    /// This party's shares of S and of its MAC.
    pub(super) sum: u64,
    pub(super) mac: u64,
}

pub(super) fn orders() -> [Order; 2] {
    [order(Challenge, LANES), order(SumMasks, BLOCK)]
}

/// Gives `None` if a parity is wrong.
pub(super) async fn verify(
    party: &Party,
    holder: &Holder,
    material: &mut Material,
    mut ledger: Ledger,
) -> Result<Option<Proof>, GateError> {
    let challenge = material.take::<Vec<Authenticated>, _>(&Challenge, LANES)?.remove(0);
    let challenge = ledger::open_in(party, [64, 128], LANES, |_| challenge.clone()).await?;
    let mut challenge = Prg::new(&Seed::of_words(&ledger.enter(holder, challenge)[0][0].0.0));
    let [first, second, ..] = ledger.residues.pop().map_or([0; LANES], |own| own[0].lanes());
    let ring = [combine(std::mem::take(&mut ledger.residues), &mut challenge), first, second];

    let [masks, macs] = material.take::<[Vec<Vector>; 2], _>(&SumMasks, BLOCK)?.remove(0);
    let masks = Vector::values(&masks, TESTS).iter().zip(Vector::values(&macs, TESTS));
    let mut tests: Vec<ParityTest> = masks.map(|(&sum, &mac)| ParityTest { parity: false, sum, mac }).collect();
    for circuit in std::mem::take(&mut ledger.circuits) {
        circuit.add_to(&mut tests[..security() as usize], &mut challenge);
    }
    let own: Vec<u64> = tests.iter().map(|test| test.sum).collect();
    let shares = |_| (0..PLANES).map(|plane| BitShare::from_raw(Vector::load(&own, plane))).collect();
    let opening = party.open_blocks(Form::Bits(PLANES), BLOCK, shares).await?;
    ledger.note(&opening);
    let mut sums: Vec<Vector> = bytemuck::cast_vec(opening.unpack_block(0));
    if tests.iter().zip(Vector::values(&sums, TESTS)).any(|(test, sum)| test.parity != (sum >> 63 == 1)) {
        return Ok(None);
    }

    Field::new().scale(&mut sums, holder.keys.beta);
    let field = std::array::from_fn(|at| tests[at].mac ^ Vector::values(&sums, TESTS)[at]);
    Ok(Some(Proof { hash: ledger.hash.finalize().into(), residues: Residues { ring, field } }))
}

/// The sum of the `residues` under coefficients of 64 bits from the `challenge`.
fn combine(residues: Vec<Vec<Long>>, challenge: &mut Prg) -> u128 {
    let mut sums = Long::ZERO;
    for block in residues {
        let coefficients = challenge.rows(block.len());
        Vector::for_each(
            block.len(),
            #[inline(always)]
            |row| sums = sums + block[row] * coefficients[row],
        );
    }
    sums.lanes().into_iter().fold(0, u128::wrapping_add)
}

/// One row of random words, of which two become the challenge. Each has 64 spare bits.
#[derive(PartialEq)]
struct Challenge;

impl Recipe for Challenge {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        Box::new(Authenticated::fully_random(source))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![vec![Form::Long(128)]]
    }
}

/// The mask z of each test's sum, and its MAC.
#[derive(PartialEq)]
struct SumMasks;

impl Recipe for SumMasks {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        // Each party clears the top bit of its own share. That bit of its share of S is then a parity of its own messages.
        let masks: Vec<Vector> = source.random_bits(PLANES).into_iter().map(|mask| mask.raw().low(63)).collect();
        let mut macs = source.dealer_only(|_, _| masks.clone());
        Field::new().scale(&mut macs, Keys::of(source).beta);
        let macs = source.derived_words(PLANES, macs);
        Box::new([masks, macs])
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![vec![Form::Bits(PLANES)]]
    }
}
