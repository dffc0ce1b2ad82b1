//! The results of `run` and `classify`: as text, as JSON and as an array.

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Result, ensure};
use clap::Args;
use serde::Serialize;
use serde_json::json;
use strnn::{Cost, Interface, Protocol};

use crate::{
    batches::Classified,
    input::write_npy_f32,
    terminal::{self, printable},
};

const TOP_SCORES: usize = 3;

#[derive(Args)]
pub(crate) struct Destination {
    /// Print one JSON object with `results`, `errors` and `cost`
    #[arg(long)]
    json: bool,
    /// Write the output tensors, stacked along the batch axis; an input that failed gives NaN
    #[arg(long, short, value_name = "OUT.npy")]
    output: Option<PathBuf>,
}

pub(crate) struct Report<'a> {
    destination: &'a Destination,
    interface: &'a Interface,
    results: Vec<Entry<'a>>,
    errors: Vec<String>,
    stacked: Vec<f32>,
    inputs: usize,
}

#[derive(Serialize)]
struct Entry<'a> {
    input: String,
    class: usize,
    label: Option<&'a str>,
    output: Vec<f32>,
}

impl<'a> Report<'a> {
    pub(crate) fn new(destination: &'a Destination, interface: &'a Interface) -> Result<Self> {
        destination.output.as_deref().map(check_writable).transpose()?;
        Ok(Self { destination, interface, results: Vec::new(), errors: Vec::new(), stacked: Vec::new(), inputs: 0 })
    }

    pub(crate) fn add(&mut self, classified: Classified) -> Result<()> {
        self.inputs += 1;
        let tensor: Vec<f32> = match &classified {
            Ok((_, output)) => output.iter().map(|&value| value as f32).collect(),
            Err(_) => vec![f32::NAN; self.interface.output.size()],
        };
        if self.destination.output.is_some() {
            self.stacked.extend(&tensor);
        }
        match classified {
            Ok((sample, output)) if self.destination.json => {
                let class = ranking(&output)[0];
                self.results.push(Entry { input: sample.name, class, label: self.label(class), output: tensor });
            }
            Ok((sample, output)) => self.print(&sample.name, &output)?,
            Err(error) => {
                terminal::error(&error);
                self.errors.push(terminal::message(&error));
            }
        }
        Ok(())
    }

    fn label(&self, class: usize) -> Option<&'a str> {
        self.interface.labels.get(class).map(String::as_str)
    }

    fn print(&self, input: &str, output: &[f64]) -> io::Result<()> {
        let (ranking, name) = (ranking(output), |class: usize| self.label(class).map_or(class.to_string(), printable));
        let top: Vec<String> = ranking
            .iter()
            .take(TOP_SCORES)
            .map(|&class| format!("{} {:.4}", name(class) + ":", output[class]))
            .collect();
        let (class, label) = (ranking[0], name(ranking[0]));
        let label = if label == class.to_string() { String::new() } else { format!(" ({label})") };
        writeln!(io::stdout(), "{}: class {class}{label}\n  top scores  {}", printable(input), top.join("   "))
    }

    pub(crate) fn finish(self, cost: &Cost, protocol: Protocol, parties: usize) -> Result<()> {
        let failed = self.errors.len();
        if let Some(path) = self.destination.output.as_ref().filter(|_| failed < self.inputs) {
            let mut shape = self.interface.output.shape.clone();
            match shape.first_mut() {
                Some(first) => *first *= self.inputs,
                None => shape.extend((self.inputs > 1).then_some(self.inputs)),
            }
            write_npy_f32(path, &shape, &self.stacked)?;
        }
        if self.destination.json {
            #[derive(Serialize)]
            struct Whole<'a> {
                results: Vec<Entry<'a>>,
                errors: Vec<String>,
                cost: serde_json::Value,
                simd: &'static str,
            }
            terminal::json(&Whole {
                results: self.results,
                errors: self.errors,
                cost: cost_json(cost),
                simd: strnn::simd_level()?,
            })?;
        } else if failed < self.inputs {
            print_cost(cost, protocol, parties)?;
        }
        ensure!(failed == 0, "{failed} of {} inputs could not be classified", self.inputs);
        Ok(())
    }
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
