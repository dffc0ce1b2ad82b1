//! Measures a deployed cluster whose every link goes through the relay.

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

const NOTE: &str = "\
A relay delays every link, the client's too, and gives each direction its own 100 Mbit/s. The two parties send half of
the online bytes each, at the same time. So the floor is (rounds + 2) × 20 ms + online bytes / 2 / bandwidth.";

pub(super) async fn section(options: &Options, networks: &[Network]) -> Result<Section> {
    let note = NOTE.into();
    let header = &["", "offline ms", "online ms", "floor ms", "online / floor"];
    let mut section =
        Section { title: "A wide-area link: 40 ms round trip, 100 Mbit/s".into(), header, note, ..Section::default() };
    for network in networks {
        let ours = run(options, network).await?;
        let floor = floor_ms(ours.rounds, ours.online_bytes);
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

/// Returns the least online time of two parties. The input and the output each cross a link once, besides the rounds.
/// `online_bytes` counts both directions of a duplex link, which carries them at the same time.
fn floor_ms(rounds: u64, online_bytes: u64) -> f64 {
    let bytes_each_way = online_bytes as f64 / 2.0;
    (rounds + 2) as f64 * ms(relay::ONE_WAY) + 1e3 * bytes_each_way / relay::BYTES_PER_SECOND
}

async fn run(options: &Options, network: &Network) -> Result<Measured> {
    let folder = tempfile::tempdir()?;
    let mut cluster = ClusterOptions::default();
    let model = folder.path().join("model.strnn");
    let free_port = || UdpSocket::bind("127.0.0.1:0")?.local_addr();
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

/// Runs a party until its parent process ends.
pub(crate) async fn serve(config: &Path, model: &Path) -> Result<()> {
    let orphaned = tokio::task::spawn_blocking(|| std::io::stdin().lines().count());
    Ok(strnn::serve_party(config, vec![("model".into(), Model::load(model)?)], async { drop(orphaned.await) }).await?)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_floor_charges_each_direction_its_own_bytes() {
        // 12.5 MB each way take one second at 100 Mbit/s, and three rounds make five crossings of 20 ms.
        assert_eq!(super::floor_ms(3, 25_000_000), 1100.0);
    }
}
