//! What every kind of layer must say of itself.
//!
//! No method has a default, so a new kind does not compile until it has answered each question.

use strnn_kernel::Element;
use strnn_mpc::protocol::{self, Gate, Truncation};

use super::{GatePlan, Linear, Operands, Planned, Rounding, Weights, Widths, parameters::Parameters};

/// What a layer makes of inputs of given shapes.
pub struct Signature {
    pub shape: Vec<usize>,
    /// The number of input values behind each output value.
    pub terms: usize,
    /// The number of its factors and of its addends.
    pub(crate) weight_counts: [usize; 2],
}

impl Signature {
    /// The signature of a layer without weights, whose outputs have one term each.
    pub(super) fn of(shape: &[usize]) -> Self {
        Self { shape: shape.to_vec(), terms: 1, weight_counts: [0, 0] }
    }

    /// The signature of a layer that takes `arity` inputs of one shape and gives that shape.
    pub(super) fn elementwise(inputs: &[&[usize]], arity: usize) -> Result<Self, String> {
        match inputs {
            [first, rest @ ..] if inputs.len() == arity && rest.iter().all(|shape| shape == first) => {
                Ok(Self::of(first))
            }
            _ => Err(misfit(inputs)),
        }
    }
}

/// The refusal of inputs whose number or shapes a layer cannot take.
pub(super) fn misfit(inputs: &[&[usize]]) -> String {
    format!("it cannot take inputs of shapes {inputs:?}")
}

/// How a power of two on a layer's input values shows in its output values.
#[derive(Clone, PartialEq)]
pub enum Scaling {
    /// An output takes the power of the inputs at its own position, which must agree.
    Elementwise,
    /// An output is a copy of one input value, or zero.
    Moves,
    /// An output takes the power of its plane of the last two axes, whose values must agree.
    Pools,
    /// A matrix mixes channels, and can take in any power for each of them.
    Mixes {
        /// How many neighbouring input values belong to one channel.
        input_run: usize,
        /// How many neighbouring factors of a row belong to one channel.
        taps: usize,
        /// The rows fall into this many groups, each of which reads its own channels.
        groups: usize,
        /// How many neighbouring output values belong to one row.
        output_run: usize,
    },
    /// Each value has a factor and an addend, which can take in any power.
    Affine {
        /// The shape of those constants, which is broadcast to the input.
        shape: Vec<usize>,
    },
    /// The output's power is the sum of its factors' powers.
    Product,
    /// No power can pass.
    Fixed,
    /// No power can pass, and the output can grow faster than its inputs, as that of a product does.
    Steep,
}

/// What linear and gated layers have in common.
pub trait Kind {
    /// Checks the shapes of the inputs and the layer's own parameters, which may come from a file.
    fn signature(&self, inputs: &[&[usize]]) -> Result<Signature, String>;

    /// The greatest magnitude that it can give when its inputs are at most `input`.
    fn bound(&self, weights: &Weights, input: f64) -> f64;

    /// How a power of two passes through it.
    fn scaling(&self, inputs: &[&[usize]]) -> Scaling;

    /// Its parameters as a model file holds them. A release must never change what they mean.
    fn store(&self) -> Vec<usize>;

    /// Reads back what [`store`](Self::store) gave.
    fn restore(parameters: &mut Parameters) -> Result<Self, String>
    where
        Self: Sized;
}

/// A layer that each party computes on its own shares, without a round.
///
/// If it has weights, the planner chooses their scale. Otherwise it works at the finest scale of its inputs.
pub(crate) trait LinearKind: Kind {
    /// The layer ready to run. The same code gives its plain value in floats and its value in the ring.
    fn compile<T: Element>(&self, operands: Operands<T>) -> Linear<T>;
}

/// A layer that needs a gate of the protocol.
pub(crate) trait GatedKind: Kind {
    /// Where the operands' values lie in its one input, as `[operand][output]`. `None` if the inputs are the operands.
    fn taps(&self, input: &[usize]) -> Option<Vec<u32>>;

    /// Its plain value. A NaN in an operand must give a NaN.
    fn evaluate(&self, operands: &[&[f64]]) -> Vec<f64>;

    /// The magnitude that the scale of an input must leave room for, given the room that the output needs and how far
    /// two values of that input can lie apart.
    fn room(&self, output_room: f64, input_spread: f64) -> f64;

    /// Chooses how to truncate its inputs. The output's scale should be at most `finest`.
    fn plan(&self, inputs: &[Planned], widths: Widths, finest: i32) -> Result<GatePlan, String>;

    /// Its gate, unless the `truncations` do not suit it, the `scales` of its inputs or the `scale` of its output.
    fn gate(&self, truncations: &[Truncation], scales: &[i64], scale: i64) -> Option<protocol::Kind>;

    /// What that `gate` computes in the ring, with `rounding` in place of the parties' truncation of their shares.
    fn simulate(&self, operands: &[&[u64]], gate: &Gate, rounding: &mut Rounding) -> Vec<u64>;
}

/// The three sorts of layer, for code that treats each sort alike.
#[derive(Clone, Copy)]
pub(crate) enum Class<'a> {
    Input,
    Linear,
    Gated(&'a dyn GatedKind),
}
