//! `strnn inspect`

use std::{io::Write, path::PathBuf};

use anyhow::Result;
use clap::Args;
use serde_json::{Value, json};
use strnn::{Layer, Manifest, Prediction, Protocol};

use super::local::{PartiesFlag, ProtocolFlag};
use crate::{model::Conversion, terminal};

#[derive(Args)]
pub(crate) struct Inspect {
    /// An .onnx or .strnn file
    #[arg(required_unless_present = "operators")]
    model: Option<PathBuf>,
    /// List the ONNX operators that can be imported
    #[arg(long, conflicts_with = "model")]
    operators: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    parties: PartiesFlag,
    #[command(flatten)]
    protocol: ProtocolFlag,
    #[command(flatten)]
    conversion: Conversion,
}

impl Inspect {
    pub(super) fn run(self) -> Result<()> {
        let Some(path) = &self.model else { return self.list_operators() };
        let model = self.conversion.load(path, &[])?;
        let (manifest, protocol, parties) = (model.manifest(), self.protocol.protocol, self.parties.parties);
        if self.json {
            return terminal::json(&describe(manifest, protocol, parties));
        }
        let layers: Vec<_> = manifest.layers().iter().zip(manifest.predict_layers(protocol, parties, 1)).collect();
        self.print_text(manifest, &layers, manifest.predict(protocol, parties, 1))
    }

    fn print_text(&self, manifest: &Manifest, layers: &[(&Layer, Prediction)], total: Prediction) -> Result<()> {
        let costs = |cost: &Prediction| match cost.rounds {
            0 => vec![],
            rounds => vec![rounds.to_string(), terminal::bytes(cost.online_bytes), terminal::bytes(cost.offline_bytes)],
        };
        let header = ["layer", "operator", "shape", "range", "precision", "gate bits", "rounds", "online", "offline"];
        let mut rows = vec![header.map(String::from).to_vec()];
        for (layer, cost) in layers {
            let shape: Vec<String> = layer.shape.iter().map(usize::to_string).collect();
            let range = if (1.0..1e6).contains(&layer.range) {
                format!("±{:.0}", layer.range)
            } else {
                format!("±{:.1e}", layer.range)
            };
            let (precision, bits) =
                (format!("2^{}", -layer.fraction_bits), layer.gate_bits().map(|bits| bits.to_string()));
            let cells = vec![
                layer.name.clone(),
                layer.operator.clone(),
                shape.join("×"),
                range,
                precision,
                bits.unwrap_or_default(),
            ];
            rows.push([cells, costs(cost)].concat());
        }
        rows.push([vec!["total".into()], vec![String::new(); 5], costs(&total)].concat());
        terminal::table(&rows, 3)?;

        let (interface, mut out) = (manifest.interface(), std::io::stdout());
        let plan = if manifest.is_calibrated() { "calibrated" } else { "not calibrated" };
        let (protocol, parties, labels) = (self.protocol.protocol, self.parties.parties, interface.labels.len());
        writeln!(out, "\n{plan}, {labels} labels; costs are for one input under {protocol} with {parties} parties")?;
        if let Some(picture) = &interface.picture {
            let colour = if picture.channels == 1 { "grey" } else { "RGB" };
            let inversion =
                if picture.invert_light_background { ", inverted when the background is light" } else { "" };
            let formula = format!("(pixel / {} − {:?}) / {:?}", picture.scale, picture.mean, picture.std);
            writeln!(out, "images: {}×{} {colour}, {formula}{inversion}", picture.width, picture.height)?;
        }
        Ok(())
    }

    fn list_operators(&self) -> Result<()> {
        let mut operators: Vec<_> = strnn::operators().collect();
        operators.sort_by_key(|operator| operator.name);
        if self.json {
            let list =
                operators.iter().map(|op| json!({"name": op.name, "attributes": op.attributes, "note": op.note}));
            return terminal::json(&json!({"operators": list.collect::<Vec<Value>>()}));
        }
        let rows = operators.iter().map(|op| vec![op.name.into(), op.note.into(), op.attributes.join(", ")]);
        let header = ["operator", "note", "attributes"].map(String::from).to_vec();
        Ok(terminal::table(&[header].into_iter().chain(rows).collect::<Vec<_>>(), 3)?)
    }
}

/// A manifest, with the cost of one input.
pub(super) fn describe(manifest: &Manifest, protocol: Protocol, parties: usize) -> Value {
    let layer = |(layer, cost): (&Layer, Prediction)| {
        json!({
            "name": layer.name,
            "operator": layer.operator,
            "shape": layer.shape,
            "range": layer.range,
            "fraction_bits": layer.fraction_bits,
            "gate_bits": layer.gate_bits(),
            "rounds": cost.rounds,
            "online_bytes": cost.online_bytes,
            "offline_bytes": cost.offline_bytes,
        })
    };
    let (interface, total) = (manifest.interface(), manifest.predict(protocol, parties, 1));
    let [input, output] =
        [&interface.input, &interface.output].map(|port| json!({"name": port.name, "shape": port.shape}));
    json!({
        "input": input,
        "output": output,
        "preprocessing": interface.picture,
        "labels": interface.labels,
        "calibrated": manifest.is_calibrated(),
        "secret_weights": manifest.has_secret_weights(),
        "protocol": protocol.to_string(),
        "parties": parties,
        "layers": manifest.layers().iter().zip(manifest.predict_layers(protocol, parties, 1)).map(layer).collect::<Value>(),
        "cost": {"rounds": total.rounds, "online_bytes": total.online_bytes, "offline_bytes": total.offline_bytes},
    })
}
