//! Material serves only the caller that dealt it or bought its ticket.

use quinn::Connection;

use super::{
    Cluster,
    raw::{QUERY, SEALED, STR, STREAMED, begin, buy, connect, request, send},
};
use crate::support::*;

/// A cluster with the HTTP API and a second client, whose key is `other.key`.
fn with_two_clients() -> Cluster {
    let cluster = Cluster::new(2);
    strnn!("keygen", cluster.scratch.path("other")).text();
    for config in ["party-0.toml", "party-1.toml", "dealer.toml"] {
        cluster.edit(config, "[\"client.crt\"]", "[\"client.crt\", \"other.crt\"]");
    }
    cluster.offer_http("");
    cluster
}

/// Connects to `member` as a client of an earlier release, which knows nothing of owners.
async fn link(cluster: &Cluster, member: usize, key: &str) -> Connection {
    connect(cluster, member, key, b"strnn/1").await.unwrap()
}

fn claim(cluster: &Cluster, id: &[u8]) -> Vec<u8> {
    request(cluster, QUERY, id, SEALED, 0, &[0])
}

fn post(cluster: &Cluster, id: &[u8]) -> super::http::Reply {
    let id: String = id.iter().map(|byte| format!("{byte:02x}")).collect();
    cluster.http("").call(0, "POST", &format!("/v1/queries/{id}"), &[])
}

/// Checks that the material under `id` is refused to the other client and over HTTP, and still serves its owner.
async fn assert_only_the_client_claims(cluster: &Cluster, id: &[u8]) {
    let other = link(cluster, 0, "other.key").await;
    assert_says(&send(&other, &claim(cluster, id)).await, &["for another caller"]);
    post(cluster, id).assert_refused(400, "refused", &["for another caller"]);
    begin(&link(cluster, 0, "client.key").await, &claim(cluster, id)).await;
}

#[tokio::test]
async fn material_that_a_client_streams_is_that_clients_alone() {
    let cluster = with_two_clients().started();
    let client = link(&cluster, 0, "client.key").await;
    let _material = begin(&client, &request(&cluster, STREAMED, &[1; 16], SEALED, 0, &[1; 16])).await;
    assert_only_the_client_claims(&cluster, &[1; 16]).await;
}

#[tokio::test]
async fn a_ticket_is_its_buyers_alone_whether_it_is_stocked_or_streamed() {
    for stock_mib in ["stock_mib = 1024", "stock_mib = 0"] {
        let cluster = with_two_clients();
        cluster.edit("party-0.toml", "stock_mib = 1024", stock_mib);
        let cluster = cluster.started();
        let dealer = link(&cluster, 2, "client.key").await;
        assert_only_the_client_claims(&cluster, &buy(&cluster, &dealer).await).await;

        let http = cluster.http("");
        let ticket = http.ticket("v2", &http.models("v2")[0]);
        let id = u128::from_str_radix(ticket.json()["id"].as_str().unwrap(), 16).unwrap().to_be_bytes();
        let client = link(&cluster, 0, "client.key").await;
        assert_says(&send(&client, &claim(&cluster, &id)).await, &["for another caller"]);
        assert!(http.query("v2", &ticket, &[0; 784]).iter().all(|reply| reply.status == 200));
    }
}

#[tokio::test]
async fn the_ticket_of_an_earlier_dealer_serves_any_client_but_never_str_over_http() {
    let cluster = with_two_clients();
    cluster.edit("party-0.toml", "allow_str = false", "allow_str = true");
    let cluster = cluster.started();
    let dealer = link(&cluster, 0, "dealer.key").await;
    let _sealed = begin(&dealer, &request(&cluster, STREAMED, &[1; 16], SEALED, 0, &[1; 16])).await;
    begin(&link(&cluster, 0, "other.key").await, &claim(&cluster, &[1; 16])).await;
    let _str = begin(&dealer, &request(&cluster, STREAMED, &[2; 16], STR, 0, &[1; 16])).await;
    post(&cluster, &[2; 16]).assert_refused(400, "refused", &["only one sealed input"]);
}
