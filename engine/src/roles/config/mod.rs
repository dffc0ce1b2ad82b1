//! The TOML files of a deployment. Paths in them are relative to their folder.

mod init;
mod keys;
mod web;
mod zeros;

use std::{
    collections::HashSet,
    net::SocketAddr,
    num::NonZeroU32,
    path::{Path, PathBuf},
};

pub use init::{ClusterOptions, init_cluster};
pub use keys::{fingerprint, keygen};
use serde::{Deserialize, de::DeserializeOwned};

use crate::{
    Error, Result,
    error::require,
    files,
    net::{Admit, Certificate, Identity, Member},
    protocol::check_party_count,
};

const VERSION: i64 = 1;
const MAX_BYTES: usize = 1 << 20;
/// In any string of a config, this stands for the number of a group.
const GROUP: &str = "{group}";
const MAX_GROUPS: usize = 256;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PartyConfig {
    pub(super) index: usize,
    pub(super) listen: SocketAddr,
    pub(super) key: PathBuf,
    pub(super) monitor: Option<SocketAddr>,
    pub(super) clients: Clients,
    pub(super) dealer: Option<PathBuf>,
    #[serde(default)]
    pub(super) allow_str: bool,
    #[serde(default)]
    pub(super) require_checked: bool,
    pub(super) allow_client_dealing: Option<bool>,
    pub(super) default_model: Option<String>,
    pub(super) quota: Option<QuotaConfig>,
    #[serde(default)]
    pub(super) limits: Limits,
    pub(super) web: Option<web::WebConfig>,
    pub(super) parties: Vec<Contact>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct DealerConfig {
    pub(super) listen: SocketAddr,
    pub(super) key: PathBuf,
    pub(super) monitor: Option<SocketAddr>,
    pub(super) clients: Clients,
    #[serde(default)]
    pub(super) limits: DealerLimits,
    pub(super) web: Option<web::WebConfig>,
    pub(super) parties: Vec<Contact>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ClientConfig {
    pub(super) key: Option<PathBuf>,
    /// Whether every query uses `checked`.
    #[serde(default)]
    pub(super) require_checked: bool,
    /// Whether several groups are meant to have the same keys.
    #[serde(default)]
    pub(super) shared_certificates: bool,
    pub(super) groups: Vec<GroupConfig>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct GroupConfig {
    pub(super) dealer: Option<Contact>,
    pub(super) parties: Vec<Contact>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Contact {
    address: String,
    certificate: PathBuf,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "clients must be a list of certificate files, or \"anyone\"")]
pub(super) enum Clients {
    Listed(Vec<PathBuf>),
    Open(Anyone),
}

#[derive(Deserialize)]
pub(super) enum Anyone {
    #[serde(rename = "anyone")]
    Anyone,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Limits {
    pub(super) queries: u16,
    pub(super) batch: u16,
    pub(super) memory_mib: u32,
    pub(super) stock_mib: u32,
    pub(super) connections: u16,
    pub(super) query_seconds: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self { queries: 64, batch: 1024, memory_mib: 2048, stock_mib: 1024, connections: 1024, query_seconds: 600 }
    }
}

impl Limits {
    pub(super) fn memory_bytes(&self) -> usize {
        (self.memory_mib as usize).saturating_mul(1 << 20)
    }

    pub(super) fn stock_bytes(&self) -> usize {
        (self.stock_mib as usize).saturating_mul(1 << 20)
    }
}

/// The most inputs that one client or token may send in a period.
#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct QuotaConfig {
    pub(super) inputs: u64,
    /// The period's length. Without one, it lasts as long as the process.
    pub(super) seconds: Option<NonZeroU32>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct DealerLimits {
    pub(super) stock: u8,
    pub(super) queries: u16,
    pub(super) connections: u16,
}

impl Default for DealerLimits {
    fn default() -> Self {
        Self { stock: 4, queries: 64, connections: 1024 }
    }
}

/// A config file, against which the paths in it are read.
pub(super) struct ConfigFile<'a> {
    pub(super) path: &'a Path,
    /// The group of the member that reads it.
    pub(super) group: Option<usize>,
}

impl ConfigFile<'_> {
    /// `role` names the kind of config, for when it is another's.
    pub(super) fn read<T: DeserializeOwned>(&self, role: &str) -> Result<T> {
        let bytes = files::read(self.path, MAX_BYTES)?;
        let parse = || {
            let text = std::str::from_utf8(&bytes).map_err(|_| "it is not UTF-8 text; save it as that")?;
            let mut table: toml::Table =
                text.trim_start_matches('\u{feff}').parse().map_err(|error: toml::de::Error| {
                    // The parser's own message quotes the line, and this may be a key file given by mistake.
                    let line = text
                        .get(..error.span().map_or(0, |span| span.start))
                        .map_or(0, |before| before.matches('\n').count());
                    format!("line {} is not TOML: {}", line + 1, error.message())
                })?;
            let version = table.remove("version").and_then(|version| version.as_integer());
            let version = version.ok_or(format!("it has no version; begin it with `version = {VERSION}`"))?;
            require!(version == VERSION, "it has version {version}, and this strnn reads {VERSION}; upgrade strnn");
            let mut table = toml::Value::Table(table);
            expand_groups(&mut table)?;
            fill_in(&mut table, self.group)?;
            table
                .try_into()
                .map_err(|error| format!("it is no {role} config: {}", error.to_string().trim().replace('\n', " ")))
        };
        parse().map_err(|why: String| self.invalid(why))
    }

    pub(super) fn invalid(&self, why: impl std::fmt::Display) -> Error {
        Error::InvalidSetting(format!("{}: {why}", self.path.display()))
    }

    pub(super) fn path(&self, path: &Path) -> PathBuf {
        self.path.with_file_name("").join(path)
    }

    pub(super) fn identity(&self, key: &Path) -> Result<Identity> {
        let identity = keys::read_key(&self.path(key))?;
        identity.check().map_err(|error| Error::InvalidSetting(format!("{}: {error}", self.path(key).display())))?;
        Ok(identity)
    }

    pub(super) fn certificate(&self, path: &Path) -> Result<Certificate> {
        keys::read_certificate(&self.path(path))
    }

    pub(super) fn clients(&self, clients: &Clients) -> Result<Admit> {
        match clients {
            Clients::Listed(paths) => {
                paths.iter().map(|path| self.certificate(path)).collect::<Result<_>>().map(Admit::Only)
            }
            Clients::Open(Anyone::Anyone) => Ok(Admit::Anyone),
        }
    }

    pub(super) fn member(&self, contact: &Contact) -> Result<Member> {
        port_of(&contact.address).map_err(|why| self.invalid(why))?;
        Ok(Member { address: contact.address.clone(), certificate: self.certificate(&contact.certificate)? })
    }

    /// Whoever holds two of these keys sees two shares, or a share and its masks.
    pub(super) fn parties(&self, parties: &[Contact], dealer: Option<&Certificate>) -> Result<Vec<Member>> {
        check_party_count(parties.len()).map_err(|error| self.invalid(error))?;
        let members = parties.iter().map(|party| self.member(party)).collect::<Result<Vec<_>>>()?;
        let mut seen: HashSet<&Certificate> = dealer.into_iter().collect();
        match members.iter().position(|member| !seen.insert(&member.certificate)) {
            Some(index) => Err(self.invalid(format!(
                "party {index} shares its certificate with another party or the dealer; give each its own key"
            ))),
            None => Ok(members),
        }
    }
}

/// Repeats each of a client's `[[groups]]` that has a `count`, with its copies numbered from 0.
fn expand_groups(config: &mut toml::Value) -> Result<(), String> {
    let Some(toml::Value::Array(groups)) = config.get_mut("groups") else { return Ok(()) };
    for mut group in std::mem::take(groups) {
        let Some(count) = group.as_table_mut().and_then(|group| group.remove("count")) else {
            groups.push(group);
            continue;
        };
        let count = count.as_integer().filter(|count| (1..=MAX_GROUPS as i64).contains(count));
        for number in 0..count.ok_or(format!("a group's count must be from 1 to {MAX_GROUPS}"))? as usize {
            let mut copy = group.clone();
            fill_in(&mut copy, Some(number))?;
            groups.push(copy);
        }
    }
    Ok(())
}

/// Puts the number of the `group` in every string.
fn fill_in(value: &mut toml::Value, group: Option<usize>) -> Result<(), String> {
    match value {
        toml::Value::String(text) if text.contains(GROUP) => {
            let unknown = || {
                format!("{text:?} serves several groups; start a member with --group, or give a client's group a count")
            };
            *text = text.replace(GROUP, &group.ok_or_else(unknown)?.to_string());
            Ok(())
        }
        toml::Value::Array(items) => items.iter_mut().try_for_each(|item| fill_in(item, group)),
        toml::Value::Table(table) => table.iter_mut().try_for_each(|(_, item)| fill_in(item, group)),
        _ => Ok(()),
    }
}

/// The settings that a reload cannot change, as a member's sockets and its place in the group depend on them.
#[derive(PartialEq)]
pub(super) struct Fixed {
    pub(super) listen: SocketAddr,
    pub(super) monitor: Option<SocketAddr>,
    pub(super) web: Option<SocketAddr>,
    pub(super) index: Option<usize>,
    pub(super) parties: usize,
}

impl Fixed {
    pub(super) fn check_kept(&self, new: &Self, file: &ConfigFile) -> Result<()> {
        if self != new {
            return Err(
                file.invalid("listen, monitor, web.listen, index and the number of parties change only with a restart")
            );
        }
        Ok(())
    }
}

fn port_of(address: &str) -> Result<u16, String> {
    let is_host =
        |host: &str| !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._:[]%".contains(c));
    let port = address.rsplit_once(':').filter(|(host, _)| is_host(host)).and_then(|(_, port)| port.parse().ok());
    port.filter(|&port| port > 0).ok_or(format!("{address:?} is no address; write HOST:PORT"))
}
