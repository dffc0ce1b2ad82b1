//! Follows the results of DynamicQuantizeLinear through a graph, until their scale and zero point have cancelled.
//!
//! The importer gives a secret the scale 1 and the zero point 0, as the true ones depend on its values. That is right
//! only where they cancel, so any other use of them is refused.

use std::collections::HashMap;

use super::proto;

pub(super) const UNCANCELLED: &str = "it needs the integers, the scale or the zero point of a DynamicQuantizeLinear, \
                                      which strnn does not compute; dequantise them first, or use the float model";

/// How a tensor depends on the scales and the zero points that are not known.
#[derive(Clone, Copy, Default, PartialEq)]
struct Unit {
    /// The tensor is a real quantity times this power of a scale.
    power: i64,
    /// Whether a zero point is added to that.
    is_shifted: bool,
}

/// The unit of each tensor that is no real quantity.
#[derive(Default)]
pub(super) struct Units<'a>(HashMap<&'a str, Unit>);

impl<'a> Units<'a> {
    pub(super) fn is_real(&self, tensor: &str) -> bool {
        !self.0.contains_key(tensor)
    }

    /// Notes the units of the outputs of `node`, and says whether they have any.
    pub(super) fn follow(&mut self, node: &'a proto::Node, reads_secret: bool) -> bool {
        let units = if node.op_type == "DynamicQuantizeLinear" && reads_secret {
            let counts = Unit { power: -1, is_shifted: true };
            let is_real = node.input.iter().all(|input| self.is_real(input));
            is_real.then(|| vec![counts, Unit { power: 1, is_shifted: false }, counts])
        } else {
            self.result(node).map(|unit| vec![unit; node.output.len()])
        };
        let Some(units) = units else { return false };
        let outputs = node.output.iter().map(String::as_str).zip(units);
        self.0.extend(outputs.filter(|(name, unit)| !name.is_empty() && *unit != Unit::default()));
        true
    }

    fn result(&self, node: &proto::Node) -> Option<Unit> {
        if node.input.iter().all(|input| self.is_real(input)) {
            return Some(Unit::default());
        }
        let unit =
            |place: usize| node.input.get(place).and_then(|name| self.0.get(&name[..])).copied().unwrap_or_default();
        let power = |place: usize| (!unit(place).is_shifted).then_some(unit(place).power);
        let less =
            |place: usize, zero: usize| if unit(place) == unit(zero) { Some(unit(place).power) } else { power(place) };
        let product = |powers: &[Option<i64>]| {
            let power = powers.iter().try_fold(0i64, |sum, power| sum.checked_add((*power)?))?;
            Some(Unit { power, is_shifted: false })
        };
        match &node.op_type[..] {
            "Shape" | "Size" => Some(Unit::default()),
            "Cast" | "Expand" | "Flatten" | "Gather" | "Identity" | "MaxPool" | "Reshape" | "Slice" | "Split"
            | "Squeeze" | "Transpose" | "Unsqueeze" => Some(unit(0)),
            "Add" if unit(0) == unit(1) => product(&[power(0)]),
            "Sub" if unit(0) == unit(1) => product(&[less(0, 1)]),
            "Mul" | "MatMul" => product(&[power(0), power(1)]),
            "Div" => product(&[power(0), power(1).and_then(i64::checked_neg)]),
            "DequantizeLinear" => product(&[less(0, 2), power(1)]),
            "ConvInteger" | "MatMulInteger" => product(&[less(0, 2), less(1, 3)]),
            "MatMulIntegerToFloat" => product(&[less(0, 4), less(1, 5), power(2), power(3)]),
            _ => None,
        }
    }
}
