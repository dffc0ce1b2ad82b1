//! Sigmoid of a clamped input in one round, by a Fourier series.
//!
//! σ(v) = 1/2 + v/32 + Σ b_k·sin(2πk·v/32), with b_k = (π/16) / sinh(π²k/16), to within 5e-5 for |v| ≤ 22. The series
//! is a staircase that is flat around ±16, so the clamp before it may be rough. [`Lift`] opens c = v + r, and each
//! sine is linear in dealt shares of sin and cos of the mask's multiples.

use std::{
    any::Any,
    f64::consts::{PI, TAU},
};

use crate::{
    kernel::{LANES, Vector},
    protocol::{
        BLOCK, Context, SIGMOID_INTEGER_BITS, SIGMOID_SCALE, Truncation,
        arithmetic::{Lift, LiftBlock},
        material::{Recipe, Source},
        opening::Form,
    },
    share::{Shares, fixed},
};

const HARMONICS: usize = 18;
const PERIOD_BITS: u32 = 5;
/// The fraction bits of the dealt terms. The public ones have the rest of the output's.
const DEALT_SCALE: i32 = 21;

pub(in crate::protocol) struct Sigmoid(Lift);

struct SigmoidBlock {
    lift: LiftBlock,
    /// b_k·sin and b_k·cos of the mask's k-th multiple, for each k in turn.
    terms: Vec<Vec<Vector>>,
}

impl Recipe for Sigmoid {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let (lift, rows) = (self.0.block(source), source.rows());
        let masks = source.dealer_only(|_| (0..rows).map(|row| self.harmonics(lift.mask(row))).collect::<Vec<_>>());
        let term = |term: usize| {
            let amplitude = PI / 16.0 / (PI * PI * (term / 2 + 1) as f64 / 16.0).sinh();
            source.derived(self.0.ring, |row| {
                Vector(masks[row][term].map(|wave| fixed::encode(amplitude * wave, DEALT_SCALE)))
            })
        };
        Box::new(SigmoidBlock { terms: (0..2 * HARMONICS).map(term).collect(), lift })
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        self.0.rounds()
    }
}

impl Sigmoid {
    pub(in crate::protocol) fn new(input: Truncation, ring: u32) -> Self {
        Self(Lift::new(input, ring))
    }

    /// The sine and cosine of each multiple of each lane's phase. `libm` gives every party the same bits.
    fn harmonics(&self, values: Vector) -> [[f64; LANES]; 2 * HARMONICS] {
        let bits = self.0.input.width - SIGMOID_INTEGER_BITS + PERIOD_BITS;
        let mut waves = [[0.0; LANES]; 2 * HARMONICS];
        for (lane, value) in values.0.into_iter().enumerate() {
            let (first_sin, first_cos) = libm::sincos(TAU * fixed::decode(value, bits, bits as i32));
            let (mut sin, mut cos) = (first_sin, first_cos);
            for pair in waves.chunks_mut(2) {
                (pair[0][lane], pair[1][lane]) = (sin, cos);
                (sin, cos) = (sin * first_cos + cos * first_sin, cos * first_cos - sin * first_sin);
            }
        }
        waves
    }

    pub(in crate::protocol) async fn run(&self, context: &mut Context<'_>, x: &Shares) -> Shares {
        let blocks: Vec<SigmoidBlock> = context.material.take(x.len());
        let lifts = || blocks.iter().map(|block| &block.lift).collect();
        let opened = self.0.open(&context.party, lifts(), x).await;
        let readings = self.0.finish(context, lifts(), x, &opened);
        let half = context.party.ones() & Vector::splat(1 << (SIGMOID_SCALE - 1));
        let slope = SIGMOID_SCALE - (self.0.input.width - SIGMOID_INTEGER_BITS) - PERIOD_BITS;
        let mut out = Vec::with_capacity(x.len());
        for ((v, block), c) in readings.0.chunks(BLOCK).zip(&blocks).zip(&opened) {
            let rows = Vector::tabulate(c.len(), |row| {
                let public = self
                    .harmonics(c[row])
                    .map(|waves| Vector(waves.map(|wave| fixed::encode(wave, SIGMOID_SCALE as i32 - DEALT_SCALE))));
                let sines =
                    public.chunks(2).zip(block.terms.chunks(2)).map(|(c, r)| c[0] * r[1][row] - c[1] * r[0][row]);
                sines.fold(half + (Vector::load(v, row) << slope), |sum, sine| sum + sine)
            });
            out.extend_from_slice(Vector::values(&rows, v.len()));
        }
        Shares(out)
    }
}
