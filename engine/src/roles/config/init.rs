//! Writes the keys and configs of a whole cluster.

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
};

use super::{DealerLimits, Limits, VERSION, keygen, keys::key_files, port_of, web::REQUESTS_PER_MINUTE};
use crate::{
    Error, Result,
    files::{self, Access},
    protocol::check_party_count,
};

/// Where a new cluster's members listen.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ClusterOptions {
    /// `HOST:PORT` of each party.
    pub parties: Vec<String>,
    /// `HOST:PORT` of the dealer service.
    pub dealer: String,
    /// Whether files that exist are replaced.
    pub overwrite: bool,
}

/// Writes a key, a certificate and a commented config for each party, the dealer and a client into `folder`.
pub fn init_cluster(folder: impl AsRef<Path>, options: &ClusterOptions) -> Result<()> {
    check_party_count(options.parties.len())?;
    let addresses: Vec<&String> = options.parties.iter().chain([&options.dealer]).collect();
    if let Some(twice) = (1..addresses.len()).find(|&at| addresses[..at].contains(&addresses[at])) {
        return Err(Error::InvalidSetting(format!(
            "{} is given twice; give each member its own address",
            addresses[twice]
        )));
    }
    let mut configs = Vec::new();
    for index in 0..options.parties.len() {
        configs.push((format!("party-{index}"), party(options, index)?));
    }
    configs.extend([("dealer".into(), dealer(options)?), ("client".into(), client(options))]);

    let folder = folder.as_ref();
    let config_file = |name: &str| folder.join(format!("{name}.toml"));
    if !options.overwrite {
        let all =
            configs.iter().flat_map(|(name, _)| key_files(&folder.join(name)).into_iter().chain([config_file(name)]));
        files::refuse_existing(&all.collect::<Vec<PathBuf>>())?;
    }
    std::fs::create_dir_all(folder).map_err(Error::file("create", folder))?;
    for (name, config) in configs {
        keygen(folder.join(&name), true)?;
        files::write(&config_file(&name), config.as_bytes(), Access::Usual)?;
    }
    Ok(())
}

/// The lines that a party and the dealer have in common.
fn server(name: &str, address: &str) -> Result<String> {
    let port = port_of(address).map_err(Error::InvalidSetting)?;
    let (listen, monitor) = match address.parse::<SocketAddr>() {
        Ok(own) if own.ip().is_loopback() => (own.to_string(), own.to_string()),
        Ok(SocketAddr::V6(_)) => (format!("[::]:{port}"), format!("127.0.0.1:{port}")),
        _ if address.starts_with("localhost:") => (format!("127.0.0.1:{port}"), format!("127.0.0.1:{port}")),
        _ => (format!("0.0.0.0:{port}"), format!("127.0.0.1:{port}")),
    };
    Ok(format!(
        r#"# The UDP address for QUIC.
listen = "{listen}"
# Paths are relative to this file. The key never leaves this host.
key = "{name}.key"
# /healthz, /readyz and /metrics over plain HTTP, on TCP. Remove the line to switch them off.
monitor = "{monitor}"
# Who may send queries: a list of certificate files, or "anyone".
clients = ["client.crt"]
"#
    ))
}

fn web(address: &str) -> Result<String> {
    let port = port_of(address).map_err(Error::InvalidSetting)?.saturating_add(100);
    Ok(format!(
        r#"
# The HTTP API for the web page. Its callers need no certificate, whatever `clients` says.
# [web]
# listen = "0.0.0.0:{port}"
# A certificate chain that browsers trust, and its key, in PEM. On loopback both may be left out.
# certificate = "fullchain.pem"
# key = "privkey.pem"
# Where the page is hosted.
# origins = ["https://page.example"]
# A file with the words that callers may send, one a line. Remove the line to ask for none.
# token_file = "token.txt"
# From one address.
# requests_per_minute = {REQUESTS_PER_MINUTE}
"#
    ))
}

fn parties(options: &ClusterOptions, table: &str) -> String {
    let party =
        |(index, address)| format!("\n[[{table}]]\naddress = \"{address}\"\ncertificate = \"party-{index}.crt\"\n");
    "\n# Every party, in the same order in every config.".to_string()
        + &options.parties.iter().enumerate().map(party).collect::<String>()
}

fn party(options: &ClusterOptions, index: usize) -> Result<String> {
    let server = server(&format!("party-{index}"), &options.parties[index])?;
    let parties = parties(options, "parties");
    let Limits { queries, batch, memory_mib, stock_mib, connections, query_seconds } = Limits::default();
    let web = web(&options.parties[index])?;
    Ok(format!(
        r#"# strnn party --config party-{index}.toml MODEL...
version = {VERSION}

# This party's place among [[parties]], from 0.
index = {index}
{server}# The dealer service whose material is taken. Remove the line to take none.
dealer = "dealer.crt"
# The paper's protocol lets this party rebuild its clients' images. They must ask for it too.
allow_str = false
# Take material only from the dealer service, never from a client.
# allow_client_dealing = false

# The most inputs that one client or HTTP token may send in a period. Without `seconds`, until this party restarts.
# [quota]
# inputs = 1000
# seconds = 86400

[limits]
# Queries at a time, and the memory that they may hold together. Further ones are told "busy".
queries = {queries}
memory_mib = {memory_mib}
# Inputs in one query.
batch = {batch}
# Memory for the dealer service's material.
stock_mib = {stock_mib}
# Clients connected at a time.
connections = {connections}
# The longest that one query may take.
query_seconds = {query_seconds}
{web}{parties}"#
    ))
}

fn dealer(options: &ClusterOptions) -> Result<String> {
    let server = server("dealer", &options.dealer)?;
    let parties = parties(options, "parties");
    let DealerLimits { stock, queries, connections } = DealerLimits::default();
    let web = web(&options.dealer)?;
    Ok(format!(
        r#"# strnn dealer --config dealer.toml
# The dealer knows every mask, so nobody who runs a party may run it.
version = {VERSION}

{server}
[limits]
# Queries of one input that are kept ready at the parties, for each model.
stock = {stock}
# Queries that are being dealt or await their client. Further ones are told "busy".
queries = {queries}
# Clients connected at a time.
connections = {connections}
{web}{parties}"#
    ))
}

fn client(options: &ClusterOptions) -> String {
    let dealer = &options.dealer;
    let parties = parties(options, "groups.parties");
    format!(
        r#"# strnn classify --config client.toml INPUT...
version = {VERSION}

# Paths are relative to this file. Without a key the client makes a new one each time, which suits
# parties whose clients are "anyone".
key = "client.key"

# Repeat this and all below it for each further group of parties. Batches are spread over the groups,
# and one that fails is passed over.
[[groups]]
# For --dealer service.
dealer = {{ address = "{dealer}", certificate = "dealer.crt" }}
{parties}"#
    )
}
