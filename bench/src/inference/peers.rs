//! Measures SPU, CrypTen and onnxruntime in the same run, with the drivers in `bench/peers`.

use std::{
    collections::BTreeMap,
    path::Path,
    process::{Command, Stdio},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use serde_json::json;

use super::{
    Options, Section,
    measure::{Setting, Spread, USUAL, local},
    networks,
};
use crate::{chart::Chart, markdown::number};

const MOST_RUNS: usize = 9;
/// The system is still reclaiming the peers' gigabytes when they have ended. They get as long, while they load.
const SETTLING: Duration = Duration::from_secs(8);
const OUR_CLOCK: &str =
    "Dealing, delivery, expansion, sharing the input, all rounds over QUIC, and adding up the output.";

/// What a driver prints.
#[derive(Deserialize)]
pub(super) struct Line {
    peer: String,
    parties: usize,
    pub(super) ms: Vec<f64>,
    pub(super) max_error: f64,
    clock: String,
}

pub(crate) async fn peers(options: &Options, folder: &Path) -> Result<Vec<Section>> {
    let header = &["", "peer", "parties", "its ms", "its error", "strnn sealed ms", "ratio"];
    let mut section = Section { title: "Peers".into(), header, ..Section::default() };
    let mut clocks = BTreeMap::from([("strnn".to_string(), OUR_CLOCK.to_string())]);
    let mut bars = Vec::new();
    for network in &networks::load(options)? {
        let mut driver = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/peers/run.sh"));
        let output = driver
            .args([folder, &network.onnx])
            .arg(MOST_RUNS.min(options.runs.get()).to_string())
            .stderr(Stdio::inherit())
            .output();
        let output = output.context("cannot run bench/peers/run.sh; run this from a checkout")?;
        ensure!(
            output.status.success(),
            "the peers failed; install them with `bench/peers/setup.sh {}`",
            folder.display()
        );
        tokio::time::sleep(SETTLING).await;
        let two = local(options, network, USUAL).await?;
        let three = local(options, network, Setting { parties: 3, ..USUAL }).await?;
        let numeral = network.name.trim_start_matches("Network ");
        bars.push((format!("strnn sealed, {numeral}"), two.total_ms.median));
        for line in serde_json::Deserializer::from_slice(&output.stdout).into_iter() {
            let Line { peer, parties, ms, max_error, clock } = line?;
            ensure!(!ms.is_empty(), "{peer} was not timed");
            let theirs = Spread::of(ms);
            let ours = [two.online_ms, two.total_ms, three.total_ms][parties.clamp(1, 3) - 1];
            let (shown, ratio) = match parties {
                1 => (format!("{ours} online"), format!("{}× slower", number(ours.median / theirs.median))),
                _ => (ours.to_string(), format!("{}× faster", number(theirs.median / ours.median))),
            };
            section.rows.push(vec![
                network.name.into(),
                peer.clone(),
                parties.to_string(),
                theirs.to_string(),
                format!("{max_error:.0e}"),
                shown,
                ratio,
            ]);
            section.records.push(json!({"network": network.name, "peer": peer, "parties": parties, "peer_ms": theirs, "strnn_ms": ours, "speedup": theirs.median / ours.median, "clock": clock}));
            bars.extend((parties == 2).then(|| (format!("{peer}, {numeral}"), theirs.median)));
            clocks.insert(peer, clock);
        }
    }
    let clocks: Vec<String> = clocks.iter().map(|(who, clock)| format!("- {who}: {clock}")).collect();
    section.note = format!("What each clock includes:\n\n{}", clocks.join("\n"));
    section.charts.push(Chart { file: "peers".into(), title: "Two parties: ms with dealing, log scale".into(), bars });
    Ok(vec![section])
}
