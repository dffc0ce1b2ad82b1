//! Exp, Log, a root or a reciprocal, in seven or eight rounds. It is made of primitives, and opens only what they do.
//!
//! 1. A lift truncates the input.
//! 2. A sign compares it exactly with the start of each [segment](super::segments). Every constant of the input's own
//!    segment is linear in those bits. One of them says that the input is out of range, and goes to the alarm.
//! 3. A product with the segment's factor gives the mantissa.
//! 4. One opening gives the mantissa's [series](super::series).
//! 5. A product with the segment's gain gives the result.

use super::segments::{Elementary, FACTOR_WIDTH, GAIN_WIDTH, MANTISSA_SCALE, Segment};
use crate::protocol::{
    Backend, GateError, Order, Scalar, ScalarOf, Session, Tensor, Truncation,
    backend::{Circuit, Offer, Operands, Running},
};

/// For each value, the alarm watches the input, its segment and the four factors.
pub(in crate::protocol) const ELEMENTARY_WATCHED: usize = 6;

pub(in crate::protocol) struct ElementaryCircuit<S> {
    input: Truncation,
    segments: Vec<Segment>,
    lift: Box<dyn Circuit<S>>,
    sign: Box<dyn Circuit<S>>,
    to_mantissa: Box<dyn Circuit<S>>,
    series: Box<dyn Circuit<S>>,
    to_result: Box<dyn Circuit<S>>,
}

impl<S: Session> ElementaryCircuit<S> {
    pub(in crate::protocol) fn of<B: Backend<Session = S>>(
        input: Truncation,
        elementary: Elementary,
        ring: u32,
    ) -> Offer<B> {
        // These factors cannot overflow, and without guard bits they add nothing to the alarm.
        let whole = |width: u32| Truncation { shift: 0, width, guard: 0 };
        let series = elementary.series();
        let shift = MANTISSA_SCALE - series.input_scale;
        let mantissa = Truncation { shift, ..whole(series.table.period_bits + series.input_scale) };
        Some(Box::new(Self {
            input,
            segments: elementary.segments(input.width),
            lift: B::lift(input, input.width + 1)?,
            // A value that the lift passes is within three times its range, and its distance from a start within four.
            sign: B::sign(input.width + 1, 64)?,
            to_mantissa: B::product(whole(input.width), whole(FACTOR_WIDTH), mantissa.bits_read())?,
            series: B::series(mantissa, series)?,
            to_result: B::product(series.output(), whole(GAIN_WIDTH), ring)?,
        }))
    }

    async fn evaluate(&self, session: &mut S, x: &S::Tensor) -> Result<S::Tensor, GateError> {
        let one = session.one();
        let v = self.lift.run(session, Operands::one(x)).await?;

        let reached = self.sign.run(session, Operands::one(&self.less_each_start(one, &v))).await?.into_scalars();
        let look_up = |constant: &dyn Fn(&Segment) -> u64| self.look_up(one, &reached, constant);
        let excess = look_up(&|segment| segment.alarm << self.input.width);
        session.watch(&S::Tensor::from_scalars(excess), self.input)?;

        let factors = S::Tensor::from_scalars(look_up(&|segment| segment.factor));
        let scaled = self.to_mantissa.run(session, Operands::two(&v, &factors)).await?;
        drop(factors);
        let mantissa = plus(scaled, look_up(&|segment| segment.offset));

        let series = self.series.run(session, Operands::one(&mantissa)).await?;

        let gains = S::Tensor::from_scalars(look_up(&|segment| segment.gain));
        let scaled = self.to_result.run(session, Operands::two(&series, &gains)).await?;
        Ok(plus(scaled, look_up(&|segment| segment.addend)))
    }

    /// All of `v` less the start of the second segment, then less that of the third, and so on.
    fn less_each_start(&self, one: ScalarOf<S>, v: &S::Tensor) -> S::Tensor {
        let v = v.scalars();
        let mut differences = Vec::with_capacity(v.len() * (self.segments.len() - 1));
        for segment in &self.segments[1..] {
            let start = one.times(segment.start as u64);
            differences.extend(v.iter().map(|&v| v - start));
        }
        S::Tensor::from_scalars(differences)
    }

    /// Shares of a `constant` of each value's segment, from shares of 1 and of whether it `reached` each start.
    fn look_up(
        &self,
        one: ScalarOf<S>,
        reached: &[ScalarOf<S>],
        constant: &dyn Fn(&Segment) -> u64,
    ) -> Vec<ScalarOf<S>> {
        let gates = reached.len() / (self.segments.len() - 1);
        let mut sums = vec![one.times(constant(&self.segments[0])); gates];
        for (pair, bits) in self.segments.windows(2).zip(reached.chunks(gates)) {
            let step = constant(&pair[1]).wrapping_sub(constant(&pair[0]));
            sums.iter_mut().zip(bits).for_each(|(sum, bit)| *sum = *sum + bit.times(step));
        }
        sums
    }
}

fn plus<T: Tensor>(x: T, mut addends: Vec<T::Scalar>) -> T {
    addends.iter_mut().zip(x.scalars().iter()).for_each(|(addend, &x)| *addend = *addend + x);
    T::from_scalars(addends)
}

impl<S: Session> Circuit<S> for ElementaryCircuit<S> {
    fn orders(&self, layer: usize, results: usize) -> Vec<Order> {
        let steps = [
            (&self.lift, 1),
            (&self.sign, self.segments.len() - 1),
            (&self.to_mantissa, 1),
            (&self.series, 1),
            (&self.to_result, 1),
        ];
        steps.into_iter().flat_map(|(step, times)| step.orders(layer, times * results)).collect()
    }

    fn run<'a>(&'a self, session: &'a mut S, operands: Operands<'a, S::Tensor>) -> Running<'a, S> {
        Box::pin(self.evaluate(session, operands.x))
    }
}
