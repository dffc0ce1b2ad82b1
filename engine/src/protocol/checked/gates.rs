//! Which gates `checked` covers, and what they work with.

use std::sync::Arc;

use super::{
    alarm::{Alarm, Watch},
    ledger::Ledger,
    products::{Lifts, Products},
    relu::{self, Relu},
    share::{Authenticated, Holder},
    smooth::Smooth,
    tensor::Tensor,
};
use crate::{
    kernel::{LANES, tabulate},
    protocol::{
        BLOCK, Gate, GateError, Kind, Material, Order, Party, Truncation,
        arithmetic::{Lift, Product, Square},
        recipe::Recipe,
        sealed,
        smooth::SmoothGate,
    },
};

/// What one layer's gate works with.
pub(crate) struct Context<'a> {
    pub(super) party: Party,
    pub(super) holder: Holder,
    pub(super) material: Material,
    pub(super) alarm: Alarm<'a>,
    pub(super) ledger: Ledger,
}

enum Checked {
    Lifts(Lifts),
    Products(Products),
    Relu(Relu),
    /// The gate of each match, and the number of taps.
    Max(Relu, usize),
    Smooth(Smooth),
}

impl Gate {
    fn checked(&self) -> Option<Checked> {
        let ring = self.ring;
        Some(match self.kind {
            Kind::Rescale(input) => Checked::Lifts(Lifts::Rescale(Lift::new(input, ring))),
            Kind::Square(input) => Checked::Lifts(Lifts::Square(Square::new(input, ring))),
            Kind::Sigmoid(input) => Checked::Lifts(Lifts::Sigmoid(sealed::Sigmoid::new(input, ring))),
            Kind::Mul(left, right) => Checked::Products(Products(Product::new(left, right, ring))),
            Kind::Relu(input) => Checked::Relu(Relu(sealed::Relu::new(input, ring))),
            Kind::Max(input, taps) => Checked::Max(Relu(sealed::max_relu(input, ring)), taps),
            Kind::Smooth(input, smooth) => Checked::Smooth(Smooth(SmoothGate::new(input, smooth, ring))),
            Kind::Weighted(_) | Kind::Elementary(..) | Kind::MatMul(..) | Kind::RowMul(..) => return None,
        })
    }

    pub(crate) fn is_checked(&self) -> bool {
        self.checked().is_some()
    }

    /// As [`orders`](Self::orders) under `checked`. There are none if that does not cover this gate.
    pub(in crate::protocol) fn checked_orders(&self, layer: usize, batch: usize) -> Vec<Order> {
        let (recipe, gates_per_output): (Arc<dyn Recipe>, _) = match self.checked() {
            None => return Vec::new(),
            Some(Checked::Lifts(gate)) => (Arc::new(gate), vec![1]),
            Some(Checked::Products(gate)) => (Arc::new(gate), vec![1]),
            Some(Checked::Relu(gate)) => (Arc::new(gate), vec![1]),
            Some(Checked::Max(gate, taps)) => (Arc::new(gate), sealed::max_levels(taps)),
            Some(Checked::Smooth(gate)) => (Arc::new(gate), vec![1]),
        };
        let order = |gates: usize| Order { layer, recipe: recipe.clone(), gates: gates * self.outputs * batch };
        gates_per_output.into_iter().map(order).collect()
    }

    /// Evaluates the layer on a batch. `taps` arranges a plane of the input of `Max` as `[input][tap][output]`.
    pub(crate) async fn run_checked(
        &self,
        context: &mut Context<'_>,
        inputs: &[&Tensor],
        taps: impl Fn(&[u64]) -> Vec<u64>,
    ) -> Result<Tensor, GateError> {
        let output = match self.checked().ok_or_else(|| GateError::new("the protocol checked does not cover it"))? {
            Checked::Lifts(gate) => gate.run(context, inputs[0]).await,
            Checked::Products(gate) => gate.run(context, inputs[0], inputs[1]).await,
            Checked::Relu(gate) => gate.run(context, inputs[0]).await,
            Checked::Max(gate, count) => relu::max(&gate, context, inputs[0].moved(taps), [count, self.outputs]).await,
            Checked::Smooth(gate) => gate.run(context, inputs[0]).await,
        }?;
        context.material.check_spent()?;
        Ok(output)
    }
}

impl Context<'_> {
    /// The layer's alarm sums, and what it has opened.
    pub(crate) fn finish(self) -> (Tensor, Ledger) {
        (self.alarm.finish(), self.ledger)
    }

    /// Computes a tensor of so many `gates`. For each block, `block` gives a function from a row's number to its result and
    /// to the excess of each input, which has one of the `truncations`.
    #[inline(always)]
    pub(super) fn map_watched<const INPUTS: usize, Row>(
        &mut self,
        gates: usize,
        truncations: [Truncation; INPUTS],
        block: impl Fn(usize) -> Row,
    ) -> Tensor
    where
        Row: Fn(usize) -> (Authenticated, [Authenticated; INPUTS]),
    {
        let mut watches: [Watch; INPUTS] = truncations.map(|truncation| self.alarm.watch(gates, truncation));
        let mut excesses = truncations.map(|_| vec![Authenticated::ZERO; BLOCK / LANES]);
        Tensor::of_blocks(gates, |index| {
            let algebra = block(index);
            let results = tabulate(
                BLOCK.min(gates - index * BLOCK).div_ceil(LANES),
                #[inline(always)]
                |row| {
                    let (result, excess) = algebra(row);
                    for input in 0..INPUTS {
                        excesses[input][row] = excess[input];
                    }
                    result
                },
            );
            for (watch, excesses) in watches.iter_mut().zip(&excesses) {
                self.alarm.add(watch, &excesses[..results.len()]);
            }
            results
        })
    }
}
