//! Members that are absent, killed, frozen or told to stop.

use std::{
    fs,
    io::{BufRead, BufReader},
    process::{Child, Stdio},
};

use super::{Cluster, side_by_side};
use crate::support::*;

/// A client that has had its first answers and has many queries to go.
fn busy_client(cluster: &Cluster, dealer: &str) -> Child {
    let inputs = vec![cluster.scratch.array("many.npy", &[100, 1, 28, 28], |at| (at % 5) as f32 / 5.0); 200];
    let mut client =
        cluster.classify(dealer).args(inputs).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    BufReader::new(client.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    client
}

pub(super) fn assert_blames(client: Child, name: &str) {
    let output = client.wait_with_output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.code() == Some(1) && message.starts_with(&format!("error: {name} ")), "{message}");
}

fn is_named_and_recovers(member: usize, name: &str, dealer: &str) {
    side_by_side(["killed", "frozen"], |fate| {
        let cluster = Cluster::new(3);
        cluster.edit("party-0.toml", "batch = 1024", "batch = 32");
        let mut cluster = cluster.started();
        let client = busy_client(&cluster, dealer);
        if fate == "killed" {
            cluster.kill(member);
            cluster.classify(dealer).arg(seven()).fails_with(&[name, "running"]);
            assert_blames(client, name);
            cluster.start(member);
        } else {
            signal("STOP", cluster.process(member).id());
            assert_blames(client, name);
            signal("CONT", cluster.process(member).id());
            cluster.assert_serves(dealer);
            // It is back before anyone has noticed that it was gone.
            cluster.kill(member);
            cluster.start(member);
        }
        cluster.assert_serves(dealer);
    });
}

#[test]
fn the_first_party_is_named_and_recovers() {
    is_named_and_recovers(0, "party 0", "client");
}

#[test]
fn the_last_party_is_named_and_recovers() {
    is_named_and_recovers(2, "party 2", "client");
}

#[test]
fn the_dealer_is_named_and_recovers() {
    is_named_and_recovers(3, "the dealer", "service");
}

#[test]
fn stock_that_a_party_lost_is_replaced() {
    let mut cluster = Cluster::new(2).started();
    eventually("the stock", || (cluster.metric(1, "stock_queries") == 4.0).then_some(()));
    cluster.kill(1);
    cluster.start(1);
    cluster.assert_serves("service");
}

#[test]
fn sigterm_lets_a_running_query_finish() {
    let mut cluster = Cluster::new(2);
    cluster.models = vec![cluster.scratch.path("network3.strnn")];
    strnn!("convert", network(3), "-o", cluster.models[0]).text();
    let mut cluster = cluster.started();
    let inputs = cluster.scratch.array("some.npy", &[8, 3, 32, 32], |at| (at % 5) as f32 / 5.0);
    let client = cluster.classify("client").arg(inputs).stdout(Stdio::piped()).spawn().unwrap();
    eventually("a query", || (cluster.metric(1, "queries_active") == 1.0).then_some(()));
    signal("TERM", cluster.process(1).id());
    let output = client.wait_with_output().unwrap();
    assert_eq!(String::from_utf8(output.stdout).unwrap().matches("class").count(), 8);
    assert!(cluster.process(1).wait().unwrap().success() && cluster.log(1).contains("draining"));
    eventually("unreadiness", || cluster.get(0, "/readyz").filter(|reply| reply.contains(" 503 ")));
    cluster.stop(2);
}

#[test]
fn a_batch_is_spread_over_groups_and_fails_over() {
    let (mut first, second) = (Cluster::new(2), Cluster::new(3));
    fs::copy(first.scratch.path("client.crt"), second.scratch.path("client.crt")).unwrap();
    let [own, other] =
        [&first, &second].map(|cluster| fs::read_to_string(cluster.scratch.path("client.toml")).unwrap());
    let other = other[other.find("[[groups]]").unwrap()..]
        .replace("certificate = \"", &format!("certificate = \"{}", second.scratch.path("").display()));
    first.scratch.file("client.toml", own + &other);
    first = first.started();
    let second = second.started();
    first.classify("client").arg(repository("datasets/samples")).text();
    assert_eq!([&first, &second].map(|cluster| cluster.metric(0, "queries_total{outcome=\"served\"}")), [1.0; 2]);
    first.kill(1);
    first.assert_serves("client");
}

#[test]
fn what_was_finished_before_a_party_went_away_is_written() {
    let mut cluster = Cluster::new(2);
    cluster.edit("party-0.toml", "batch = 1024", "batch = 5");
    cluster = cluster.started();
    let output = cluster.scratch.path("out.npy");
    let inputs = vec![cluster.scratch.array("many.npy", &[100, 1, 28, 28], |at| (at % 5) as f32 / 5.0); 200];
    let mut command = cluster.classify("client");
    command.args(inputs).arg("--json").arg("-o").arg(&output).stdout(Stdio::piped()).stderr(Stdio::piped());
    let client = command.spawn().unwrap();
    eventually("some batches", || (cluster.metric(0, "query_seconds_count") > 3.0).then_some(()));
    cluster.kill(1);

    let ended = client.wait_with_output().unwrap();
    let report: serde_json::Value = serde_json::from_slice(&ended.stdout).unwrap();
    let done = report["results"].as_array().unwrap().len();
    assert!(ended.status.code() == Some(1) && (1..20_000).contains(&done));
    assert_says(report["errors"][0].as_str().unwrap(), &["party 1", &format!("first {done} of 20000 inputs")]);
    let (shape, values) = read_array::<f32>(&output);
    assert_eq!((shape, values.iter().position(|value| value.is_nan())), (vec![20_000, 10], Some(10 * done)));
}
