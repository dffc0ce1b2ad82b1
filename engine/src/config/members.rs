//! The parties, the dealer and the clients that a config lists.

use std::{collections::HashSet, path::PathBuf};

use serde::Deserialize;
use strnn_mpc::protocol::check_party_count;

use super::ConfigFile;
use crate::{
    Result,
    net::{Admit, Certificate, Member},
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct MemberTable {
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

impl ConfigFile<'_> {
    pub(super) fn clients(&self, clients: &Clients) -> Result<Admit> {
        match clients {
            Clients::Listed(paths) => {
                paths.iter().map(|path| self.certificate(path)).collect::<Result<_>>().map(Admit::Only)
            }
            Clients::Open(Anyone::Anyone) => Ok(Admit::Anyone),
        }
    }

    pub(super) fn member(&self, table: &MemberTable) -> Result<Member> {
        port_of(&table.address).map_err(|why| self.invalid(why))?;
        Ok(Member { address: table.address.clone(), certificate: self.certificate(&table.certificate)? })
    }

    pub(super) fn parties(&self, parties: &[MemberTable], dealer: Option<&Certificate>) -> Result<Vec<Member>> {
        let members = parties.iter().map(|party| self.member(party)).collect::<Result<Vec<_>>>()?;
        check_group(&members, dealer).map_err(|why| self.invalid(why))?;
        Ok(members)
    }
}

/// Checks the number of `parties`, and that no key serves twice. Whoever held two would see two shares, or a share and
/// its masks.
pub(super) fn check_group(parties: &[Member], dealer: Option<&Certificate>) -> Result<(), String> {
    check_party_count(parties.len()).map_err(|error| error.to_string())?;
    let mut seen: HashSet<&Certificate> = dealer.into_iter().collect();
    match parties.iter().position(|party| !seen.insert(&party.certificate)) {
        Some(index) => {
            Err(format!("party {index} shares its certificate with another party or the dealer; give each its own key"))
        }
        None => Ok(()),
    }
}

pub(super) fn port_of(address: &str) -> Result<u16, String> {
    let is_host =
        |host: &str| !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._:[]%".contains(c));
    let port = address.rsplit_once(':').filter(|(host, _)| is_host(host)).and_then(|(_, port)| port.parse().ok());
    port.filter(|&port| port > 0).ok_or(format!("{address:?} is no address; write HOST:PORT"))
}
