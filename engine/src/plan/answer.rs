//! How a client turns an input into ring elements, and the parties' answer into outputs.

use super::{Layer, Manifest, Reveal, interface::split, manifest::VALUE_BITS};
use crate::{Error, Result, protocol::SUMS, setting::Setting, share::fixed};

impl Manifest {
    /// Checks that `input` has the right size and lies in the model's range.
    ///
    /// For a model with several inputs it holds their values one after another.
    pub fn check_input(&self, input: &[f64]) -> Result<()> {
        self.interface.check_values(input)?;
        for (port, (layer, values)) in self.input_parts(input).enumerate() {
            if let Some(index) = values.iter().position(|value| value.abs() > layer.range) {
                return Err(Error::InvalidInput(format!(
                    "{} is outside the model's range of ±{}; \
                     check the preprocessing, or convert the model with {} and data like this input",
                    self.interface.name_value(port, index),
                    layer.range,
                    Setting::Calibrate
                )));
            }
        }
        Ok(())
    }

    /// The ring elements of an input that has passed [`check_input`](Self::check_input).
    pub(crate) fn encode<'a>(&'a self, input: &'a [f64]) -> impl Iterator<Item = u64> {
        self.input_parts(input)
            .flat_map(|(layer, values)| values.iter().map(|&value| fixed::encode(value, layer.fraction_bits)))
    }

    fn input_parts<'a>(&'a self, input: &'a [f64]) -> impl Iterator<Item = (&'a Layer, &'a [f64])> {
        self.layers.iter().zip(split(self.interface.inputs(), input))
    }

    /// The ring elements that a party returns for each input: the outputs, then each gate's alarm sums.
    pub(crate) fn answer_size(&self) -> usize {
        self.interface.output.size() + SUMS * self.gates().count()
    }

    /// The model's outputs from one input's reconstructed answer, unless an alarm rang.
    pub(crate) fn decode(&self, answer: &[u64]) -> Result<Vec<f64>> {
        let (outputs, sums) = answer.split_at(self.interface.output.size());
        // A guarded model's one bit does not tell which layer overflowed.
        let name = |layer: usize| if self.is_guarded() { String::new() } else { self.layers[layer].name.clone() };
        let overflow = |layer: usize| Error::Overflow { layer: name(layer) };
        if let Some(((layer, _), _)) = self.gates().zip(sums.chunks(SUMS)).find(|(_, sums)| *sums != [0; SUMS]) {
            return Err(overflow(layer));
        }
        let mut values = Vec::with_capacity(outputs.len());
        for (port, (&layer, elements)) in self.outputs.iter().zip(split(self.interface.outputs(), outputs)).enumerate()
        {
            // No gate need follow an output, so its guard bits are read here.
            if elements.iter().any(|&element| (element as i64).unsigned_abs() >> (VALUE_BITS + 1) != 0) {
                return Err(overflow(layer));
            }
            values.extend(elements.iter().map(|&element| fixed::decode(element, 64, self.answer_scale(port))));
        }
        Ok(match self.interface.reveal {
            Reveal::Scores => self.interface.finish(values),
            Reveal::Class => values,
        })
    }
}
