//! Spends the ring's 64 bits: a scale for every layer, and how each gate reads its input.
//!
//! Linear layers add their weights' fraction bits to their input's, and a gate sheds them for free. Where two
//! linear layers in a row would not fit, a one-round rescale goes between them.

use serde::{Deserialize, Serialize};

use super::{
    manifest::VALUE_BITS,
    ranges::{Limits, Ranges, SIGMOID_RANGE, worst_case},
};
use crate::{
    Error, Result,
    error::require,
    graph::{Graph, Node, Op},
    protocol::{MAX_PARTIES, SIGMOID_INTEGER_BITS, SIGMOID_SCALE, Truncation},
    share::fixed::{magnitude, power},
};

/// Weights may lose this many bits before a rescale is worth its round.
const WEIGHT_SLACK: i32 = 3;
/// Narrower gates would feel the rounding of many parties.
const LEAST_WIDTH: i32 = 12;
const LEAST_GUARD: i32 = 8;
const SIGMOID_FRACTION_BITS: i32 = 20;
/// How far beyond ±16 the series of Sigmoid stays flat.
const CLAMP_TOLERANCE: f64 = 6.0;

/// How much precision to buy. Widths include the sign.
#[derive(Clone, Copy)]
pub(super) struct Profile {
    pub(super) gate_bits: i32,
    pub(super) factor_bits: i32,
    pub(super) weight_bits: i32,
    /// How many times the largest value seen must still fit.
    pub(super) headroom: f64,
}

/// What the planner decided for one node. Stored in model files.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Format {
    pub(super) scale: i32,
    pub(super) range: f64,
    /// One for each input of a gate.
    pub(super) readings: Vec<Truncation>,
}

/// A planned tensor.
#[derive(Clone, Copy)]
struct Value {
    node: usize,
    scale: i32,
    /// What is planned for.
    limit: f64,
    /// What is possible while every gate before it reads a value within its range.
    bound: f64,
    /// The coarsest unit in which a gate rounded one of its addends.
    grain: f64,
}

/// A value as a gate reads it.
struct Reading {
    truncation: Truncation,
    scale: i32,
    range: f64,
}

struct Budget {
    profile: Profile,
    graph: Graph,
    formats: Vec<Format>,
}

/// `graph` with its rescales, and the format of each node.
pub(super) fn plan(graph: &Graph, ranges: &Ranges, profile: Profile) -> Result<(Graph, Vec<Format>)> {
    let limits = ranges.limits(graph, profile.headroom)?;
    let (mut budget, mut values) = (Budget { profile, graph: Graph::default(), formats: Vec::new() }, Vec::new());
    for (node, own) in graph.nodes().iter().zip(&limits) {
        let inputs: Vec<Value> = node.inputs.iter().map(|&input| values[input]).collect();
        let difference = node.inputs.first().map_or(0.0, |&input| limits[input].difference);
        let value = budget.node(node, inputs, *own, difference);
        values.push(value.map_err(|reason| Error::DoesNotFit { layer: node.name.clone(), reason })?);
    }
    Ok((budget.graph, budget.formats))
}

impl Budget {
    fn node(&mut self, node: &Node, mut inputs: Vec<Value>, limits: Limits, difference: f64) -> Result<Value, String> {
        let Profile { gate_bits, factor_bits, .. } = self.profile;
        let finest = VALUE_BITS - magnitude(limits.reach);
        let (mut range, mut readings) = (limits.value, Vec::new());
        let scale = match (&node.op, &inputs[..]) {
            (Op::Input(_), _) => {
                range = power(magnitude(range));
                finest.min(gate_bits - 1 - magnitude(limits.value))
            }
            (Op::Relu, &[x]) => {
                readings.push(read(x, gate_bits, 0, finest));
                readings[0].scale
            }
            (Op::MaxPool(_), &[x]) => {
                readings.push(read(Value { limit: difference, bound: 2.0 * x.bound, ..x }, gate_bits, 0, x.scale));
                x.scale
            }
            (Op::Sigmoid, &[x]) => {
                let fine = x.grain * (MAX_PARTIES / 2) as f64 <= CLAMP_TOLERANCE && x.scale >= 8;
                require!(fine, "its input is too large to be clamped; convert with --calibrate");
                let bits = SIGMOID_FRACTION_BITS + SIGMOID_INTEGER_BITS as i32;
                readings.push(read(Value { limit: SIGMOID_RANGE, bound: SIGMOID_RANGE, ..x }, bits, 1, x.scale));
                SIGMOID_SCALE as i32
            }
            (Op::Square | Op::Mul, _) => {
                let factors = if inputs.len() == 1 { 2 } else { 1 };
                let at = |bits| inputs.iter().map(|&x| read(x, bits, 1, x.scale)).collect::<Vec<_>>();
                let scale = |readings: &[Reading]| factors * readings.iter().map(|reading| reading.scale).sum::<i32>();
                let fitting = (LEAST_WIDTH..=factor_bits).rev().map(at).find(|readings| scale(readings) <= finest);
                readings = fitting.ok_or("its product is too small beside the values it is added to")?;
                scale(&readings)
            }
            (op, _) => match op.constants() {
                Some((factors, _)) => self.weighted(node, &mut inputs[0], factors, finest)?,
                None => inputs.iter().map(|x| x.scale).max().unwrap_or(0),
            },
        };
        let widest_input = inputs.iter().map(|x| x.bound).fold(0.0, f64::max);
        let widest_reading = readings.iter().map(|reading| reading.range).reduce(f64::max);
        let bound = match node.op {
            Op::Input(_) => range,
            Op::MaxPool(_) => widest_input,
            _ => worst_case(&node.op, widest_reading.unwrap_or(widest_input)),
        };
        let readings = readings.iter().map(|reading| reading.truncation).collect();
        let format = Format { scale, range: widest_reading.unwrap_or(range), readings };
        let grain = match node.op {
            Op::Relu => power(-scale),
            Op::Add | Op::Sub => inputs[0].grain.max(inputs[1].grain),
            _ => 0.0,
        };
        let inputs: Vec<usize> = inputs.iter().map(|x| x.node).collect();
        let value = Value {
            node: self.push(&node.name, node.op.clone(), &inputs, format)?,
            scale,
            limit: limits.value,
            bound,
            grain,
        };
        // Only Sigmoid cannot choose its scale.
        if scale > finest { self.rescale(node, value, finest) } else { Ok(value) }
    }

