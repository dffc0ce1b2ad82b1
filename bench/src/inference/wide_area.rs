//! A deployed cluster whose every link goes through the relay.

use std::{fs, net::UdpSocket, path::Path, process::Stdio};

use anyhow::Result;
use serde_json::json;
use strnn::{Client, ClusterOptions, Model};

use super::{
    Options, Section,
    measure::{Measured, USUAL, measure, ms},
    networks::Network,
    relay,
};
use crate::markdown::number;

pub(super) async fn section(options: &Options, networks: &[Network]) -> Result<Section> {
    let note =
        "A relay delays every link, the client's too. The floor is (rounds + 2) × 20 ms + online bytes / bandwidth."
            .into();
    let header = &["", "offline ms", "online ms", "floor ms", "online / floor"];
    let mut section =
        Section { title: "A wide-area link: 40 ms round trip, 100 Mbit/s".into(), header, note, ..Section::default() };
    for network in networks {
        let ours = run(options, network).await?;
        let floor =
            (ours.rounds + 2) as f64 * ms(relay::ONE_WAY) + 1e3 * ours.online_bytes as f64 / relay::BYTES_PER_SECOND;
        section.rows.push(vec![
            network.name.into(),
            ours.offline_ms.to_string(),
            ours.online_ms.to_string(),
            number(floor),
            number(ours.online_ms.median / floor),
        ]);
        section.records.push(json!({"measured": ours, "floor_ms": floor}));
    }
    Ok(section)
}

async fn run(options: &Options, network: &Network) -> Result<Measured> {
    let (folder, mut cluster) = (tempfile::tempdir()?, ClusterOptions::default());
    let (model, free_port) = (folder.path().join("model.strnn"), || UdpSocket::bind("127.0.0.1:0")?.local_addr());
    network.model.save(&model)?;
    let listening = [free_port()?, free_port()?];
    cluster.parties = listening.iter().map(|&address| Ok(relay::start(address)?.to_string())).collect::<Result<_>>()?;
    cluster.dealer = free_port()?.to_string();
    strnn::init_cluster(folder.path(), &cluster)?;

    let mut parties = Vec::new();
    for (index, address) in listening.iter().enumerate() {
        let config = folder.path().join(format!("party-{index}.toml"));
        let rewrite = |line: &str| match line.split(' ').next() {
            Some("listen") => format!("listen = \"{address}\"\n"),
            Some("monitor") => String::new(),
            _ => format!("{line}\n"),
        };
        fs::write(&config, fs::read_to_string(&config)?.lines().map(rewrite).collect::<String>())?;
        let mut command = tokio::process::Command::new(std::env::current_exe()?);
        parties.push(command.arg("party").args([&config, &model]).stdin(Stdio::piped()).kill_on_drop(true).spawn()?);
    }
    let client = Client::open(folder.path().join("client.toml")).await?;
    let served = client.model(None).await?;
    let measured =
        measure(options, network, USUAL, async |inputs, options| client.infer(&served, inputs, options).await).await;
    for party in &mut parties {
        party.kill().await?;
    }
    measured
}

/// A party that ends with its parent.
pub(crate) async fn serve(config: &Path, model: &Path) -> Result<()> {
    let orphaned = tokio::task::spawn_blocking(|| std::io::stdin().lines().count());
    Ok(strnn::serve_party(config, vec![("model".into(), Model::load(model)?)], async { drop(orphaned.await) }).await?)
}
