//! Callers that are unknown, or that break the protocol.

use std::fs;

use sha2::{Digest, Sha256};

use super::{
    Cluster,
    raw::{connect, framed, send},
};
use crate::support::*;

#[tokio::test]
async fn a_known_client_that_misbehaves_is_refused_and_others_are_served() {
    let cluster = Cluster::new(2).started();
    let client = connect(&cluster, 0, "client.key", b"strnn/1").await.unwrap();
    let digest = Sha256::digest(fs::read(&cluster.models[0]).unwrap());
    // The kind of request, then the ticket (id, model, protocol, batch, parties), the party and the seed.
    let request = |kind: u8, id: u8, model: &[u8], batch: &[u8], seed: &[u8]| {
        framed(&[&[kind][..], &[id; 16], model, &[0], batch, &[2, 0], seed].concat())
    };
    let query = request(2, 1, &digest, &[1], &[1; 17]);
    let cases = [
        (framed(&[0]), "network2"),
        (u32::MAX.to_le_bytes().to_vec(), "too large"),
        (framed(&[99, 1, 2]), "malformed"),
        (framed(&[0, 0]), "trailing bytes"),
        (query[..20].to_vec(), "cannot follow"),
        (query.clone(), "cannot follow"),
        (query, "has seen this query before"),
        (request(2, 2, &[0; 32], &[1], &[1; 17]), "different model"),
        (request(2, 3, &digest, &[251, 255, 255], &[1; 17]), "too large"),
        (request(2, 4, &digest, &[1], &[0]), "no material under this ticket"),
        (request(3, 5, &digest, &[1], &[1; 16]), "only from the dealer"),
    ];
    for (bytes, words) in cases {
        let reply = send(&client, &bytes).await;
        assert!(reply.contains(words), "{words} not in {reply}");
    }
    let dealer = connect(&cluster, 0, "dealer.key", b"strnn/1").await.unwrap();
    assert!(send(&dealer, &request(2, 6, &digest, &[1], &[0])).await.contains("no queries from its dealer"));

    client.open_uni().await.unwrap().write_all(b"as a peer would").await.unwrap();
    assert!(client.closed().await.to_string().contains("only from the parties"));
    let refusal = connect(&cluster, 0, "client.key", b"strnn/999").await.unwrap_err();
    assert_says(&refusal.to_string(), &["doesn't support any known protocol"]);
    cluster.assert_serves("client");
}

#[test]
fn unknown_certificates_are_refused_both_ways() {
    let cluster = Cluster::new(2);
    cluster.edit("dealer.toml", "[\"client.crt\"]", "\"anyone\"");
    let cluster = cluster.started();
    strnn!("keygen", cluster.scratch.path("stranger")).text();
    for (own, other, words) in [
        ("client.key", "stranger.key", "does not accept this certificate"),
        ("party-1.crt", "stranger.crt", "not in this config"),
    ] {
        cluster.edit("client.toml", own, other);
        cluster.classify("client").arg(seven()).fails_with(&["party ", words]);
        cluster.edit("client.toml", other, own);
    }
    cluster.assert_serves("service");
}

#[test]
fn a_client_that_poses_as_a_party_gets_no_link() {
    let mut cluster = Cluster::new(2).started();
    cluster.stop(0);
    cluster.edit("party-0.toml", "party-0.key", "client.key");
    cluster.edit("party-0.toml", "party-0.crt", "client.crt");
    cluster.start(0);
    eventually("the old link to end", || (cluster.metric(1, "peers_connected") == 0.0).then_some(()));
    eventually("the impostor", || cluster.get(0, "/readyz"));
    cluster.edit("client.toml", "party-0.crt", "client.crt");
    cluster.edit("client.toml", "key = \"client.key\"", "key = \"dealer.key\"");
    cluster.classify("client").arg(seven()).fails_with(&["party ", "takes no queries from its dealer"]);
    assert_eq!(
        (cluster.metric(1, "peers_connected"), cluster.metric(1, "queries_total{outcome=\"served\"}")),
        (0.0, 0.0)
    );
}

#[test]
fn parties_with_different_models_are_found_out() {
    let mut cluster = Cluster::new(2).started();
    cluster.kill(1);
    cluster.models = vec![network(2)];
    cluster.start(1);
    eventually("party 1", || cluster.get(1, "/healthz"));
    cluster.classify("client").arg(seven()).fails_with(&["party 1 holds a different model"]);
}

#[test]
fn anyone_may_ask_where_the_operators_say_so() {
    let cluster = Cluster::new(2);
    for config in ["party-0.toml", "party-1.toml"] {
        cluster.edit(config, "[\"client.crt\"]", "\"anyone\"");
    }
    cluster.edit("client.toml", "key = \"client.key\"", "");
    cluster.started().assert_serves("client");
}

#[test]
fn under_a_flood_of_handshakes_a_caller_must_prove_its_address_and_is_still_served() {
    const RETRY: u8 = 0b1011_0000;
    let cluster = Cluster::new(2).started();
    // These callers' first packets are passed on to party 0, and nothing that it answers goes back to them.
    let [front, back] = [(); 2].map(|()| std::net::UdpSocket::bind("127.0.0.1:0").unwrap());
    back.connect(cluster.address(0)).unwrap();
    back.set_read_timeout(Some(std::time::Duration::from_millis(5))).unwrap();
    let config = fs::read_to_string(cluster.scratch.path("client.toml")).unwrap();
    let config = config.replace(&cluster.address(0), &front.local_addr().unwrap().to_string());
    let config = cluster.scratch.file("flood.toml", config);
    std::thread::spawn(move || {
        let call = async |_| strnn::Client::open(&config).await?.model(None).await;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(futures::future::join_all((0..48).map(call)));
    });
    front.set_nonblocking(true).unwrap();
    let mut packet = [0; 1 << 16];
    eventually("a Retry packet", || {
        while let Ok(length) = front.recv(&mut packet) {
            back.send(&packet[..length]).unwrap();
        }
        // The second bit of a packet's first byte may be greased (RFC 9287).
        std::iter::from_fn(|| back.recv(&mut packet).ok().map(|_| packet[0])).find(|first| first & RETRY == RETRY)
    });
    cluster.assert_serves("client");
}
