//! A member starts, and reports that it is ready, only if it can serve.

use std::{
    fs,
    io::Write,
    os::{fd::OwnedFd, unix::net::UnixStream},
};

use super::Cluster;
use crate::support::*;

pub(super) fn await_unready(cluster: &Cluster, member: usize, why: &str) {
    eventually(why, || cluster.get(member, "/readyz").filter(|reply| reply.contains(" 503 ") && reply.contains(why)));
}

#[test]
fn a_limit_of_0_that_leaves_nothing_to_serve_is_refused_by_name() {
    let cluster = Cluster::new(2);
    let refused = |role: &str, config: &str, edits: &[(&str, &str)], name: &str| {
        let original = fs::read_to_string(cluster.scratch.path(config)).unwrap();
        edits.iter().for_each(|(from, to)| cluster.edit(config, from, to));
        let mut command = strnn!(role, "--config", cluster.scratch.path(config));
        command.args(cluster.models.iter().filter(|_| role == "party"));
        command.fails_with(&[config, &format!("{name} is 0"), "at least 1"]);
        cluster.scratch.file(config, original);
    };
    let party = |edits: &[(&str, &str)], name| refused("party", "party-0.toml", edits, name);
    let no_connections = ("connections = 1024", "connections = 0");
    let no_memory = ("memory_mib = 2048", "memory_mib = 0");
    let no_stock = ("stock_mib = 1024", "stock_mib = 0");
    party(&[("queries = 64", "queries = 0")], "limits.queries");
    party(&[("batch = 1024", "batch = 0")], "limits.batch");
    party(&[("query_seconds = 600", "query_seconds = 0")], "limits.query_seconds");
    party(&[no_connections], "limits.connections");
    party(&[no_memory, no_stock], "limits.memory_mib");
    party(&[no_memory, ("dealer = \"dealer.crt\"", "")], "limits.memory_mib");
    party(&[no_stock, ("# require_", "require_"), ("# allow_client", "allow_client")], "limits.stock_mib");
    party(&[("# [quota]\n# inputs = 1000", "[quota]\ninputs = 0")], "quota.inputs");
    refused("dealer", "dealer.toml", &[("queries = 64", "queries = 0")], "limits.queries");
    refused("dealer", "dealer.toml", &[no_connections], "limits.connections");
    cluster.offer_http("requests_per_minute = 0");
    party(&[no_connections], "limits.connections");
}

#[test]
fn a_limit_of_0_that_closes_only_one_way_in_draws_a_warning() {
    let mut cluster = Cluster::new(2);
    cluster.edit("party-0.toml", "memory_mib = 2048", "memory_mib = 0");
    cluster.offer_http("");
    cluster = cluster.started();
    assert_says(&cluster.log(0), &["limits.memory_mib is 0"]);
    assert_eq!(cluster.classify("service").arg(seven()).json()["results"][0]["class"], 7);

    cluster.edit("party-1.toml", "connections = 1024", "connections = 0");
    cluster.reload(1, "done");
    assert_says(&cluster.log(1), &["limits.connections is 0"]);
    let http = cluster.http("");
    let ticket = http.ticket("v2", &http.models("v2")[0]);
    assert!(http.query("v2", &ticket, &[0; 784]).iter().all(|reply| reply.status == 200));

    cluster.edit("party-1.toml", "queries = 64", "queries = 0");
    cluster.reload(1, "failed");
}

#[test]
fn a_model_that_needs_the_dealer_is_not_ready_without_it_and_the_client_is_told_why() {
    let mut cluster = Cluster::new(2);
    cluster.share("digits", &network(2), &inputs_for(2));
    (0..2).for_each(|party| cluster.start(party));
    await_unready(&cluster, 0, "needs the dealer service, which is not connected");
    let classify = |cluster: &Cluster| strnn!("classify", "--config", cluster.scratch.path("client.toml"), seven());
    classify(&cluster).fails_with(&["the dealer (", "does not answer", "because this model's weights are secret"]);

    let shared = std::mem::take(&mut cluster.shared);
    cluster.start(2);
    await_unready(&cluster, 2, "lacks the .dealer.strnn file");
    cluster.kill(2);
    cluster.shared = shared;
    cluster.start(2);
    (0..3).for_each(|member| cluster.await_ready(member));

    cluster.edit("party-1.toml", "dealer = \"dealer.crt\"", "");
    cluster.reload(1, "done");
    await_unready(&cluster, 1, "the config names none");
    cluster.edit("client.toml", "dealer = {", "# dealer = {");
    classify(&cluster).fails_with(&["names no dealer", "add one, as this model's weights are secret"]);
}

#[test]
fn only_a_party_that_takes_no_material_from_clients_waits_for_the_dealer() {
    let mut cluster = Cluster::new(2);
    cluster.edit("party-1.toml", "# allow_client_dealing", "allow_client_dealing");
    (0..2).for_each(|party| cluster.start(party));
    cluster.await_ready(0);
    await_unready(&cluster, 1, "needs the dealer service");
    cluster.start(2);
    cluster.await_ready(1);
}

#[test]
fn sighup_is_handled_before_the_arguments_are_read() {
    for role in ["party", "dealer"] {
        // The command cannot print its help into a full socket, so it never gets past its arguments.
        let (mut full, _unread) = UnixStream::pair().unwrap();
        full.set_nonblocking(true).unwrap();
        while full.write(&[0; 4096]).is_ok() {}
        full.set_nonblocking(false).unwrap();
        let mut member = strnn!(role, "--help").stdout(OwnedFd::from(full)).spawn().unwrap();
        eventually("a handler for SIGHUP", || {
            let status = fs::read_to_string(format!("/proc/{}/status", member.id())).unwrap();
            let caught = status.lines().find_map(|line| line.strip_prefix("SigCgt:"))?;
            (u64::from_str_radix(caught.trim(), 16).unwrap() & 1 == 1).then_some(())
        });
        signal("HUP", member.id());
        member.kill().unwrap();
        let ended_by = std::os::unix::process::ExitStatusExt::signal(&member.wait().unwrap());
        assert_eq!(ended_by, Some(9));
    }
}