    fn rescale(&mut self, node: &Node, x: Value, finest: i32) -> Result<Value, String> {
        let Reading { truncation, scale, range } = read(x, self.profile.gate_bits + 1, 1, finest);
        let format = Format { scale, range, readings: vec![truncation] };
        let node = self.push(&format!("{}.rescale", node.name), Op::Rescale, &[x.node], format)?;
        Ok(Value { node, scale, bound: x.bound.min(range), ..x })
    }

    /// The output scale of a layer with weights. It rescales `x` first if that leaves them too few bits.
    fn weighted(&mut self, node: &Node, x: &mut Value, factors: &[f64], finest: i32) -> Result<i32, String> {
        let largest = factors.iter().fold(0.0, |largest: f64, factor| largest.max(factor.abs()));
        if largest == 0.0 {
            return Ok(finest);
        }
        let rounded = self.profile.weight_bits - 1 - magnitude(largest);
        let exact =
            factors.iter().filter(|factor| **factor != 0.0).map(|&factor| fraction_bits(factor)).max().unwrap_or(0);
        let (wanted, least) = (rounded.min(exact), (rounded - WEIGHT_SLACK).min(exact));
        let sheddable = magnitude(x.limit) + x.scale + 1 - self.profile.gate_bits;
        if x.scale + least > finest && sheddable > WEIGHT_SLACK {
            *x = self.rescale(node, *x, x.scale)?;
        }
        // Exact factors such as 2^20 must not leave the addends fewer bits than a gate would keep.
        let for_addends = self.profile.gate_bits - 1 - (VALUE_BITS - finest);
        // A sum that wraps around the ring can pass for a small one, so spare bits go to ruling that out.
        let unwrapped = (62 - magnitude(worst_case(&node.op, x.bound))).max(x.scale + least);
        Ok((x.scale + wanted).min(unwrapped).max(for_addends).min(finest))
    }

    fn push(&mut self, name: &str, op: Op, inputs: &[usize], format: Format) -> Result<usize, String> {
        self.formats.push(format);
        self.graph.push(name, op, inputs)
    }
}

/// Reads `x` in at most `bits` bits, `spare` of them unused, at a scale of at most `finest`.
fn read(x: Value, bits: i32, spare: i32, finest: i32) -> Reading {
    let top = magnitude(x.limit);
    let scale = x.scale.min(finest).min(bits - 1 - spare - top);
    let (shift, width) = (x.scale - scale, (top + scale + 1 + spare).max(LEAST_WIDTH));
    // Guard bits beyond the worst case keep every excess visible, where the ring has room for them.
    let worst = magnitude(x.bound) + scale + 1 - width;
    let guard = (worst + 2).min(64 - shift - width).max(LEAST_GUARD);
    let truncation = Truncation { shift: shift as u32, width: width as u32, guard: guard as u32 };
    Reading { truncation, scale, range: power(width - 1 - spare - scale) }
}

/// The least scale at which `value` is a whole number.
fn fraction_bits(value: f64) -> i32 {
    53 - magnitude(value) - (value.to_bits() | 1 << 52).trailing_zeros() as i32
}
