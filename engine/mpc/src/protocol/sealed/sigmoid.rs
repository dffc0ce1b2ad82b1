//! Sigmoid of a clamped input in one round, by a Fourier series.
//!
//! σ(v) = 1/2 + v/32 + Σ b_k·sin(2πk·v/32), with b_k = (π/16) / sinh(π²k/16), to within 5e-5 for |v| ≤ 22. The series
//! is a staircase that is flat around ±16, so the clamp before it may be rough. [`Lift`] opens c = v + r, and each
//! sine is linear in dealt shares of sin and cos of the mask's multiples.

use std::{
    any::Any,
    f64::consts::{PI, TAU},
};

use strnn_kernel::{LANES, Vector};

use crate::{
    protocol::{
        Context, GateError, SIGMOID_INTEGER_BITS, SIGMOID_SCALE, Truncation,
        arithmetic::{Lift, Mask},
        opening::Form,
        packed::expanded,
        recipe::{Expansion, Recipe, Source},
        rows::{self, Block, Column},
        value::{Constants, Public, RingShare, Share},
    },
    share::{Shares, fixed},
};

const HARMONICS: usize = 18;
const PERIOD_BITS: u32 = 5;
/// The fraction bits of the dealt terms. The public ones have the rest of the output's.
const DEALT_SCALE: i32 = 21;

#[derive(PartialEq)]
pub(in crate::protocol) struct Sigmoid(pub(in crate::protocol) Lift);

/// The dealt terms of one block: b_k·sin and b_k·cos of the mask's k-th multiple, for each k in turn.
pub(in crate::protocol) struct Terms<S = Share>([Vec<S>; 2 * HARMONICS]);

type SigmoidBlock = (Mask<Column>, Terms);

impl Sigmoid {
    pub(in crate::protocol) fn new(input: Truncation, ring: u32) -> Self {
        Self(Lift::new(input, ring))
    }

    pub(in crate::protocol) async fn run(&self, context: &mut Context, x: &Shares) -> Result<Shares, GateError> {
        let blocks = context.material.take_packed(self, x.len())?;
        let c = self.0.open_packed(&context.party, &blocks, x).await?;
        let v = self.0.watched(context, x, expanded(&blocks, |source| self.0.deal_mask(source)), &c)?;
        let terms = expanded(&blocks, |source| self.deal_block(source).1);
        Ok(rows::map(x.len(), (&v, &c, terms), |(v, c, terms)| self.of(&context.party, v, c, &terms)))
    }

    /// Computes shares of σ(v). Each sine is sin(c − r) = sin c · cos r − cos c · sin r.
    pub(in crate::protocol) fn of<S: RingShare>(&self, party: &impl Constants<S>, v: S, c: Public, terms: &[S]) -> S {
        let half = party.constant(Public::splat(1 << (SIGMOID_SCALE - 1)));
        let slope = SIGMOID_SCALE - (self.0.input.width - SIGMOID_INTEGER_BITS) - PERIOD_BITS;
        let encode = |wave: f64| fixed::encode(wave, SIGMOID_SCALE as i32 - DEALT_SCALE);
        let waves = self.harmonics(c.0).map(|waves| Public(Vector(waves.map(encode))));
        let sines = waves.chunks(2).zip(terms.chunks(2)).map(|(c, r)| c[0] * r[1] - c[1] * r[0]);
        sines.fold(half + (v << slope), |sum, sine| sum + sine)
    }

    /// The sine and cosine of each multiple of each lane's phase. `libm` gives every party the same bits.
    fn harmonics(&self, values: Vector) -> [[f64; LANES]; 2 * HARMONICS] {
        let bits = self.0.input.width - SIGMOID_INTEGER_BITS + PERIOD_BITS;
        let mut waves = [[0.0; LANES]; 2 * HARMONICS];
        for (lane, value) in values.0.into_iter().enumerate() {
            let (first_sin, first_cos) = libm::sincos(TAU * fixed::decode(value, bits, bits as i32));
            let (mut sin, mut cos) = (first_sin, first_cos);
            for pair in waves.chunks_mut(2) {
                pair[0][lane] = sin;
                pair[1][lane] = cos;
                (sin, cos) = (sin * first_cos + cos * first_sin, cos * first_cos - sin * first_sin);
            }
        }
        waves
    }

    fn deal_block(&self, source: &mut Source) -> SigmoidBlock {
        let mask = self.0.deal_mask(source);
        let terms = self.deal_terms(source, &mask);
        (mask, terms)
    }

    pub(in crate::protocol) fn deal_terms<S: RingShare>(&self, source: &mut Source, mask: &Mask<Vec<S>>) -> Terms<S> {
        let rows = source.rows();
        let waves: Vec<_> = source
            .dealer_only(|dealer, _| (0..rows).map(|row| self.harmonics(self.0.secret(dealer, mask, row).r)).collect());
        let terms = std::array::from_fn(|term| {
            let amplitude = PI / 16.0 / (PI * PI * (term / 2 + 1) as f64 / 16.0).sinh();
            let encode = |wave: f64| fixed::encode(amplitude * wave, DEALT_SCALE);
            S::derive(source, self.0.ring, |_, row| Vector(waves[row][term].map(encode)))
        });
        Terms(terms)
    }
}

impl Recipe for Sigmoid {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        Box::new(self.deal_block(source))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        self.0.rounds()
    }

    fn expansion(&self) -> Expansion {
        Expansion::ByBlock
    }
}

impl<S: Copy> Block for Terms<S> {
    type Row = [S; 2 * HARMONICS];

    #[inline(always)]
    fn row(&self, row: usize) -> Self::Row {
        std::array::from_fn(|term| self.0[term][row])
    }
}
