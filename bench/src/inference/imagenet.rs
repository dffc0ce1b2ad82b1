//! Measures large image models with the `strnn` command, as a user would run them, beside the peers in the same run.

use std::{
    ffi::OsStr,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use anyhow::{Context, Result, ensure};
use clap::Args;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Section, measure::Spread, peers::Line, watched::watched};
use crate::markdown::number;

/// The runs of `strnn run` behind each median.
const RUNS: usize = 5;
const WORST_ERROR: f64 = 1e-3;
/// The exit code of `timeout` when the time is up.
const TIMED_OUT: i32 = 124;

#[derive(Args)]
pub(crate) struct Imagenet {
    /// ONNX files, as models/export.py writes them
    #[arg(required = true, value_name = "MODEL.onnx")]
    files: Vec<PathBuf>,
    /// A folder of photos: the first ten calibrate, and the last is classified
    #[arg(long, value_name = "DIR")]
    photos: PathBuf,
    /// Where bench/peers/setup.sh installed the peers
    #[arg(long, value_name = "DIR")]
    peers: PathBuf,
    /// How long CrypTen and SPU may each take to warm up and run once; 0 leaves them out
    #[arg(long, value_name = "SECONDS", default_value_t = 300)]
    patience: u32,
    /// The command to measure [default: the strnn beside this program]
    #[arg(long, value_name = "FILE")]
    strnn: Option<PathBuf>,
}

/// The part of the report of `strnn run --json` that is read.
#[derive(Deserialize)]
struct Report {
    results: [Answer; 1],
    cost: Cost,
    simd: String,
}

#[derive(Deserialize)]
struct Answer {
    output: Vec<f64>,
}

#[derive(Deserialize)]
struct Cost {
    offline_ms: f64,
    online_ms: f64,
    offline_bytes: f64,
    online_bytes: f64,
    rounds: u64,
}

/// The medians of several runs of `strnn run`, and their worst memory and error.
#[derive(Serialize)]
struct Runs {
    simd: String,
    online_ms: f64,
    total_ms: f64,
    rest_ms: f64,
    peak_bytes: f64,
    online_bytes: f64,
    offline_bytes: f64,
    rounds: u64,
    max_error: f64,
}

impl Imagenet {
    pub(crate) fn measure(&self) -> Result<Vec<Section>> {
        self.files.iter().map(|file| self.measure_one(file).with_context(|| file.display().to_string())).collect()
    }

    fn measure_one(&self, onnx: &Path) -> Result<Section> {
        let scratch = tempfile::tempdir()?;
        let [task, calibration, model] =
            ["task.json", "calibrate.npy", "model.strnn"].map(|name| scratch.path().join(name));
        let arguments = [onnx, &task, &self.photos].map(Path::as_os_str);
        let plain = self.drive("onnxruntime", &arguments, 600)?.map_err(anyhow::Error::msg).context("onnxruntime")?;
        let unit = Spread::of(plain.ms).median;

        let strnn =
            self.strnn.clone().map_or_else(|| std::env::current_exe().map(|own| own.with_file_name("strnn")), Ok)?;
        let convert = [strnn.as_os_str(), "convert".as_ref(), onnx.as_ref(), "-o".as_ref(), model.as_ref()];
        // Some models can be planned only with calibration, which is a result like any other.
        let bare_ms = match watched(&convert) {
            Err(refusal) if refusal.to_string().contains("--calibrate") => None,
            outcome => Some(outcome?.ms),
        };
        let calibrated_ms = watched(&[&convert[..], &["--calibrate".as_ref(), calibration.as_ref()]].concat())?.ms;
        let size = model.metadata()?.len() as f64 / onnx.metadata()?.len() as f64;
        let public = runs(&strnn, &model, &[])?;
        let secret = runs(&strnn, &model, &["--secret-weights".as_ref()])?;
        let checked = match runs(&strnn, &model, &["--protocol", "checked"].map(OsStr::new)) {
            Err(refusal) if refusal.to_string().contains("does not cover") => None,
            outcome => Some(outcome?),
        };

        let time = |ms: f64| format!("{} s, {}×", number(ms / 1e3), number(ms / unit));
        let megabytes = |bytes: f64| format!("{} MB", number(bytes / 1e6));
        let mut rows = vec![
            ("onnxruntime, one thread", format!("{} s", number(unit / 1e3))),
            ("online", time(public.online_ms)),
            ("offline + online", time(public.total_ms)),
            ("the rest of `run`", time(public.rest_ms)),
            ("`convert`, calibrated", time(calibrated_ms)),
            ("`convert`, not calibrated", bare_ms.map_or_else(|| "refused".into(), time)),
            ("peak memory of any process", megabytes(public.peak_bytes)),
            ("online bytes", megabytes(public.online_bytes)),
            ("offline bytes", megabytes(public.offline_bytes)),
            ("rounds", public.rounds.to_string()),
            ("error", format!("{:.0e}", public.max_error)),
            ("`.strnn` over ONNX file size", number(size)),
            ("secret weights, offline + online", time(secret.total_ms)),
            ("secret weights, peak memory", megabytes(secret.peak_bytes)),
        ];
        if let Some(checked) = &checked {
            rows.extend([
                ("`checked`, offline + online", time(checked.total_ms)),
                ("`checked`, peak memory", megabytes(checked.peak_bytes)),
                ("`checked`, online bytes", megabytes(checked.online_bytes)),
                ("`checked`, offline bytes", megabytes(checked.offline_bytes)),
            ]);
        }
        let mut record = json!({
            "onnxruntime_ms": unit,
            "convert_ms": {"calibrated": calibrated_ms, "not_calibrated": bare_ms},
            "size_over_onnx": size,
            "public_weights": public,
            "secret_weights": secret,
            "checked": checked,
        });
        // They come last, as the system is still reclaiming their gigabytes when they have ended.
        let peers = [("CrypTen", "crypten", None), ("SPU semi2k", "spu", Some("semi2k".as_ref()))];
        for (name, peer, protocol) in peers.into_iter().filter(|_| self.patience > 0) {
            let arguments: Vec<&OsStr> = [task.as_os_str(), "1".as_ref()].into_iter().chain(protocol).collect();
            let outcome = self.drive(peer, &arguments, self.patience)?;
            record[peer] = outcome
                .as_ref()
                .map_or_else(|why| json!(why), |line| json!({"ms": line.ms[0], "max_error": line.max_error}));
            rows.push((
                name,
                outcome.map_or_else(|why| why, |line| format!("{}, error {:.0e}", time(line.ms[0]), line.max_error)),
            ));
        }
        Ok(Section {
            title: format!("{}, {}", onnx.file_stem().unwrap_or_default().display(), public.simd),
            header: &["two parties", "time, and times onnxruntime"],
            rows: rows.into_iter().map(|(name, value)| vec![name.into(), value]).collect(),
            records: vec![record],
            ..Section::default()
        })
    }

