//! Clients of several groups.

use std::fs;

use super::{
    Cluster,
    steady::{Steady, Versions, sha256},
};
use crate::support::*;

/// Two groups that serve the two `models`. The first one's `client.toml` lists both.
fn two_groups(models: [&std::path::Path; 2]) -> [Cluster; 2] {
    let [first, second] = models.map(|model| Cluster::new(2).with_folders(model));
    fs::copy(first.scratch.path("client.crt"), second.scratch.path("client.crt")).unwrap();
    let other = fs::read_to_string(second.scratch.path("client.toml")).unwrap();
    let folder = format!("certificate = \"{}", second.scratch.path("").display());
    first.append("client.toml", &other[other.find("[[groups]]").unwrap()..].replace("certificate = \"", &folder));
    [first, second].map(Cluster::started)
}

fn served(cluster: &Cluster) -> f64 {
    cluster.metric(0, "queries_total{outcome=\"served\"}")
}

#[test]
fn a_partys_key_is_replaced_and_no_query_is_lost() {
    let scratch = Scratch::new();
    let versions = Versions::new(&scratch);
    let [mut first, _second] = two_groups([&versions.files[0]; 2]);
    let steady = Steady::start(first.scratch.path("client.toml"), versions.clone());
    steady.next_answers();
    let old = sha256(&first.scratch.path("party-1.crt"));
    first.scratch.file("old.crt", fs::read(first.scratch.path("party-1.crt")).unwrap());
    strnn!("keygen", first.scratch.path("party-1"), "--force").text();
    for member in [1, 0, 2] {
        first.reload(member, "done");
        steady.next_answers();
    }
    (0..3).for_each(|member| first.await_ready(member));
    let before = served(&first);
    eventually("the group to serve again", || (served(&first) > before).then_some(()));
    steady.finish();

    first.edit("client.toml", "\"party-1.crt", "\"old.crt");
    let warnings = first.classify("client").arg(seven()).exits(0).1;
    assert_says(&warnings, &["passing over group 0"]);
    first.edit("client.toml", "key = ", "shared_certificates = true\nkey = ");
    let config = fs::read_to_string(first.scratch.path("client.toml")).unwrap();
    first.scratch.file("client.toml", &config[..config.rfind("[[groups]]").unwrap()]);
    first.classify("client").arg(seven()).fails_with(&[&old, &sha256(&first.scratch.path("party-1.crt"))]);
}

#[test]
fn a_client_warns_of_groups_that_differ_or_are_gone() {
    let scratch = Scratch::new();
    let versions = Versions::new(&scratch);
    let [mut first, second] = two_groups([&versions.files[0], &versions.files[1]]);
    // A group that is slow to answer is passed over, and then its model is not seen.
    let report = eventually("both groups to answer", || {
        let (report, warnings) = first.classify("client").arg(seven()).arg("--json").exits(0);
        warnings.contains("groups 0 and 1 hold different models").then_some(report)
    });
    assert_says(&report, &[&sha256(&versions.files[0])]);

    // Only its dealer is gone, so the first group still looks well to a client that deals for itself.
    (0..2).for_each(|party| first.install(party, "digits", &versions.files[1]));
    first.reload_all();
    first.kill(2);
    let before = served(&second);
    for _ in 0..3 {
        // A client that had tried that group would have heard "does not answer".
        let warnings = first.classify("service").arg(seven()).exits(0).1;
        assert_says(&warnings, &["passing over group 0: it has not answered, although another group has"]);
    }
    assert_eq!(served(&second), before + 3.0);
}

#[test]
fn a_second_group_that_names_the_first_ones_certificates_is_pointed_out() {
    let cluster = Cluster::new(2).started();
    let config = fs::read_to_string(cluster.scratch.path("client.toml")).unwrap();
    cluster.append("client.toml", &config[config.find("[[groups]]").unwrap()..]);
    assert_says(&cluster.classify("client").arg(seven()).exits(0).1, &["groups 0 and 1 pin the same certificate"]);
    cluster.edit("client.toml", "key = ", "shared_certificates = true\nkey = ");
    assert!(!cluster.classify("client").arg(seven()).exits(0).1.contains("same certificate"));
}

#[test]
fn configs_for_several_groups_have_keys_for_each_and_need_a_groups_number() {
    let scratch = Scratch::new();
    let init = || strnn!("cluster", "init", scratch.path("groups"), "--groups", "2");
    init().args(["--address", "a.test:1", "b.test:1"]).fails_with(&["every group would use a.test:1", "{group}"]);
    init().text();
    let [first, second] = [0, 1].map(|group| sha256(&scratch.path(&format!("groups/party-0.group-{group}.crt"))));
    assert_ne!(first, second);
    let party = || strnn!("party", "--config", scratch.path("groups/party-0.toml"), network(1));
    party().fails_with(&["serves several groups", "--group"]);
    party().args(["--group", "party-a-7"]).fails_with(&["party-0.group-7.key"]);
}
