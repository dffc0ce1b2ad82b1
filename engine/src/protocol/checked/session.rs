//! The two ends of a query: the masked input comes in, and the masked answer goes out.

use std::{any::Any, sync::Arc};

use sha2::{Digest, Sha256};

use super::{
    alarm::Alarm,
    gates::Context,
    ledger::{self, Ledger},
    share::{Authenticated, Holder, Keys},
    tensor::Tensor,
    verify::{self, Proof},
};
use crate::{
    kernel::{LANES, Vector},
    protocol::{
        BLOCK, Coefficients, GateError, Material, Order, Party,
        opening::Form,
        recipe::{Expansion, Recipe, Source},
        value::{Constants, Public, RingShare},
    },
    share::{Prg, Seed},
};

/// The number of words in a query's input and in its answer, for the whole batch.
#[derive(Clone, Copy)]
pub(crate) struct Ends {
    pub(crate) input: usize,
    pub(crate) answer: usize,
}

impl Ends {
    /// The layer under which the material of both ends is kept. It is an input, so it has no gate.
    pub(crate) const LAYER: usize = 0;

    /// The material that comes before that of the first gate.
    pub(crate) fn entry_orders(&self) -> Vec<Order> {
        vec![order(Coin, LANES), order(InputMask, self.input)]
    }

    /// The material that follows that of the last gate.
    pub(crate) fn exit_orders(&self) -> Vec<Order> {
        [order(AnswerMask, self.answer)].into_iter().chain(verify::orders()).collect()
    }
}

pub(super) fn order(recipe: impl Recipe, gates: usize) -> Order {
    Order { layer: Ends::LAYER, recipe: Arc::new(recipe), gates }
}

/// One party's part in a query.
pub(crate) struct Session {
    holder: Holder,
    material: Material,
    ledger: Ledger,
    /// A seed that the client does not know and that no party could choose.
    seed: Seed,
}

impl Session {
    /// Opens the coin, and turns the `masked` input into shares.
    ///
    /// `own_seed` is the same at all honest parties and unknown to the client. `model` is the digest of the model.
    pub(crate) async fn begin(
        party: &Party,
        mut material: Material,
        own_seed: &Seed,
        model: &[u8],
        masked: &[u64],
    ) -> Result<(Self, Tensor), GateError> {
        let (keys, coin) = material.take::<(Keys, Vec<Authenticated>), _>(&Coin, LANES)?.remove(0);
        let holder = Holder { keys, leads: party.leads() };
        // The key makes the hash useless to a client that has dealt, and so could guess what was opened.
        let hash =
            Sha256::new().chain_update(own_seed.bytes()).chain_update(model).chain_update(bytemuck::cast_slice(masked));
        let mut ledger = Ledger { hash, ..Ledger::default() };
        let coin = ledger::open(party, 64, LANES, |_| coin.clone()).await?;
        let seed = own_seed.mixed(&Seed::of_words(&ledger.enter(&holder, coin)[0][0].0.0));

        let masks = material.take_packed(&InputMask, masked.len())?;
        let input = Tensor::of_blocks(masked.len(), |index| {
            let masks = masks[index].peek(client_masks);
            let public = |row| holder.constant(Public(Vector::load(&masked[index * BLOCK..], row)));
            masks.into_iter().enumerate().map(|(row, mask)| public(row) - mask).collect()
        });
        Ok((Self { holder, material, ledger, seed }, input))
    }

    /// The alarm's coefficients, for gates that watch so many `positions`.
    pub(crate) fn coefficients(&self, positions: usize) -> Coefficients {
        Coefficients::new(&self.seed, positions)
    }

    /// The generator of the dither under which the outputs are rounded.
    pub(crate) fn dither(&self) -> Prg {
        Prg::new(&self.seed.derived())
    }

    /// What this party's shares of a public addend are that addend times: for the value, and for the MAC.
    pub(crate) fn addend_factors(&self) -> [u128; 2] {
        [self.holder.leads.into(), self.holder.keys.alpha]
    }

    pub(crate) fn context<'a>(
        &self,
        party: Party,
        material: Material,
        coefficients: &'a Coefficients,
        batch: usize,
    ) -> Context<'a> {
        Context {
            party,
            holder: self.holder,
            material,
            alarm: Alarm::new(coefficients, batch),
            ledger: Ledger::default(),
        }
    }

    /// Adds what a layer has opened. Every party must do so in the same order.
    pub(crate) fn record(&mut self, ledger: Ledger) {
        self.ledger.append(ledger);
    }

    /// Opens the `answer` under the client's masks, and verifies all openings as far as a party can.
    ///
    /// It gives the masked answer and what the client needs to finish the check, or `None` if the check has failed.
    pub(crate) async fn finish(
        mut self,
        party: &Party,
        answer: Tensor,
    ) -> Result<Option<(Vec<u64>, Proof)>, GateError> {
        let masks = self.material.take_packed(&AnswerMask, answer.len())?;
        let masked = |index: usize| {
            let masks = masks[index].peek(AnswerMask::deal_mask);
            answer.block(index).into_iter().zip(masks).map(|(word, mask)| word + mask).collect()
        };
        let opened = ledger::open(party, 64, answer.len(), masked).await?;
        let opened = self.ledger.enter(&self.holder, opened);
        let words = opened.iter().flatten().flat_map(|row| row.0.0).take(answer.len()).collect();
        let proof = verify::verify(party, &self.holder, &mut self.material, self.ledger).await?;
        self.material.check_spent()?;
        Ok(proof.map(|proof| (words, proof)))
    }
}

/// The keys, and one row of random words of which two become a seed.
#[derive(PartialEq)]
struct Coin;

impl Recipe for Coin {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        Box::new((Keys::of(source), Authenticated::random(source, 64)))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![vec![ledger::form(64)]]
    }
}

/// Deals the next words of the dealer's own generator. Under `checked` the client gets its seed, so nothing else may use it.
fn client_masks(source: &mut Source) -> Vec<Authenticated> {
    let rows = source.rows();
    let masks = source.dealer_only(|_, own| own.rows(rows));
    Authenticated::derive(source, 64, |_, row| masks[row])
}

#[derive(PartialEq)]
struct InputMask;

impl Recipe for InputMask {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        Box::new(client_masks(source))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        Vec::new()
    }

    fn expansion(&self) -> Expansion {
        Expansion::ByBlock
    }
}

#[derive(PartialEq)]
struct AnswerMask;

impl AnswerMask {
    /// The client's mask in the low 64 bits. The spare bits above them are opened too, so they get a uniform one.
    fn deal_mask(source: &mut Source) -> Vec<Authenticated> {
        let low = client_masks(source);
        let spare = Authenticated::random(source, 0);
        low.into_iter().zip(spare).map(|(low, spare)| low + (spare << 64)).collect()
    }
}

impl Recipe for AnswerMask {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        Box::new(Self::deal_mask(source))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![vec![ledger::form(64)]]
    }

    fn expansion(&self) -> Expansion {
        Expansion::ByBlock
    }
}
