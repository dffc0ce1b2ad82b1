//! A running cluster is changed, and goes on serving.

use std::fs;

use super::{
    Cluster,
    steady::{Steady, Versions, sha256},
};
use crate::support::*;

#[test]
fn a_model_is_swapped_one_party_after_another_and_no_query_is_lost() {
    let scratch = Scratch::new();
    let versions = Versions::new(&scratch);
    let [old, new] = &versions.files;
    let cluster = Cluster::new(3).with_folders(old);
    cluster.offer_http("");
    let mut cluster = cluster.started();
    let steady = Steady::start(cluster.scratch.path("client.toml"), versions.clone());
    for party in [1, 0, 2] {
        assert_eq!(steady.next_answers(), vec![sha256(old); 12]);
        let [listed] = cluster.http("").models("v1").try_into().unwrap();
        assert_eq!(listed["digest"], sha256(old));
        cluster.install(party, "digits", new);
        cluster.reload(party, "done");
        assert_says(&cluster.get(party, "/readyz").unwrap(), &[" 200 "]);
    }
    assert_eq!(cluster.classify("service").arg(seven()).json()["results"][0]["digest"], sha256(new));
    assert_eq!(cluster.metric(0, "model_versions"), 2.0);
    steady.slow_down();
    for party in 0..3 {
        eventually("the old version to go", || (cluster.metric(party, "model_versions") == 1.0).then_some(()));
    }
    steady.next_answers();
    assert_eq!(steady.next_answers(), vec![sha256(new); 12]);
    steady.finish();
}

#[test]
fn a_bad_file_changes_nothing_and_a_second_model_leaves_the_default() {
    let scratch = Scratch::new();
    let versions = Versions::new(&scratch);
    let [first, second] = &versions.files;
    let mut cluster = Cluster::new(2).with_folders(first).started();
    let steady = Steady::start(cluster.scratch.path("client.toml"), versions.clone());
    cluster.scratch.file("models-0/digits.strnn", &fs::read(second).unwrap()[..999]);
    cluster.reload(0, "failed");
    cluster.install(0, "digits", first);
    for (good, bad) in
        [("[limits]", "[limit]"), (":17300\"", ":17399\""), ("# default_model = \"digits", "default_model = \"other")]
    {
        cluster.edit("party-0.toml", good, bad);
        cluster.reload(0, "failed");
        cluster.edit("party-0.toml", bad, good);
    }
    assert_says(
        &cluster.log(0),
        &["nothing has changed", "truncated", "`limit`", "only with a restart", "default_model"],
    );

    for party in 0..2 {
        cluster.install(party, "another", second);
        cluster.edit(&format!("party-{party}.toml"), "# default_model", "default_model");
        cluster.reload(party, "done");
        assert_eq!(steady.next_answers(), vec![sha256(first); 12]);
    }
    let answer = cluster.classify("service").arg(seven()).arg("--model=another").json();
    assert_eq!(answer["results"][0]["digest"], sha256(second));
    steady.finish();
}

#[test]
fn parties_that_share_no_model_are_not_ready() {
    let mut cluster = Cluster::new(2).started();
    cluster.kill(1);
    cluster.models = vec![network(1)];
    cluster.start(1);
    for member in 0..3 {
        let is_unready = |reply: &String| reply.contains(" 503 ") && reply.contains("share no model");
        eventually("unreadiness", || cluster.get(member, "/readyz").filter(is_unready));
    }
}

#[tokio::test]
async fn a_client_is_added_and_revoked_by_its_fingerprint_while_others_are_served() {
    let scratch = Scratch::new();
    let versions = Versions::new(&scratch);
    let mut cluster = Cluster::new(2).with_folders(&versions.files[0]).started();
    let steady = Steady::start(cluster.scratch.path("client.toml"), versions.clone());
    let made = strnn!("keygen", cluster.scratch.path("new")).exits(0).1;
    let fingerprint = sha256(&cluster.scratch.path("new.crt"));
    assert_says(&made, &[&fingerprint]);
    assert_says(&strnn!("fingerprint", cluster.scratch.path("new.key")).text(), &[&fingerprint]);
    let config = fs::read_to_string(cluster.scratch.path("client.toml")).unwrap().replace("client.key", "new.key");
    let config = cluster.scratch.file("new.toml", config);
    let ask = || strnn!("classify", "--config", config, seven(), "--dealer", "service");
    ask().fails_with(&["does not accept this certificate", &fingerprint]);
    eventually("a party to name it", || (cluster.log(0) + &cluster.log(1)).contains(&fingerprint).then_some(()));

    let mut list = |from: &str, to: &str| {
        ["party-0.toml", "party-1.toml", "dealer.toml"].iter().for_each(|config| cluster.edit(config, from, to));
        cluster.reload_all();
    };
    list("[\"client.crt\"]", "[\"client.crt\", \"new.crt\"]");
    assert_says(&ask().text(), &["class 7"]);
    let connected = strnn::Client::open(&config).await.unwrap();
    let model = connected.model(None).await.unwrap();
    list(", \"new.crt\"", "");
    let refusal = connected.infer(&model, &[versions.input(0)], &Default::default()).await.err().unwrap();
    assert_says(&refusal.to_string(), &[&fingerprint]);
    steady.finish();
}

#[test]
fn tokens_and_limits_are_reloaded_and_a_quota_keeps_its_count() {
    let cluster = Cluster::new(2);
    cluster.scratch.file("tokens.txt", "old");
    cluster.append("party-1.toml", "[quota]\ninputs = 11");
    cluster.offer_http("token_file = \"tokens.txt\"");
    let mut cluster = cluster.started();
    cluster.scratch.file("tokens.txt", "new");
    cluster.edit("party-1.toml", "batch = 1024", "batch = 5");
    cluster.classify("client").arg(seven()).text();
    cluster.reload_all();
    assert_eq!(["old", "new"].map(|token| cluster.http(token).call(0, "GET", "/v2/models", &[]).status), [401, 200]);
    assert_eq!(cluster.classify("client").arg(repository("datasets/samples")).json()["cost"]["rounds"], 2 * 21);
    cluster.classify("client").arg(seven()).fails_with(&["quota of 11"]);
}

#[test]
fn secret_weights_are_swapped_with_the_dealer_first() {
    let scratch = Scratch::new();
    let mut cluster = Cluster::new(2);
    cluster.models.clear();
    let install = |cluster: &Cluster, member: usize| {
        cluster.install(member, "digits", &scratch.path(&format!("digits.{}.strnn", cluster.name(member))));
    };
    let share = || strnn!("convert", network(1), "-o", scratch.path("digits.strnn"), "--secret-weights").text();
    let digest = |cluster: &Cluster| cluster.classify("service").arg(seven()).json()["results"][0]["digest"].take();
    share();
    (0..3).for_each(|member| install(&cluster, member));
    cluster = cluster.started();
    let old = digest(&cluster);
    share();
    for member in [2, 0, 1] {
        assert_eq!(digest(&cluster), old);
        install(&cluster, member);
        cluster.reload(member, "done");
    }
    assert_ne!(digest(&cluster), old);
}
