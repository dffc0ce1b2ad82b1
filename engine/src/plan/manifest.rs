//! The public part of a model: shapes, scales and gate widths, but no weight.

use serde::{Deserialize, Serialize};

use super::Interface;
use crate::{
    Error, Result,
    error::require,
    graph::{MAX_LAYERS, MAX_VALUES, MAX_WORK, count},
    protocol::{Gate, Kind, SUMS},
    share::fixed,
};

/// A planned value stays below 2^54, which leaves a sign, a spare bit and eight guard bits.
pub(super) const VALUE_BITS: i32 = 54;
/// Scales stay within this of zero, so that f64 holds every number.
pub(super) const MAX_SCALE: i32 = 400;

/// What the client and the dealer know of a model. Nothing in it depends on a query.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Manifest {
    pub(super) interface: Interface,
    pub(super) calibrated: bool,
    pub(super) secret_weights: bool,
    pub(super) layers: Vec<Layer>,
}

/// One step of the plan.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Layer {
    /// The name of the ONNX node that it comes from.
    pub name: String,
    /// What it does, such as "Conv" or "Relu".
    pub operator: String,
    /// The shape of its output.
    pub shape: Vec<usize>,
    /// The magnitude that is planned for: of what a gate reads, or of what any other layer gives.
    pub range: f64,
    /// Its outputs are multiples of 2^−`fraction_bits`.
    pub fraction_bits: i32,
    pub(crate) gate: Option<Gate>,
    /// The most gates on a path to its output. Gates of one stage share their rounds.
    pub(crate) stage: usize,
    pub(crate) work: u64,
}

impl Layer {
    /// The width of what a non-linear layer reads and opens.
    pub fn gate_bits(&self) -> Option<u32> {
        self.gate?.truncations().iter().map(|input| input.width).max()
    }
}

impl Manifest {
    /// What the model takes and gives.
    pub fn interface(&self) -> &Interface {
        &self.interface
    }

    /// The input, then every step in order.
    pub fn layers(&self) -> &[Layer] {
        &self.layers
    }

    /// Whether the ranges come from the owner's data.
    pub fn is_calibrated(&self) -> bool {
        self.calibrated
    }

    /// Whether the parties hold only shares of the weights. Then the dealer service must deal.
    pub fn has_secret_weights(&self) -> bool {
        self.secret_weights
    }

    /// What a client of the HTTP API needs to share an input and to read an answer.
    pub(crate) fn describe(&self) -> serde_json::Value {
        let (Interface { input, output, picture, labels, softmax }, first, last) =
            (&self.interface, &self.layers[0], &self.layers[self.layers.len() - 1]);
        let computed = self.layers.iter().rfind(|layer| layer.operator != "Reshape").unwrap_or(first);
        let probabilities = softmax.map_or(computed.operator == "Sigmoid", |softmax| !softmax.logarithm);
        serde_json::json!({
            "input": {"shape": input.shape, "size": input.size(), "fraction_bits": first.fraction_bits, "range": first.range},
            "output": {"shape": output.shape, "size": output.size(), "fraction_bits": last.fraction_bits, "softmax": softmax, "layer": last.name, "probabilities": probabilities},
            "alarms": self.gates().map(|(layer, _)| &self.layers[layer].name).collect::<Vec<_>>(),
            "picture": picture,
            "labels": labels,
            "secret_weights": self.secret_weights,
        })
    }

    /// Checks that `input` has the right size and lies in the model's range.
    pub fn check_input(&self, input: &[f64]) -> Result<()> {
        check_tensor(&self.interface, input)?;
        let range = self.layers[0].range;
        match input.iter().position(|value| value.abs() > range) {
            None => Ok(()),
            Some(index) => Err(Error::InvalidInput(format!(
                "input value {index} is outside the model's range of ±{range}; \
                 check the preprocessing, or convert the model with --calibrate and data like this input"
            ))),
        }
    }

