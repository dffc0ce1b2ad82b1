//! What operators can forbid: material from clients, and inputs beyond a quota.

use std::process::Command;

use super::Cluster;
use crate::support::*;

fn set_quota(cluster: &Cluster, table: &str) {
    for config in ["party-0.toml", "party-1.toml"] {
        cluster.append(config, &format!("[quota]\n{table}"));
    }
}

fn classify_blanks(cluster: &Cluster, count: usize) -> Command {
    let mut command = cluster.classify("client");
    command.arg(cluster.scratch.array("blank.npy", &[count, 1, 28, 28], |_| 0.0));
    command
}

#[test]
fn a_party_can_refuse_material_from_clients_and_a_refused_query_costs_no_quota() {
    let cluster = Cluster::new(2);
    cluster.edit("party-1.toml", "# allow_client_dealing", "allow_client_dealing");
    set_quota(&cluster, "inputs = 1");
    let cluster = cluster.started();
    cluster.classify("client").arg(seven()).fails_with(&[
        "party 1",
        "only from the dealer service",
        "--dealer service",
    ]);
    eventually("the query's end", || (cluster.metric(0, "queries_active") == 0.0).then_some(()));
    assert_eq!(cluster.classify("service").arg(seven()).json()["results"][0]["class"], 7);

    cluster.edit("party-1.toml", "dealer = \"dealer.crt\"", "");
    strnn!("party", "--config", cluster.scratch.path("party-1.toml"), cluster.models[0])
        .fails_with(&["nobody could deal", "allow_client_dealing"]);
}

#[test]
fn each_client_has_its_own_quota_of_inputs() {
    let cluster = Cluster::new(2);
    strnn!("keygen", cluster.scratch.path("other")).text();
    for config in ["party-0.toml", "party-1.toml"] {
        cluster.edit(config, "[\"client.crt\"]", "[\"client.crt\", \"other.crt\"]");
    }
    set_quota(&cluster, "inputs = 3\nseconds = 3600");
    let cluster = cluster.started();
    classify_blanks(&cluster, 2).text();
    classify_blanks(&cluster, 2).fails_with(&["quota of 3 inputs in 3600 s for this client", "leaves 1", "send fewer"]);
    classify_blanks(&cluster, 1).text();
    cluster.classify("service").arg(seven()).fails_with(&["leaves 0", "try again in "]);
    cluster.edit("client.toml", "client.key", "other.key");
    classify_blanks(&cluster, 3).text();
}

#[test]
fn a_new_certificate_brings_no_new_quota_where_anyone_may_ask() {
    let cluster = Cluster::new(2);
    for config in ["party-0.toml", "party-1.toml"] {
        cluster.edit(config, "[\"client.crt\"]", "\"anyone\"");
    }
    cluster.edit("client.toml", "key = \"client.key\"", "");
    set_quota(&cluster, "inputs = 1");
    let cluster = cluster.started();
    classify_blanks(&cluster, 1).text();
    classify_blanks(&cluster, 1).fails_with(&["in all for all anonymous callers together", "ask its operator"]);
}

#[test]
fn each_token_has_its_own_quota_of_inputs() {
    let cluster = Cluster::new(2);
    cluster.scratch.file("tokens.txt", "\u{feff}first\r\n\r\nsecond\r\n");
    set_quota(&cluster, "inputs = 1");
    cluster.offer_http("token_file = \"tokens.txt\"");
    let cluster = cluster.started();
    cluster.http("third").call(0, "GET", "/v1/models", &[]).assert_refused(401, "token", &["access token"]);
    for token in ["first", "second"] {
        let http = cluster.http(token);
        let model = &http.models("v1")[0];
        let query = || http.query("v1", &http.ticket("v1", model), &[0; 784]);
        assert!(query().iter().all(|reply| reply.status == 200));
        query()[0].assert_refused(429, "quota", &["for this token", "leaves 0"]);
    }
}
