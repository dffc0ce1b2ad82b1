//! The results of `run` and `classify`: as text, as JSON and as arrays.

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Result, ensure};
use clap::Args;
use serde::Serialize;
use serde_json::json;
use strnn::{Cost, Protocol};

use crate::{
    batches::Classified,
    input::{Array, write_npy_f32, write_npz},
    outputs::{Output, Outputs},
    terminal::{self, printable},
    usage::Usage,
};

const TOP_SCORES: usize = 3;

#[derive(Args)]
pub(crate) struct Destination {
    /// Print one JSON object with `results`, `errors` and `cost`
    #[arg(long)]
    json: bool,
    /// Write the outputs to a .npy file, or by name to a .npz file, stacked along the batch axis; an input that
    /// failed gives NaN
    #[arg(long, short, value_name = "OUT.npy|OUT.npz")]
    output: Option<PathBuf>,
}

pub(crate) struct Report<'a> {
    destination: &'a Destination,
    outputs: &'a Outputs,
    results: Vec<Entry<'a>>,
    errors: Vec<String>,
    /// Each output's values from all inputs so far, if they go to a file.
    stacked: Vec<Vec<f64>>,
    inputs: usize,
}

/// One input's result in the JSON report. `class`, `label` and `output` are of [`Outputs::scores`].
#[derive(Serialize)]
struct Entry<'a> {
    input: String,
    class: usize,
    label: Option<&'a String>,
    output: Vec<f32>,
    outputs: Vec<Tensor<'a>>,
}

#[derive(Serialize)]
struct Tensor<'a> {
    name: &'a str,
    shape: &'a [usize],
    values: Vec<f32>,
}

#[derive(Serialize)]
struct JsonReport<'a> {
    results: Vec<Entry<'a>>,
    errors: Vec<String>,
    cost: serde_json::Value,
    simd: &'static str,
}

impl<'a> Report<'a> {
    pub(crate) fn new(destination: &'a Destination, outputs: &'a Outputs) -> Result<Self> {
        if let Some(path) = &destination.output {
            check_writable(path)?;
            let names: Vec<&String> = outputs.all().iter().map(|output| &output.port.name).collect();
            ensure!(
                names.len() == 1 || is_npz(path),
                Usage(format!(
                    "{} can hold one array, and the model has the outputs {names:?}; write to a .npz file, or choose one with --outputs",
                    path.display()
                ))
            );
        }
        let stacked = vec![Vec::new(); outputs.all().len()];
        Ok(Self { destination, outputs, results: Vec::new(), errors: Vec::new(), stacked, inputs: 0 })
    }

    pub(crate) fn add(&mut self, classified: Classified) -> Result<()> {
        self.inputs += 1;
        if self.destination.output.is_some() {
            for (output, stacked) in self.outputs.all().iter().zip(&mut self.stacked) {
                match &classified {
                    Ok((_, result)) => stacked.extend(output.of(result)),
                    Err(_) => stacked.extend(vec![f64::NAN; output.port.size()]),
                }
            }
        }
        match classified {
            Ok((sample, result)) if self.destination.json => self.results.push(self.entry(sample.name, &result)),
            Ok((sample, result)) => self.print(&sample.name, &result)?,
            Err(error) => {
                terminal::error(&error);
                self.errors.push(terminal::message(&error));
            }
        }
        Ok(())
    }

