//! A non-linear layer as the manifest describes it, and its meaning under each protocol.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Activation, Alarm, Elementary, Material, Order, Party, Protocol, Smooth,
    arithmetic::{Lift, MatMul, OfflineMap, Product, RowProduct, Square, Weighted},
    recipe::Recipe,
    sealed,
    smooth::{ElementaryGate, SmoothGate},
    str,
};
use crate::{error::require, share::Shares};

/// Sigmoid's truncated input has a sign, a spare bit and five integer bits. The rest of its width is fraction.
pub(crate) const SIGMOID_INTEGER_BITS: u32 = 7;
/// The fraction bits of Sigmoid's output.
pub(crate) const SIGMOID_SCALE: u32 = 38;

/// The most values of a Sigmoid under the protocol of the paper, which is as many as the suite divides at once.
const MOST_SIGMOIDS: usize = 1 << 21;

/// How a gate truncates an input: it drops `shift` low bits and keeps `width`. The alarm watches `guard` more.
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
}

/// What a gate computes from its truncated inputs.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Kind {
    /// Returns the truncated input. The top bit of the width must be spare, here and in the products.
    Rescale(Truncation),
    /// Squares the truncated input.
    Square(Truncation),
    /// Multiplies two truncated inputs, element by element.
    Mul(Truncation, Truncation),
    /// Returns the truncated input where it is positive, and zero elsewhere.
    Relu(Truncation),
    /// Returns the largest of this many values, at their own scale. The truncation applies to their differences.
    Max(Truncation, usize),
    /// Returns the logistic function of an input that earlier layers have clamped to about ±16. Only stored plans have it.
    Sigmoid(Truncation),
    /// Applies a linear layer with secret weights to this many values, which it does not truncate.
    Weighted(usize),
    /// Returns a smooth activation of the truncated input.
    Smooth(Truncation, Smooth),
    /// Returns Exp, Log, a root or a reciprocal of the truncated input.
    Elementary(Truncation, Elementary),
    /// Returns X·Yᵀ for each pair of truncated matrices, given the rows of X, the columns of both and the rows of Y.
    MatMul(Truncation, Truncation, [usize; 3]),
    /// Multiplies each row of this many truncated values by one truncated factor.
    RowMul(Truncation, Truncation, usize),
}

/// A layer for which the parties need dealt material and at least one round.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Gate {
    pub(crate) kind: Kind,
    /// The number of outputs for each input of the model.
    pub(crate) outputs: usize,
    /// The bits of each output that later steps read. `sealed` deals no more than these.
    pub(crate) ring: u32,
}

/// Why a gate could not finish. It completes a sentence that begins with a party's name, and holds no value.
#[derive(Clone, Debug, thiserror::Error)]
#[error("failed in a gate: {0}")]
pub(crate) struct GateError(pub(super) String);

impl GateError {
    pub(crate) fn new(reason: impl Into<String>) -> Self {
        Self(reason.into())
    }
}

/// What a layer's gates work with.
pub(crate) struct Context<'a> {
    pub(crate) party: Party,
    pub(crate) material: Material,
    pub(crate) alarm: Alarm<'a>,
}

