//! Queries whose material a party cannot hold, so that it follows the computation.

use std::{
    io::{BufRead, BufReader},
    path::PathBuf,
    process::{Child, Stdio},
};

use super::{Cluster, failures::assert_blames, side_by_side};
use crate::support::*;

const WIDTH: usize = 1 << 15;
const DEPTH: usize = 16;
const QUERIES: usize = 3;

/// An ONNX model that takes a sixteenth off each value and applies a ReLU, again and again. Its depth makes its material
/// many times that of a stage.
fn staircase() -> Vec<u8> {
    fn varint(value: usize) -> Vec<u8> {
        if value < 128 { vec![value as u8] } else { [vec![value as u8 | 128], varint(value >> 7)].concat() }
    }
    let number = |tag: usize, value: usize| [varint(tag << 3), varint(value)].concat();
    let field = |tag: usize, bytes: &[u8]| [&varint(tag << 3 | 2), &varint(bytes.len()), bytes].concat();
    let node = |operator: &str, inputs: &[&str], output: &str| {
        let inputs: Vec<u8> = inputs.iter().flat_map(|input| field(1, input.as_bytes())).collect();
        field(1, &[inputs, field(2, output.as_bytes()), field(4, operator.as_bytes())].concat())
    };
    let port = |tag: usize, name: &str| {
        let shape = [1, WIDTH].map(|length| field(1, &number(1, length))).concat();
        let tensor = [number(1, 1), field(2, &shape)].concat();
        field(tag, &[field(1, name.as_bytes()), field(2, &field(1, &tensor))].concat())
    };
    let step = [number(2, 1), field(8, b"step"), field(9, &(1.0 / DEPTH as f32).to_le_bytes())].concat();
    let mut graph = [field(5, &step), port(11, "x0"), port(12, &format!("x{DEPTH}"))].concat();
    for layer in 0..DEPTH {
        let lowered = format!("lowered{layer}");
        graph.extend(node("Sub", &[&format!("x{layer}"), "step"], &lowered));
        graph.extend(node("Relu", &[&lowered], &format!("x{}", layer + 1)));
    }
    [number(1, 8), field(7, &graph), field(8, &number(2, 17))].concat()
}

fn input(at: usize) -> f32 {
    (at % 97) as f32 / 32.0
}

fn inputs(cluster: &Cluster) -> PathBuf {
    cluster.scratch.array("in.npy", &[QUERIES, WIDTH], input)
}

/// The staircase at parties of which the last has just the memory for one streamed query.
fn cramped(parties: usize) -> Cluster {
    let last = parties - 1;
    let config = format!("party-{last}.toml");
    let mut cluster = Cluster::new(parties);
    let onnx = cluster.scratch.file("staircase.onnx", staircase());
    let model = cluster.scratch.path("staircase.strnn");
    strnn!("convert", onnx, "-o", model, "--calibrate", inputs(&cluster)).text();
    cluster.models = vec![model];
    cluster.edit(&config, "memory_mib = 2048", "memory_mib = 1");
    cluster.edit(&config, "stock_mib = 1024", "stock_mib = 1");
    cluster.edit("dealer.toml", "stock = 4", "stock = 0");
    (0..=parties).for_each(|member| cluster.start(member));
    (0..=parties).filter(|&member| member != last).for_each(|member| cluster.await_ready(member));
    super::readiness::await_unready(&cluster, last, "raise limits.memory_mib");

    // The refusal names the least memory that will do.
    let (_, refusal) = cluster.classify("client").arg(inputs(&cluster)).exits(1);
    let needed = refusal.split_once("it needs ").and_then(|(_, rest)| rest.split_once(" MiB")).unwrap().0;
    cluster.edit(&config, "memory_mib = 1\n", &format!("memory_mib = {needed}\n"));
    cluster.reload(last, "done");
    cluster.await_ready(last);
    cluster
}

/// Fails unless every query is streamed and right. Returns their cost.
fn assert_streams(cluster: &Cluster, dealer: &str) -> serde_json::Value {
    let refusals = || cluster.log(cluster.parties - 1).matches("too large").count();
    let before = refusals();
    let output = cluster.scratch.path("out.npy");
    let mut report = cluster.classify(dealer).args([inputs(cluster), "-o".into(), output.clone()]).json();
    let expected = cluster.scratch.array("expected.npy", &[QUERIES, WIDTH], |at| (input(at) - 1.0).max(0.0));
    assert_close(&output, &expected, 5e-3, dealer);
    assert!(refusals() >= before + QUERIES, "a query was dealt ahead");
    report["cost"].take()
}

#[test]
fn either_dealer_streams_and_the_counts_stay_totals() {
    for parties in [2, 4] {
        let cluster = cramped(parties);
        let predicted = strnn!("inspect", cluster.models[0], "--parties", parties.to_string()).json()["cost"].take();
        for dealer in ["client", "service"] {
            let cost = assert_streams(&cluster, dealer);
            let count = |name: &str| cost[name].as_u64().unwrap();
            for name in ["rounds", "online_bytes", "offline_bytes"] {
                assert_eq!(count(name), QUERIES as u64 * predicted[name].as_u64().unwrap(), "{name} with the {dealer}");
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
    let inputs = vec![inputs(cluster); 500];
    let mut client =
        cluster.classify(dealer).args(inputs).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    BufReader::new(client.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    let is_running = || cluster.metric(1, "queries_active") > 0.0 && cluster.metric(1, "memory_reserved_bytes") > 0.0;
    eventually("a query", || is_running().then_some(()));
    client
}

#[test]
fn whoever_a_streamed_query_loses_is_named_and_its_memory_is_freed() {
    let cases = [(2, "the dealer", "service"), (0, "party 0", "service"), (0, "party 0", "client")];
    side_by_side(cases, |(member, name, dealer)| {
        let mut cluster = cramped(2);
        let client = streaming_client(&cluster, dealer);
        cluster.kill(member);
        assert_blames(client, name);
        eventually("free memory", || (cluster.metric(1, "memory_reserved_bytes") == 0.0).then_some(()));
        cluster.start(member);
        (0..=2).for_each(|member| cluster.await_ready(member));
        assert_streams(&cluster, dealer);
    });
}
