//! The product of a shared bit b and any ring element x, exactly and in one round.
//!
//! Parties open f = x − a and e = b ⊕ ρ, which are uniform. Then ρ·x = f·ρ + ρ·a is linear in the dealt shares of ρ and
//! ρ·a, and b·x is ρ·x where e is clear and x − ρ·x where it is set.

use std::any::Any;

use futures::future::try_join;

use crate::{
    protocol::{
        Context, GateError,
        opening::Form,
        recipe::{Recipe, Source},
        rows::{self, Column, columns},
        value::{Public, RingShare, Share},
    },
    share::Shares,
};

#[derive(PartialEq)]
pub(in crate::protocol) struct Select;

/// A Beaver triple whose one factor is a bit.
pub(in crate::protocol) struct Triple<T = Share> {
    pub(in crate::protocol) a: T,
    /// A uniform element, whose lowest bit is ρ.
    pub(in crate::protocol) pad: T,
    rho: T,
    rho_a: T,
}
columns!(Triple { a, pad, rho, rho_a });

impl Select {
    /// Keeps each of `x` whose entry in `bits` is odd, and gives zero for the others.
    pub(super) async fn run(&self, context: &mut Context, x: &Shares, bits: &Shares) -> Result<Shares, GateError> {
        let Context { party, material, .. } = context;
        let gates = x.len();
        let triples: Vec<Triple<Column>> = material.take(self, gates)?;
        let masked = rows::to_open(gates, (x, &triples), |(x, triple)| x - triple.a);
        let padded = rows::to_open(gates, (bits, &triples), |(b, triple)| b + triple.pad);
        let (f, e) = try_join(party.open(64, masked), party.open(1, padded)).await?;
        Ok(rows::map(gates, (x, &triples, &f, &e), |(x, triple, f, e)| triple.select(x, f, e)))
    }
}

impl<S: RingShare> Triple<Vec<S>> {
    pub(in crate::protocol) fn deal(source: &mut Source) -> Self {
        let a = S::random(source, 64);
        let pad = S::random(source, 1);
        let rho = S::derive(source, 64, |dealer, row| dealer.value(pad[row]).bit(0));
        let rho_a = S::derive(source, 64, |dealer, row| dealer.value(rho[row]) * dealer.value(a[row]));
        Self { a, pad, rho, rho_a }
    }
}

impl<S: RingShare> Triple<S> {
    /// Computes shares of b·`x` from the opened `f` and `e`.
    #[inline(always)]
    pub(in crate::protocol) fn select(self, x: S, f: Public, e: Public) -> S {
        let rho_x = f * self.rho + self.rho_a;
        (-e.bit(0)).select(x - rho_x, rho_x)
    }
}

impl Recipe for Select {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        Box::new(Triple::<Column>::deal(source))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![vec![Form::Ring(64), Form::Ring(1)]]
    }
}
