//! Exp, Log, a root or a reciprocal, in seven or eight rounds. It is made of other gates, and opens only what they do.
//!
//! 1. A [`Lift`] truncates the input.
//! 2. [`Sign`] compares it exactly with the start of each [segment](super::segments). Every constant of the input's own
//!    segment is linear in those bits. One of them says that the input is out of range, and goes to the alarm.
//! 3. A [`Product`] with the segment's factor gives the mantissa.
//! 4. One opening gives the mantissa's [series](super::series).
//! 5. A product with the segment's gain gives the result.

use std::{any::Any, sync::Arc};

use super::{
    segments::{Elementary, FACTOR_WIDTH, GAIN_WIDTH, MANTISSA_SCALE, Segment},
    series::Series,
};
use crate::{
    protocol::{
        Context, GateError, Order, Truncation,
        arithmetic::{Lift, Product},
        opening::Form,
        recipe::{Expansion, Recipe, Source},
        sealed::Sign,
        value::Share,
    },
    share::Shares,
};

pub(in crate::protocol) struct ElementaryGate {
    segments: Vec<Segment>,
    input: Lift,
    sign: Sign,
    to_mantissa: Product,
    series: OfMantissa,
    to_result: Product,
}

impl ElementaryGate {
    /// For each value, the alarm watches the input, its segment and the four factors.
    pub(in crate::protocol) const WATCHED: usize = 6;

    pub(in crate::protocol) fn new(input: Truncation, elementary: Elementary, ring: u32) -> Self {
        // These factors cannot overflow, and without guard bits they add nothing to the alarm.
        let whole = |width: u32| Truncation { shift: 0, width, guard: 0 };
        let series = elementary.series();
        let shift = MANTISSA_SCALE - series.input_scale;
        let mantissa = Truncation { shift, ..whole(series.table.period_bits + series.input_scale) };
        Self {
            segments: elementary.segments(input.width),
            input: Lift::new(input, input.width),
            // A value that the lift passes is within three times its range, and its distance from a start within four.
            sign: Sign::new(input.width + 1, 64),
            to_mantissa: Product::new(whole(input.width), whole(FACTOR_WIDTH), mantissa.bits_read()),
            series: OfMantissa { lift: Lift::new(mantissa, series.input_ring()), series },
            to_result: Product::new(series.output(), whole(GAIN_WIDTH), ring),
        }
    }

    /// The material of `gates` values, in the sequence of its use.
    pub(in crate::protocol) fn orders(self, layer: usize, gates: usize) -> Vec<Order> {
        let order = |recipe: Arc<dyn Recipe>, times: usize| Order { layer, recipe, gates: gates * times };
        vec![
            order(Arc::new(self.input), 1),
            order(Arc::new(self.sign), self.segments.len() - 1),
            order(Arc::new(self.to_mantissa), 1),
            order(Arc::new(self.series), 1),
            order(Arc::new(self.to_result), 1),
        ]
    }

    pub(in crate::protocol) async fn run(&self, context: &mut Context<'_>, x: &Shares) -> Result<Shares, GateError> {
        let v = self.input.run(context, x).await?;

        let one = u64::from(context.party.leads());
        let starts = self.segments[1..].iter().map(|segment| one * segment.start as u64);
        let differences = starts.flat_map(|start| v.0.iter().map(move |v| v.wrapping_sub(start)));
        let reached = self.sign.run(&context.party, &mut context.material, &Shares(differences.collect())).await?;
        let look_up = |constant: &dyn Fn(&Segment) -> u64| self.look_up(one, &reached, constant);
        let excess = look_up(&|segment| segment.alarm << self.input.input.width);
        context.alarm.watch(x.len(), self.input.input)?.add(&excess.0);

        let mut mantissa = self.to_mantissa.run(context, &v, &look_up(&|segment| segment.factor)).await?;
        mantissa.add(&look_up(&|segment| segment.offset));

        let series = self.series.run(context, &mantissa).await?;

        let mut result = self.to_result.run(context, &series, &look_up(&|segment| segment.gain)).await?;
        result.add(&look_up(&|segment| segment.addend));
        Ok(result)
    }

    /// Shares of a `constant` of each value's segment, from shares of 1 and of whether it `reached` each start.
    fn look_up(&self, one: u64, reached: &Shares, constant: &dyn Fn(&Segment) -> u64) -> Shares {
        let gates = reached.len() / (self.segments.len() - 1);
        let mut sums = vec![one * constant(&self.segments[0]); gates];
        for (pair, bits) in self.segments.windows(2).zip(reached.0.chunks(gates)) {
            let step = constant(&pair[1]).wrapping_sub(constant(&pair[0]));
            sums.iter_mut().zip(bits).for_each(|(sum, bit)| *sum = sum.wrapping_add(bit.wrapping_mul(step)));
        }
        Shares(sums)
    }
}

/// The series of a value that is known to lie in its interval.
#[derive(PartialEq)]
struct OfMantissa {
    lift: Lift,
    series: Series,
}

impl OfMantissa {
    async fn run(&self, context: &mut Context<'_>, x: &Shares) -> Result<Shares, GateError> {
        let blocks = context.material.take_packed(self, x.len())?;
        let c = self.lift.open_packed(&context.party, &blocks, x).await?;
        Ok(self.series.evaluate(&context.party, &self.lift, &blocks, &c))
    }
}

impl Recipe for OfMantissa {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let mask = self.lift.deal_mask(source);
        Box::new(self.series.deal::<Share>(source, mask.random()))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        self.lift.rounds()
    }

    fn expansion(&self) -> Expansion {
        Expansion::ByBlock
    }
}