    pub(crate) fn encode(&self, input: &[f64]) -> impl Iterator<Item = u64> {
        input.iter().map(|&value| fixed::encode(value, self.layers[0].fraction_bits))
    }

    pub(crate) fn gates(&self) -> impl Iterator<Item = (usize, &Gate)> {
        self.layers.iter().enumerate().filter_map(|(index, layer)| Some((index, layer.gate.as_ref()?)))
    }

    /// The ring elements that a party returns for each input: the output, then each gate's alarm sums.
    pub(crate) fn answer_size(&self) -> usize {
        self.interface.output.size() + SUMS * self.gates().count()
    }

    /// The model's output from one input's reconstructed answer, unless an alarm rang.
    pub(crate) fn decode(&self, answer: &[u64]) -> Result<Vec<f64>> {
        let (output, sums) = answer.split_at(self.interface.output.size());
        let rung = self.gates().zip(sums.chunks(SUMS)).find(|(_, sums)| *sums != [0; SUMS]);
        // No gate follows the last layer, so its guard bits are read here.
        let too_large = output.iter().any(|&value| (value as i64).unsigned_abs() >> (VALUE_BITS + 1) != 0);
        let last = self.layers.len() - 1;
        if let Some(layer) = rung.map(|((layer, _), _)| layer).or(too_large.then_some(last)) {
            return Err(Error::Overflow { layer: self.layers[layer].name.clone() });
        }
        let scale = self.layers[last].fraction_bits;
        Ok(self.interface.finish(output.iter().map(|&value| fixed::decode(value, 64, scale)).collect()))
    }

    /// Checks all that the client and the dealer rely on. A manifest may come from a file or from a party.
    pub(crate) fn check(&self) -> Result<(), String> {
        self.interface.check()?;
        require!((1..=MAX_LAYERS).contains(&self.layers.len()), "it has {} layers", self.layers.len());
        let mut values = 0;
        for layer in &self.layers {
            values += layer.check().map_err(|why| format!("layer {:?}: {why}", layer.name))?;
        }
        require!(values <= MAX_VALUES, "its tensors hold more than the limit of {MAX_VALUES} values");
        let (first, last) = (&self.layers[0], &self.layers[self.layers.len() - 1]);
        require!(fixed::magnitude(first.range) + first.fraction_bits <= 63, "its input does not fit the ring");
        let ends = [count(&first.shape)?, count(&last.shape)?];
        require!(ends == [self.interface.input.size(), self.interface.output.size()], "its ends do not fit its ports");
        Ok(())
    }
}

impl Layer {
    /// Returns the number of values that it handles.
    fn check(&self) -> Result<usize, String> {
        let size = count(&self.shape)?;
        require!(
            self.range > 0.0 && (-MAX_SCALE..=MAX_SCALE).contains(&self.fraction_bits),
            "its scale is out of bounds"
        );
        require!(self.stage < MAX_LAYERS && self.work <= MAX_WORK, "its cost is out of bounds");
        let Some(gate) = self.gate else { return Ok(size) };
        gate.check()?;
        require!(gate.outputs == size, "its gate does not fit its shape");
        match gate.kind {
            Kind::Max(_, taps) => count(&[size, taps]),
            Kind::Weighted(inputs) => count(&[inputs]).map(|_| size),
            _ => Ok(size),
        }
    }
}

/// Checks that `input` is one finite input tensor.
pub(super) fn check_tensor(interface: &Interface, input: &[f64]) -> Result<()> {
    let port = &interface.input;
    let problem = if input.len() != port.size() {
        format!("the input has {} values, but the model takes {} in shape {:?}", input.len(), port.size(), port.shape)
    } else if let Some(index) = input.iter().position(|value| !value.is_finite()) {
        format!("input value {index} is NaN or infinite; only finite numbers can be shared")
    } else {
        return Ok(());
    };
    Err(Error::InvalidInput(problem))
}