    /// What the driver of `peer` reports within so many `seconds`, or why it reports nothing.
    fn drive(&self, peer: &str, arguments: &[&OsStr], seconds: u32) -> Result<Result<Line, String>> {
        let python = self.peers.join(peer).join("bin/python");
        ensure!(python.exists(), "{peer} is not installed; run `bench/peers/setup.sh {}`", self.peers.display());
        let script = format!("{}/peers/drive_{peer}.py", env!("CARGO_MANIFEST_DIR"));
        // `timeout` ends the parties that a driver has started, too.
        let mut command = Command::new("timeout");
        command.arg(seconds.to_string()).arg(python).arg(script).args(arguments).stdin(Stdio::null());
        let output = command.output().context("cannot run `timeout`; install GNU coreutils")?;
        Ok(match output.status.code() {
            Some(0) => Ok(serde_json::from_slice(&output.stdout)?),
            Some(TIMED_OUT) => Err(format!("not two runs in {seconds} s")),
            _ => Err(String::from_utf8_lossy(&output.stderr)
                .trim()
                .lines()
                .last()
                .unwrap_or("it died")
                .chars()
                .take(120)
                .collect()),
        })
    }
}

/// Classifies the photo that the driver of onnxruntime left beside `model`, and checks each answer against its one.
fn runs(strnn: &Path, model: &Path, flags: &[&OsStr]) -> Result<Runs> {
    let photo = model.with_file_name("test.npy");
    let expected: Vec<f64> = serde_json::from_slice(&std::fs::read(model.with_file_name("expected.json"))?)?;
    let size = expected.iter().fold(1.0, |most: f64, value| most.max(value.abs()));
    let command =
        [&[strnn.as_os_str(), "run".as_ref(), model.as_ref(), photo.as_ref(), "--json".as_ref()], flags].concat();
    let mut all = Vec::new();
    let mut max_error = 0.0f64;
    for _ in 0..RUNS {
        let run = watched(&command)?;
        let report: Report = serde_json::from_str(&run.stdout)?;
        let output = &report.results[0].output;
        ensure!(output.len() == expected.len(), "strnn gave {} scores", output.len());
        max_error =
            output.iter().zip(&expected).fold(max_error, |most, (got, want)| most.max((got - want).abs() / size));
        all.push((run, report));
    }
    ensure!(max_error <= WORST_ERROR, "strnn is off by {max_error:.1e}");
    let median = |ms: fn(f64, &Cost) -> f64| {
        Spread::of(all.iter().map(|(run, report)| ms(run.ms, &report.cost)).collect()).median
    };
    let Report { cost, simd, .. } = &all[0].1;
    Ok(Runs {
        simd: simd.clone(),
        online_ms: median(|_, cost| cost.online_ms),
        total_ms: median(|_, cost| cost.offline_ms + cost.online_ms),
        rest_ms: median(|whole, cost| whole - cost.offline_ms - cost.online_ms),
        peak_bytes: all.iter().map(|(run, _)| run.peak_bytes).fold(0.0, f64::max),
        online_bytes: cost.online_bytes,
        offline_bytes: cost.offline_bytes,
        rounds: cost.rounds,
        max_error,
    })
}
