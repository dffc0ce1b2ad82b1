//! A manifest as the HTTP API gives it: what a client needs to share an input and to read an answer.

use serde_json::{Value, json};

use crate::{Manifest, Picture, Reveal};

impl Manifest {
    /// The description under `/v1`, if its fields describe the model in full.
    #[doc(hidden)]
    pub fn describe_v1(&self) -> Option<Value> {
        self.fits_first_release().then(|| {
            let mut description = self.describe_rest();
            description["input"] = self.describe_input(0);
            description["output"] = self.describe_output(0);
            description
        })
    }

    /// Whether the fields of `/v2/models` describe the model in full. Its clients would take a placement for padding.
    #[doc(hidden)]
    pub fn fits_v2(&self) -> bool {
        self.interface.picture.as_ref().is_none_or(|picture| picture.placement.is_none())
    }

    /// The description under `/v2`.
    #[doc(hidden)]
    pub fn describe_v2(&self) -> Value {
        let mut description = self.describe_rest();
        description["inputs"] = (0..self.interface.inputs().len()).map(|port| self.describe_input(port)).collect();
        description["outputs"] = (0..self.outputs.len()).map(|port| self.describe_output(port)).collect();
        description["reveal"] = self.interface.reveal.to_string().into();
        description["preprocessing"] = json!(self.interface.picture);
        description["checked"] = self.check_protocol(strnn_mpc::Protocol::Checked).is_ok().into();
        description["calibrated"] = self.calibrated.into();
        description["mixes_batch"] = self.interface.mixes_batch.into();
        for (key, ports) in [("inputs", self.interface.inputs()), ("outputs", self.interface.outputs())] {
            for (index, port) in ports.iter().enumerate() {
                description[key][index]["name"] = port.name.as_str().into();
                description[key][index]["element"] = port.element.as_str().into();
            }
        }
        for (index, port) in self.interface.answered().iter().enumerate() {
            description["outputs"][index]["size"] = port.size().into();
            description["outputs"][index]["pick"] = json!(self.interface.pick(index));
        }
        for (index, form) in self.output_forms().into_iter().enumerate() {
            description["outputs"][index]["kind"] = form.kind.to_string().into();
            description["outputs"][index]["grid"] = json!(form.grid);
            description["outputs"][index]["labels"] = form.labels.into();
        }
        for (index, exponents) in self.accuracy.input_exponents.iter().enumerate() {
            description["inputs"][index]["exponents"] =
                exponents.spell_out(self.interface.inputs()[index].size()).collect();
        }
        description
    }

    fn describe_input(&self, index: usize) -> Value {
        let port = &self.interface.inputs()[index];
        let layer = &self.layers[index];
        json!({"shape": port.shape, "size": port.size(), "fraction_bits": layer.fraction_bits, "range": layer.range})
    }

    fn describe_output(&self, index: usize) -> Value {
        let port = &self.interface.outputs()[index];
        let has_scores = self.interface.reveal == Reveal::Scores;
        let softmax = self.interface.softmaxes()[index].filter(|_| has_scores);
        let last = self.outputs[index];
        json!({
            "shape": port.shape,
            "size": port.size(),
            "fraction_bits": self.answer_scale(index),
            "softmax": softmax,
            "layer": self.layers[last].name,
            "probabilities": self.gives_probabilities(index),
        })
    }

    fn describe_rest(&self) -> Value {
        json!({
            "alarms": self.gates().map(|(layer, _)| &self.layers[layer].name).collect::<Vec<_>>(),
            "picture": self.interface.picture.as_ref().and_then(describe_first_picture),
            "labels": self.interface.labels,
            "secret_weights": self.secret_weights,
            "guarded": self.is_guarded(),
            "precision": self.tolerance().map(|tolerance| {
                json!({"tolerance": tolerance, "growth": self.accuracy.growth, "estimates": self.accuracy.estimates})
            }),
        })
    }
}

/// The fields of `picture` that the first release had, if a client needs no others.
fn describe_first_picture(picture: &Picture) -> Option<Value> {
    picture.fits_first_release().then(|| {
        json!({
            "height": picture.height,
            "width": picture.width,
            "channels": picture.channels,
            "channels_last": picture.channels_last,
            "scale": picture.scale,
            "mean": picture.mean,
            "std": picture.std,
            "invert_light_background": picture.invert_light_background,
        })
    })
}
