//! Queries whose material a party cannot hold, so that it follows the computation.

use std::{
    io::{BufRead, BufReader},
    process::{Child, Stdio},
};

use super::{Cluster, failures::assert_blames};
use crate::support::*;

/// Network III at parties of which the last has just the memory for one streamed query.
fn cramped(parties: usize) -> Cluster {
    let last = parties - 1;
    let config = format!("party-{last}.toml");
    let mut cluster = Cluster::new(parties);
    let model = cluster.scratch.path("wide.strnn");
    strnn!("convert", network(3), "-o", model).text();
    cluster.models = vec![model];
    cluster.edit(&config, "memory_mib = 2048", "memory_mib = 1");
    cluster.edit(&config, "stock_mib = 1024", "stock_mib = 1");
    cluster.edit("dealer.toml", "stock = 4", "stock = 0");
    let mut cluster = cluster.started();

    // The refusal names the least memory that will do.
    let (_, refusal) = cluster.classify("client").arg(seven()).exits(1);
    let needed = refusal.split_once("it needs ").and_then(|(_, rest)| rest.split_once(" MiB")).unwrap().0;
    cluster.edit(&config, "memory_mib = 1\n", &format!("memory_mib = {needed}\n"));
    cluster.kill(last);
    cluster.start(last);
    (0..=parties).for_each(|member| cluster.await_ready(member));
    cluster
}

/// Fails unless every query is streamed and right. Returns their cost.
fn assert_streams(cluster: &Cluster, dealer: &str) -> serde_json::Value {
    let refusals = || cluster.log(cluster.parties - 1).matches("too large").count();
    let before = refusals();
    let output = cluster.scratch.path("out.npy");
    let mut report = cluster.classify(dealer).args([inputs_for(3), "-o".into(), output.clone()]).json();
    assert_close(&output, &fixture("networks/network3.npy"), 1e-3, dealer);
    let queries = report["results"].as_array().unwrap().len();
    assert!(refusals() >= before + queries, "a query was dealt ahead");
    report["cost"].take()
}

#[test]
fn either_dealer_streams_and_the_counts_stay_totals() {
    for parties in [2, 4] {
        let cluster = cramped(parties);
        let queries = read_array::<f32>(&fixture("networks/network3.npy")).0[0];
        let predicted = strnn!("inspect", cluster.models[0], "--parties", parties.to_string()).json()["cost"].take();
        for dealer in ["client", "service"] {
            let cost = assert_streams(&cluster, dealer);
            let count = |name: &str| cost[name].as_u64().unwrap();
            for name in ["rounds", "online_bytes", "offline_bytes"] {
                assert_eq!(count(name), queries * predicted[name].as_u64().unwrap(), "{name} with the {dealer}");
            }
            let payload = count("online_bytes") + count("offline_bytes") + count("client_bytes");
            assert!((payload..payload * 3 / 2).contains(&count("wire_bytes")), "{cost}");
        }
    }
}

#[test]
fn a_model_with_secret_weights_and_branches_streams() {
    let [onnx, inputs, expected] = small_model("residual");
    let mut cluster = Cluster::new(3);
    cluster.share("residual", &onnx, &inputs);
    cluster.edit("party-0.toml", "stock_mib = 1024", "stock_mib = 0");
    let cluster = cluster.started();
    let output = cluster.scratch.path("out.npy");
    cluster.classify("service").args([inputs, "-o".into(), output.clone()]).text();
    assert_close(&output, &expected, 1e-3, "streamed");
}

/// A client in the middle of one of its many streamed queries.
fn streaming_client(cluster: &Cluster, dealer: &str) -> Child {
    let inputs = vec![inputs_for(3); 2000];
    let mut client =
        cluster.classify(dealer).args(inputs).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    BufReader::new(client.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    let is_running = || cluster.metric(1, "queries_active") > 0.0 && cluster.metric(1, "memory_reserved_bytes") > 0.0;
    eventually("a query", || is_running().then_some(()));
    client
}

#[test]
fn whoever_a_streamed_query_loses_is_named_and_its_memory_is_freed() {
    let mut cluster = cramped(2);
    for (member, name, dealer) in [(2, "the dealer", "service"), (0, "party 0", "service"), (0, "party 0", "client")] {
        let client = streaming_client(&cluster, dealer);
        cluster.kill(member);
        assert_blames(client, name);
        eventually("free memory", || (cluster.metric(1, "memory_reserved_bytes") == 0.0).then_some(()));
        cluster.start(member);
        (0..=2).for_each(|member| cluster.await_ready(member));
        assert_streams(&cluster, dealer);
    }
}