    fn entry(&self, input: String, result: &[f64]) -> Entry<'a> {
        let scores = self.outputs.scores();
        let class = scores.class(result);
        let tensor = |output: &'a Output| Tensor {
            name: &output.port.name,
            shape: &output.port.shape,
            values: narrow(output.of(result)),
        };
        Entry {
            input,
            class,
            label: scores.labels.get(class),
            output: narrow(scores.of(result)),
            outputs: self.outputs.all().iter().map(tensor).collect(),
        }
    }

    fn print(&self, input: &str, result: &[f64]) -> io::Result<()> {
        let scores = self.outputs.scores();
        let class = scores.class(result);
        let label = scores.labels.get(class).filter(|label| **label != class.to_string());
        let label = label.map_or(String::new(), |label| format!(" ({})", printable(label)));
        writeln!(io::stdout(), "{}: class {class}{label}", printable(input))?;
        if scores.is_one_hot || scores.is_picked {
            let rows = scores.of(result).iter().filter(|&&value| scores.is_picked || value == 1.0).count();
            return match rows {
                1 => Ok(()),
                _ => writeln!(io::stdout(), "  that is the first of {rows} winners; --output writes them all"),
            };
        }
        if let [only] = self.outputs.all() {
            return writeln!(io::stdout(), "  top scores  {}", top_scores(only, result));
        }
        let row = |output: &Output| {
            let summary = match output.of(result) {
                [class] if output.is_picked => format!("{class}"),
                classes if output.is_picked => format!("{} classes; --output writes them", classes.len()),
                [value] => format!("{value:.4}"),
                _ => format!("top scores  {}", top_scores(output, result)),
            };
            vec![format!("  {}", output.port.name), summary]
        };
        terminal::table(&self.outputs.all().iter().map(row).collect::<Vec<_>>(), 2)
    }

    fn save(&self, path: &Path) -> Result<()> {
        let outputs = self.outputs.all().iter().zip(&self.stacked);
        let arrays: Vec<Array> = outputs
            .map(|(output, values)| Array {
                name: &output.port.name,
                element: &output.port.element,
                shape: output.stacked_shape(self.inputs),
                values,
            })
            .collect();
        if is_npz(path) {
            write_npz(path, &arrays)
        } else {
            write_npy_f32(path, &arrays[0].shape, &narrow(arrays[0].values))
        }
    }

    pub(crate) fn finish(self, cost: &Cost, protocol: Protocol, parties: usize) -> Result<()> {
        let failed = self.errors.len();
        if let Some(path) = self.destination.output.as_ref().filter(|_| failed < self.inputs) {
            self.save(path)?;
        }
        if self.destination.json {
            let simd = strnn::simd_level()?;
            terminal::json(&JsonReport { results: self.results, errors: self.errors, cost: cost_json(cost), simd })?;
        } else if failed < self.inputs {
            print_cost(cost, protocol, parties)?;
        }
        ensure!(failed == 0, "{failed} of {} inputs could not be classified", self.inputs);
        Ok(())
    }
}

fn is_npz(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("npz"))
}

fn narrow(values: &[f64]) -> Vec<f32> {
    values.iter().map(|&value| value as f32).collect()
}

/// The largest values of `output`, each behind its label or its index.
fn top_scores(output: &Output, result: &[f64]) -> String {
    let values = output.of(result);
    let score = |class: usize| {
        let name = output.labels.get(class).map_or(class.to_string(), |label| printable(label));
        format!("{name}: {:.4}", values[class])
    };
    ranking(values).into_iter().take(TOP_SCORES).map(score).collect::<Vec<_>>().join("   ")
}

/// The classes from the best score down, the lower index first among equals.
pub(crate) fn ranking(output: &[f64]) -> Vec<usize> {
    let mut classes: Vec<usize> = (0..output.len()).collect();
    classes.sort_by(|&a, &b| output[b].total_cmp(&output[a]));
    classes
}

pub(crate) fn cost_json(cost: &Cost) -> serde_json::Value {
    json!({
        "offline_ms": cost.offline_time.as_nanos() as f64 / 1e6,
        "offline_bytes": cost.offline_bytes,
        "online_ms": cost.online_time.as_nanos() as f64 / 1e6,
        "online_bytes": cost.online_bytes,
        "rounds": cost.rounds,
        "client_bytes": cost.client_bytes,
        "wire_bytes": cost.wire_bytes,
    })
}

pub(crate) fn print_cost(cost: &Cost, protocol: Protocol, parties: usize) -> io::Result<()> {
    let [offline, online] = [(cost.offline_time, cost.offline_bytes), (cost.online_time, cost.online_bytes)]
        .map(|(time, bytes)| format!("{:.1} ms, {}", time.as_secs_f64() * 1e3, terminal::bytes(bytes)));
    writeln!(io::stdout(), "{protocol}, {parties} parties: offline {offline}; online {online}, {} rounds", cost.rounds)
}

/// Finds a mistyped destination before the work is done, not after.
pub(crate) fn check_writable(path: &Path) -> Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    ensure!(
        folder.is_dir(),
        "cannot write {}: there is no folder {}; create it first",
        path.display(),
        folder.display()
    );
    ensure!(!path.is_dir(), "cannot write {}: it is a folder; name a file", path.display());
    Ok(())
}
