//! Openings of values with MACs, and what a party keeps of them until they are verified.

use sha2::{Digest, Sha256};
use strnn_kernel::{Long, tabulate};

use super::{
    comparison::Circuit,
    security,
    share::{Authenticated, Holder},
    tensor::Planes,
};
use crate::protocol::{
    GateError, Party,
    opening::{Form, Opening},
    value::Public,
};

/// All that a layer has opened.
#[derive(Default)]
pub(super) struct Ledger {
    pub(super) hash: Sha256,
    /// This party's shares of the MAC less α times the value, block by block. Each is shifted to the top of its 128 bits,
    /// so that openings of any width can be added up.
    pub(super) residues: Vec<Vec<Long>>,
    pub(super) circuits: Vec<Circuit>,
}

/// An opening whose values can be read only by entering it in a [`Ledger`].
pub(super) struct Unentered {
    opening: Opening,
    /// This party's shares of the MACs.
    macs: Vec<Vec<Long>>,
    read_bits: u32,
    opened_bits: u32,
}

/// The form in which a value is opened of which so many `bits` are read.
pub(super) fn form(bits: u32) -> Form {
    Form::Long(bits + security())
}

/// As [`form`], for a gate that opens so many `values`.
pub(super) fn form_of_many(bits: u32, values: usize) -> Form {
    Form::Tensor(bits + security(), values)
}

/// Reveals the low `bits` of so many `gates`. The values that `block` gives must be uniform in s bits more.
pub(super) async fn open(
    party: &Party,
    bits: u32,
    gates: usize,
    block: impl FnMut(usize) -> Vec<Authenticated>,
) -> Result<Unentered, GateError> {
    open_in(party, [bits, bits + security()], gates, block).await
}

/// Reveals the low `bits` of `x` plus its masks, which `masks` gives for each block.
pub(super) async fn open_masked(
    party: &Party,
    bits: u32,
    x: &Planes,
    masks: impl Fn(usize) -> Vec<Authenticated>,
) -> Result<Unentered, GateError> {
    let masked = |index: usize| {
        let masks = masks(index);
        let x = x.block(index);
        tabulate(
            x.len(),
            #[inline(always)]
            |row| x[row] + masks[row],
        )
    };
    open(party, bits, x.len(), masked).await
}

/// As [`open`], for values that are read in `read_bits` and opened in `opened_bits`.
pub(super) async fn open_in(
    party: &Party,
    [read_bits, opened_bits]: [u32; 2],
    gates: usize,
    mut block: impl FnMut(usize) -> Vec<Authenticated>,
) -> Result<Unentered, GateError> {
    let mut macs = Vec::new();
    let values = |index: usize| {
        let (values, own_macs): (Vec<Long>, Vec<Long>) = block(index).iter().map(|row| (row.value, row.mac)).unzip();
        macs.push(own_macs);
        bytemuck::cast_vec::<Long, Public>(values)
    };
    let opening = party.open_blocks(Form::Long(opened_bits), gates, values).await?;
    Ok(Unentered { opening, macs, read_bits, opened_bits })
}

impl Ledger {
    /// The values of each block. Their spare bits are not vouched for, so they are zero here.
    pub(super) fn enter(&mut self, holder: &Holder, opened: Unentered) -> Vec<Vec<Public>> {
        let Unentered { opening, macs, read_bits, opened_bits } = opened;
        self.note(&opening);
        let alpha = Long::splat(holder.keys.alpha);
        let block = |(index, mut residues): (usize, Vec<Long>)| {
            let values = opening.unpack_long(index, opened_bits);
            let read = tabulate(
                values.len(),
                #[inline(always)]
                |row| {
                    residues[row] = (residues[row] - alpha * values[row]) << (128 - opened_bits);
                    Public(values[row].low.low(read_bits))
                },
            );
            self.residues.push(residues);
            read
        };
        macs.into_iter().enumerate().map(block).collect()
    }

    /// Adds `opening` to the hash by which the client sees that all parties got the same.
    pub(super) fn note(&mut self, opening: &Opening) {
        opening.tiles.iter().for_each(|tile| self.hash.update(&tile.bytes));
    }

    /// Adds the openings of a `later` layer.
    pub(super) fn append(&mut self, mut later: Self) {
        self.hash.update(later.hash.finalize());
        self.residues.append(&mut later.residues);
        self.circuits.append(&mut later.circuits);
    }
}
