//! `strnn-bench protocols` holds each protocol of the suite to f64, over its domain.

mod matrices;
mod numbers;

use std::io::{Write, stdout};

use anyhow::{Context, Result};
use clap::Args;
use rand::rngs::StdRng;
use serde_json::json;
use strnn::Cost;

use crate::markdown;

#[derive(Args)]
pub(crate) struct Options {
    /// The numbers of parties
    #[arg(long, value_delimiter = ',', default_value = "2,3,5")]
    parties: Vec<usize>,
}

/// A trial says how large the inputs are, and holds the generator that draws them.
struct Trial<'a> {
    parties: usize,
    /// A protocol on numbers gets this many elements.
    count: usize,
    /// A matrix has this many rows.
    size: usize,
    rng: &'a mut StdRng,
}

struct Measured {
    cost: Cost,
    /// The cost is that of this many elements or matrices.
    items: usize,
    /// This is the largest error, relative to max(1, |result|).
    error: f64,
}

struct Case {
    name: &'static str,
    paper: Option<Paper>,
    measure: fn(&mut Trial) -> strnn::Result<Measured>,
}

/// A protocol's cost as the paper gives it: in its table of communication, or for SecArctan in its appendix. Traffic is
/// in shares per item, for n parties and d rows.
#[derive(Clone, Copy)]
struct Paper {
    rounds: u64,
    online: &'static str,
    offline: &'static str,
}

const fn paper(rounds: u64, online: &'static str, offline: &'static str) -> Option<Paper> {
    Some(Paper { rounds, online, offline })
}

fn cases() -> impl Iterator<Item = &'static Case> {
    numbers::CASES.iter().chain(matrices::CASES)
}

fn largest_error<'a>(got: impl IntoIterator<Item = &'a f64>, expected: impl IntoIterator<Item = f64>) -> f64 {
    let errors = got.into_iter().zip(expected).map(|(got, expected)| (got - expected).abs() / expected.abs().max(1.0));
    errors.max_by(f64::total_cmp).unwrap_or(f64::NAN)
}

impl Options {
    pub(crate) fn run(self, json: bool) -> Result<()> {
        let count = 1000;
        let size = 32;
        let mut rng = rand::make_rng();
        let mut rows = Vec::new();
        for (case, &parties) in cases().flat_map(|case| self.parties.iter().map(move |parties| (case, parties))) {
            let Measured { cost, items, error } =
                (case.measure)(&mut Trial { parties, count, size, rng: &mut rng }).context(case.name)?;
            if json {
                let line = json!({
                    "protocol": case.name,
                    "parties": parties,
                    "items": items,
                    "rounds": cost.rounds,
                    "online_bytes": cost.online_bytes,
                    "offline_bytes": cost.offline_bytes,
                    "max_error": error,
                });
                writeln!(stdout(), "{line}")?;
            }
            let [online, offline] =
                [cost.online_bytes, cost.offline_bytes].map(|bytes| (bytes / items as u64).to_string());
            let quoted = case.paper.map(|paper| [paper.rounds.to_string(), paper.online.into(), paper.offline.into()]);
            let [its_rounds, its_online, its_offline] = quoted.unwrap_or_default();
            let name = case.name.into();
            let parties = parties.to_string();
            let rounds = cost.rounds.to_string();
            let error = format!("{error:.0e}");
            rows.push(vec![name, parties, rounds, its_rounds, online, its_online, offline, its_offline, error]);
        }
        if !json {
            let header = [
                "protocol",
                "n",
                "rounds",
                "paper, rounds",
                "online bytes",
                "paper, shares",
                "offline bytes",
                "paper, shares",
                "error",
            ];
            let legend = format!(
                "Traffic is per element of {count}, or per matrix of d = {size} rows. The error is the largest, over \
                 max(1, |result|).\nThe paper's columns are empty where it gives no such figure."
            );
            writeln!(stdout(), "{}\n{legend}", markdown::table(&header, &rows))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn every_protocol_is_accurate_in_the_same_few_rounds_at_any_size() {
        let rng = &mut StdRng::seed_from_u64(1);
        for case in cases() {
            let trials = [(2, 700, 32), (3, 40, 2), (5, 9, 7)];
            let measured = trials.map(|(parties, count, size)| {
                (case.measure)(&mut Trial { parties, count, size, rng }).expect(case.name)
            });
            for Measured { cost, error, .. } in &measured {
                assert!(*error <= 1e-6, "{}: {error}", case.name);
                assert_eq!(cost.rounds, measured[0].cost.rounds, "{}", case.name);
                assert!(cost.rounds <= case.paper.map_or(5, |paper| paper.rounds), "{}: {}", case.name, cost.rounds);
            }
        }
    }
}
