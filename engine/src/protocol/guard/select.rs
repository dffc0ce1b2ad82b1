//! The product of a shared bit b and any ring element x, exactly and in one round.
//!
//! Parties open f = x − a and e = b ⊕ ρ, which are uniform. Then ρ·x = f·ρ + ρ·a is linear in the dealt shares of ρ and
//! ρ·a, and b·x is ρ·x where e is clear and x − ρ·x where it is set.

use std::any::Any;

use futures::future::try_join;

use crate::{
    protocol::{
        GateError, Material, Party,
        opening::Form,
        recipe::{Recipe, Source},
        rows::{self, Column, columns},
        value::Share,
    },
    share::Shares,
};

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Select;

/// A Beaver triple whose one factor is a bit.
struct Triple<T = Share> {
    a: T,
    /// A uniform element, whose lowest bit is ρ.
    pad: T,
    rho: T,
    rho_a: T,
}
columns!(Triple { a, pad, rho, rho_a });

impl Select {
    /// Keeps each of `x` whose entry in `bits` is odd, and gives zero for the others.
    pub(super) async fn run(
        self,
        party: &Party,
        material: &mut Material,
        bits: &Shares,
        x: &Shares,
    ) -> Result<Shares, GateError> {
        let gates = x.len();
        let triples: Vec<Triple<Column>> = material.take(&self, gates)?;
        let masked = rows::to_open(gates, (x, &triples), |(x, triple)| x - triple.a);
        let padded = rows::to_open(gates, (bits, &triples), |(b, triple)| b + triple.pad);
        let (f, e) = try_join(party.open(64, masked), party.open(1, padded)).await?;
        Ok(rows::map(gates, (x, &triples, &f, &e), |(x, Triple { rho, rho_a, .. }, f, e)| {
            let rho_x = f * rho + rho_a;
            (-e.bit(0)).select(x - rho_x, rho_x)
        }))
    }
}

impl Recipe for Select {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let a = source.random();
        let pad = source.random();
        let rho = source.derived(64, |dealer, row| dealer.secret(pad[row]).bit(0));
        let rho_a = source.derived(64, |dealer, row| dealer.secret(rho[row]) * dealer.secret(a[row]));
        Box::new(Triple { a, pad, rho, rho_a })
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![vec![Form::Ring(64), Form::Ring(1)]]
    }
}
