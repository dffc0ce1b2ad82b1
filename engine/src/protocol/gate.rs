//! A non-linear layer as the manifest describes it, and its meaning under each protocol.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Alarm, Material, Order, Party, Protocol,
    arithmetic::{Lift, OfflineMap, Product, Square, Weighted},
    material::Recipe,
    sealed, str,
};
use crate::{error::require, kernel::Vector, share::Shares};

/// Sigmoid's reading has a sign, a spare bit and five integer bits. The rest of its width is fraction.
pub(crate) const SIGMOID_INTEGER_BITS: u32 = 7;
/// The fraction bits of Sigmoid's output.
pub(crate) const SIGMOID_SCALE: u32 = 38;

/// As many as the suite divides at once.
const MOST_SIGMOIDS: usize = 1 << 21;

/// How a gate reads an input: it drops `shift` low bits and keeps `width`. The alarm watches `guard` more.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Truncation {
    pub(crate) shift: u32,
    pub(crate) width: u32,
    pub(crate) guard: u32,
}

impl Truncation {
    /// The bits of the input that must be meaningful.
    pub(crate) fn bits_read(self) -> u32 {
        self.shift + self.width + self.guard
    }

    /// Rounds a share on its own. That is sound only because the result lives in a ring `shift` bits narrower.
    /// The rounded shares of n parties add up to within n/2 of the exact quotient.
    #[inline(always)]
    pub(super) fn round(self, share: Vector) -> Vector {
        (share + Vector::splat((1 << self.shift) >> 1)) >> self.shift
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Kind {
    /// The reading itself. One bit of the width is spare, here and in the products.
    Rescale(Truncation),
    Square(Truncation),
    Mul(Truncation, Truncation),
    Relu(Truncation),
    /// The largest of `taps` values, at their own scale. Differences are what is read.
    Max(Truncation, usize),
    /// Of an input that is clamped to about ±16.
    Sigmoid(Truncation),
    /// A linear layer with secret weights, on this many inputs. It reads them whole.
    Weighted(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Gate {
    pub(crate) kind: Kind,
    /// Outputs per input of the model.
    pub(crate) outputs: usize,
    /// The bits of each output that later steps read. `sealed` deals no more than these.
    pub(crate) ring: u32,
}

/// Why a gate could not finish. It completes a sentence that begins with a party's name, and holds no value.
#[derive(Debug, thiserror::Error)]
#[error("failed in a gate: {0}")]
pub(crate) struct GateError(pub(super) String);

/// What a layer's gates work with.
pub(crate) struct Context<'a> {
    pub(crate) party: Party,
    pub(crate) material: Material,
    pub(crate) alarm: Alarm<'a>,
}

impl Gate {
    pub(crate) fn truncations(&self) -> Vec<Truncation> {
        match self.kind {
            Kind::Weighted(_) => vec![],
            Kind::Mul(left, right) => vec![left, right],
            Kind::Rescale(input)
            | Kind::Square(input)
            | Kind::Relu(input)
            | Kind::Max(input, _)
            | Kind::Sigmoid(input) => vec![input],
        }
    }

    /// Checks the bounds that the protocols rely on.
    pub(crate) fn check(&self) -> Result<(), String> {
        for Truncation { shift, width, guard } in self.truncations() {
            let fits = shift < 64 && width < 64 && guard < 64 && shift + width + guard <= 64;
            require!(fits && width >= 4 && guard >= 8, "its gate's bits do not fit the ring");
            let is_sigmoid = matches!(self.kind, Kind::Sigmoid(_));
            require!(
                !is_sigmoid || self.outputs <= MOST_SIGMOIDS,
                "it has more than the limit of {MOST_SIGMOIDS} values"
            );
            require!(
                !is_sigmoid || ((15..=31).contains(&width) && shift <= 32),
                "its input has too few or too many bits"
            );
            let compares = matches!(self.kind, Kind::Relu(_) | Kind::Max(..));
            require!(!compares || width <= str::WIDEST, "its comparison is wider than {} bits", str::WIDEST);
        }
        require!((1..=64).contains(&self.ring), "its ring has {} bits", self.ring);
        Ok(())
    }

    /// The most values per input that the alarm watches, under either protocol.
    pub(crate) fn watched(&self) -> usize {
        match self.kind {
            Kind::Max(_, taps) => self.outputs * taps * 2,
            _ => self.outputs * self.truncations().len(),
        }
    }

    /// The material of this layer for a batch, in the sequence of its use. Each order's rounds follow the last's.
    pub(crate) fn orders(&self, protocol: Protocol, layer: usize, batch: usize, map: Option<OfflineMap>) -> Vec<Order> {
        let ring = self.ring(protocol);
        let (recipe, gates_per_output): (Arc<dyn Recipe>, _) = match (self.kind, protocol) {
            (Kind::Weighted(inputs), _) => {
                return vec![Order {
                    layer,
                    recipe: Arc::new(Weighted { inputs, outputs: self.outputs, ring, map }),
                    gates: batch,
                }];
            }
            (Kind::Rescale(input), _) => (Arc::new(Lift::new(input, ring)), vec![1]),
            (Kind::Square(input), _) => (Arc::new(Square::new(input, ring)), vec![1]),
            (Kind::Mul(left, right), _) => (Arc::new(Product::new(left, right, ring)), vec![1]),
            (Kind::Relu(input), Protocol::Sealed) => (Arc::new(sealed::Relu::new(input, ring)), vec![1]),
            (Kind::Relu(input), Protocol::Str) => (Arc::new(str::Compare::new(input)), vec![1]),
            (Kind::Max(input, taps), Protocol::Sealed) => {
                (Arc::new(sealed::max_relu(input, ring)), sealed::max_levels(taps))
            }
            (Kind::Max(input, taps), Protocol::Str) => (Arc::new(str::Compare::new(input)), str::max_levels(taps)),
            (Kind::Sigmoid(input), Protocol::Sealed) => (Arc::new(sealed::Sigmoid::new(input, ring)), vec![1]),
            (Kind::Sigmoid(_), Protocol::Str) => {
                return str::SIGMOID_NEEDS.map(|need| need.order(layer, self.outputs * batch)).into();
            }
        };
        let order = |gates: usize| Order { layer, recipe: recipe.clone(), gates: gates * self.outputs * batch };
        gates_per_output.into_iter().map(order).collect()
    }

    /// Evaluates the layer on a batch. `linear` is the layer's linear part, which only two kinds have: it arranges the
    /// input of `Max` as `[input][tap][output]`, and applies this party's share of the weights of `Weighted`.
    pub(crate) async fn run(
        &self,
        protocol: Protocol,
        context: &mut Context<'_>,
        inputs: &[&Shares],
        linear: impl FnOnce(&[u64]) -> Vec<u64>,
    ) -> Result<Shares, GateError> {
        let (ring, x) = (self.ring(protocol), inputs[0]);
        Ok(match (self.kind, protocol) {
            (Kind::Weighted(inputs), _) => {
                Weighted { inputs, outputs: self.outputs, ring, map: None }.run(context, x, linear).await
            }
            (Kind::Rescale(input), _) => Lift::new(input, ring).run(context, x).await,
            (Kind::Square(input), _) => Square::new(input, ring).run(context, x).await,
            (Kind::Mul(left, right), _) => Product::new(left, right, ring).run(context, x, inputs[1]).await,
            (Kind::Relu(input), Protocol::Sealed) => sealed::Relu::new(input, ring).run(context, x).await,
            (Kind::Relu(input), Protocol::Str) => str::relu(context, input, x).await,
            (Kind::Max(input, taps), Protocol::Sealed) => {
                sealed::max(context, input, ring, Shares(linear(&x.0)), [taps, self.outputs]).await
            }
            (Kind::Max(input, taps), Protocol::Str) => {
                str::max(context, input, Shares(linear(&x.0)), [taps, self.outputs]).await
            }
            (Kind::Sigmoid(input), Protocol::Sealed) => sealed::Sigmoid::new(input, ring).run(context, x).await,
            (Kind::Sigmoid(input), Protocol::Str) => str::sigmoid(context, input, x).await?,
        })
    }

    fn ring(&self, protocol: Protocol) -> u32 {
        match protocol {
            Protocol::Sealed => self.ring,
            // Its comparison reads one bit more than the plan counts.
            Protocol::Str => 64,
        }
    }
}