impl Gate {
    /// The truncation of each operand.
    pub(crate) fn truncations(&self) -> Vec<Truncation> {
        match self.kind {
            Kind::Weighted(_) => vec![],
            Kind::Mul(left, right) | Kind::MatMul(left, right, _) | Kind::RowMul(left, right, _) => vec![left, right],
            Kind::Rescale(input)
            | Kind::Square(input)
            | Kind::Relu(input)
            | Kind::Max(input, _)
            | Kind::Sigmoid(input)
            | Kind::Smooth(input, _)
            | Kind::Elementary(input, _) => vec![input],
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
            let compares = matches!(self.kind, Kind::Relu(_) | Kind::Max(..) | Kind::Smooth(..));
            require!(!compares || width <= str::WIDEST, "its comparison is wider than {} bits", str::WIDEST);
        }
        require!((1..=64).contains(&self.ring), "its ring has {} bits", self.ring);
        match self.kind {
            Kind::Smooth(input, smooth) => smooth.check(input),
            Kind::Elementary(input, elementary) => elementary.check(input),
            Kind::MatMul(.., [rows, terms, columns]) => {
                let divides = rows.checked_mul(columns).is_some_and(|size| self.outputs.is_multiple_of(size));
                require!(divides && terms > 0, "its matrices do not fit its shape");
                Ok(())
            }
            Kind::RowMul(.., length) => {
                require!(length > 0 && self.outputs.is_multiple_of(length), "its rows do not fit its shape");
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// Whether the first release knows this gate.
    pub(crate) fn is_in_first_release(&self) -> bool {
        !matches!(self.kind, Kind::Smooth(..) | Kind::Elementary(..) | Kind::MatMul(..) | Kind::RowMul(..))
    }

    /// The number of values in the first operand, for one input of the model.
    pub(crate) fn operand_size(&self) -> usize {
        match self.kind {
            Kind::Weighted(inputs) => inputs,
            Kind::Max(_, taps) => taps * self.outputs,
            Kind::MatMul(.., [_, terms, columns]) => self.outputs / columns * terms,
            Kind::Rescale(_) | Kind::Square(_) | Kind::Mul(..) | Kind::Relu(_) => self.outputs,
            Kind::Sigmoid(_) | Kind::Smooth(..) | Kind::Elementary(..) | Kind::RowMul(..) => self.outputs,
        }
    }

    /// The number of values in a second operand, for one input of the model.
    pub(crate) fn second_operand_size(&self) -> usize {
        match self.kind {
            Kind::MatMul(.., [rows, terms, _]) => self.outputs / rows * terms,
            Kind::RowMul(.., length) => self.outputs / length,
            _ => self.operand_size(),
        }
    }

    /// The most values per input that the alarm watches, under either protocol.
    pub(crate) fn watched(&self) -> usize {
        match self.kind {
            Kind::Max(_, taps) => self.outputs * taps * 2,
            Kind::Smooth(..) => self.outputs * 2,
            Kind::Elementary(..) => self.outputs * ElementaryGate::WATCHED,
            Kind::MatMul(..) | Kind::RowMul(..) => self.operand_size() + self.second_operand_size(),
            _ => self.outputs * self.truncations().len(),
        }
    }

    /// The material of this layer for a batch, in the sequence of its use. Each order's rounds follow the last's.
    pub(crate) fn orders(&self, protocol: Protocol, layer: usize, batch: usize, map: Option<OfflineMap>) -> Vec<Order> {
        let ring = self.ring(protocol);
        let (recipe, gates_per_output): (Arc<dyn Recipe>, _) = match (self.kind, protocol) {
            (_, Protocol::Checked) => return self.checked_orders(layer, batch),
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
            (Kind::Smooth(input, _), Protocol::Str) if self.is_papers_sigmoid() => {
                let clamp =
                    Order { layer, recipe: Arc::new(str::Compare::new(input)), gates: 2 * self.outputs * batch };
                let sigmoid = str::SIGMOID_NEEDS.map(|need| need.order(layer, self.outputs * batch));
                return [clamp].into_iter().chain(sigmoid).collect();
            }
            (Kind::Smooth(input, smooth), _) => (Arc::new(SmoothGate::new(input, smooth, ring)), vec![1]),
            (Kind::Elementary(input, elementary), _) => {
                return ElementaryGate::new(input, elementary, ring).orders(layer, self.outputs * batch);
            }
            (Kind::MatMul(left, right, sizes @ [rows, _, columns]), _) => {
                let recipe = Arc::new(MatMul::new(left, right, sizes, ring));
                return vec![Order { layer, recipe, gates: self.outputs / (rows * columns) * batch }];
            }
            (Kind::RowMul(values, factors, length), _) => {
                let recipe = Arc::new(RowProduct::new(values, factors, length, ring));
                return vec![Order { layer, recipe, gates: self.outputs / length * batch }];
            }
        };
        let order = |gates: usize| Order { layer, recipe: recipe.clone(), gates: gates * self.outputs * batch };
        gates_per_output.into_iter().map(order).collect()
    }

    /// Evaluates the layer on a batch. `linear` is the layer's linear part, which only two kinds have: it arranges the
    /// input of `Max` as `[input][tap][output]`, and applies this party's share of the weights of `Weighted`.
    ///
    /// It fails if an operand or the material does not fit this gate and the alarm's batch, or if an opening fails.
    pub(crate) async fn run(
        &self,
        protocol: Protocol,
        context: &mut Context<'_>,
        inputs: &[&Shares],
        linear: impl FnOnce(&[u64]) -> Vec<u64>,
    ) -> Result<Shares, GateError> {
        let ring = self.ring(protocol);
        let size = self.operand_size() * context.alarm.batch();
        let input = |index: usize| inputs.get(index).copied().ok_or_else(|| GateError::new("an operand is missing"));
        let sizes = [size, self.second_operand_size() * context.alarm.batch()];
        let operand = |index: usize| input(index).and_then(|x| check_size(x, sizes[index]).map(|()| x));
        let output = match (self.kind, protocol) {
            (_, Protocol::Checked) => Err(GateError::new("its shares have no MACs")),
            (Kind::Weighted(inputs), _) => {
                Weighted { inputs, outputs: self.outputs, ring, map: None }.run(context, operand(0)?, linear).await
            }
            (Kind::Rescale(input), _) => Lift::new(input, ring).run(context, operand(0)?).await,
            (Kind::Square(input), _) => Square::new(input, ring).run(context, operand(0)?).await,
            (Kind::Mul(left, right), _) => Product::new(left, right, ring).run(context, operand(0)?, operand(1)?).await,
            (Kind::Relu(input), Protocol::Sealed) => sealed::Relu::new(input, ring).run(context, operand(0)?).await,
            (Kind::Relu(input), Protocol::Str) => str::relu(context, input, operand(0)?).await,
            (Kind::Max(truncation, taps), _) => {
                let windows = Shares(linear(&input(0)?.0));
                check_size(&windows, size)?;
                if protocol == Protocol::Str {
                    str::max(context, truncation, windows, [taps, self.outputs]).await
                } else {
                    sealed::max(context, truncation, ring, windows, [taps, self.outputs]).await
                }
            }
            (Kind::Sigmoid(input), Protocol::Sealed) => {
                sealed::Sigmoid::new(input, ring).run(context, operand(0)?).await
            }
            (Kind::Sigmoid(input), Protocol::Str) => str::sigmoid(context, input, SIGMOID_SCALE, operand(0)?).await,
            (Kind::Smooth(input, smooth), Protocol::Str) if self.is_papers_sigmoid() => {
                str::clamp_and_sigmoid(context, input, smooth, operand(0)?).await
            }
            (Kind::Smooth(input, smooth), _) => SmoothGate::new(input, smooth, ring).run(context, operand(0)?).await,
            (Kind::Elementary(input, elementary), _) => {
                ElementaryGate::new(input, elementary, ring).run(context, operand(0)?).await
            }
            (Kind::MatMul(left, right, sizes), _) => {
                MatMul::new(left, right, sizes, ring).run(context, operand(0)?, operand(1)?).await
            }
            (Kind::RowMul(values, factors, length), _) => {
                RowProduct::new(values, factors, length, ring).run(context, operand(0)?, operand(1)?).await
            }
        }?;
        context.material.check_spent()?;
        Ok(output)
    }

    /// Whether `str` has a gate of its own for this smooth activation.
    fn is_papers_sigmoid(&self) -> bool {
        let is_sigmoid = matches!(self.kind, Kind::Smooth(_, Smooth { activation: Activation::Sigmoid, .. }));
        is_sigmoid && self.outputs <= MOST_SIGMOIDS
    }

    fn ring(&self, protocol: Protocol) -> u32 {
        match protocol {
            Protocol::Sealed | Protocol::Checked => self.ring,
            // The paper's comparison reads one bit more than the plan counts.
            Protocol::Str => 64,
        }
    }
}

fn check_size(operand: &Shares, size: usize) -> Result<(), GateError> {
    match operand.len() {
        found if found == size => Ok(()),
        found => Err(GateError::new(format!("an operand has {found} values, where {size} are needed"))),
    }
}
