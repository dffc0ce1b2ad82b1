//! The life of one process of a local cluster.

use std::{
    io::{self, Read, Write},
    net::Ipv4Addr,
    sync::{Arc, Mutex, PoisonError},
};

use serde::Serialize;

use super::{MODEL_NAME, Roster};
use crate::{
    Error, Model, Opened, Result, codec,
    net::{Admit, Endpoint, Identity, Member, wire},
    roles::{
        config::Limits,
        party::{Server, Settings},
    },
};

/// Serves as a party of the [`LocalCluster`](super::LocalCluster) that started this process, and ends the process
/// when that cluster is gone. Nothing else may use the standard input or output.
pub fn run_local_party() -> Result<()> {
    let (identity, socket) = (Identity::generate()?, Endpoint::bind((Ipv4Addr::LOCALHOST, 0).into())?);
    let address = socket.local_addr().map_err(Error::system("find this party's port"))?.to_string();
    tell(&Member { address, certificate: identity.certificate.clone() });

    let length = u32::from_le_bytes(read(4).try_into().unwrap_or_default());
    let roster: Roster = codec::decode(&read(length as usize)).map_err(Error::system("read the cluster's roster"))?;
    let file = read(roster.model_bytes);
    let transcript = Arc::<Mutex<Vec<Opened>>>::default();
    let kept = roster.records.then(|| transcript.clone());
    std::thread::spawn(move || {
        loop {
            read(1);
            let opened = std::mem::take(&mut *transcript.lock().unwrap_or_else(PoisonError::into_inner));
            tell(&opened.len());
            opened.iter().for_each(tell);
        }
    });

    let settings = Settings {
        index: roster.index,
        identity,
        members: roster.members,
        clients: Admit::Only([roster.client].into()),
        models: vec![(MODEL_NAME.into(), Arc::new(Model::from_bytes(&file)?))],
        dealer: None,
        allows_str: true,
        limits: Limits { memory_mib: u32::MAX, query_seconds: u32::MAX, ..Limits::default() },
        transcript: kept,
    };
    drop(file);
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(Error::system("start a runtime"))?;
    runtime.block_on(async {
        let server = Server::new(socket, settings)?;
        let announce = async {
            // A peer that never comes is the parent's to name, so this party reports in either way.
            tokio::time::timeout(super::STEP_LIMIT / 2, server.connected()).await.ok();
            tell(&());
        };
        tokio::join!(server.clone().run(), announce);
        Ok(())
    })
}

fn read(bytes: usize) -> Vec<u8> {
    let mut buffer = Vec::new();
    match io::stdin().take(bytes as u64).read_to_end(&mut buffer) {
        Ok(got) if got == bytes => buffer,
        _ => parent_is_gone(),
    }
}

fn tell(message: &impl Serialize) {
    let mut output = io::stdout().lock();
    if output.write_all(&wire::frame(message)).and_then(|()| output.flush()).is_err() {
        parent_is_gone();
    }
}

fn parent_is_gone() -> ! {
    std::process::exit(0)
}
