//! Members and clients of earlier and of later releases.

use std::sync::Mutex;

use quinn::Connection;
use serde_json::{Value, json};

use super::{
    Cluster,
    raw::{QUERY, SEALED, STREAMED, begin, buy, connect, digest, exchange, framed, read_frame, request, string},
    relay::Relays,
};
use crate::support::*;

/// The first release knows no request from this one on.
const DESCRIBE: u8 = 5;
const CAPABILITIES: u8 = 9;

async fn link(cluster: &Cluster, member: usize, version: &str) -> Connection {
    connect(cluster, member, "client.key", version.as_bytes()).await.unwrap()
}

#[tokio::test]
async fn a_client_of_the_first_release_gets_its_answer() {
    let cluster = Cluster::new(2).started();
    let parties = [link(&cluster, 0, "strnn/1").await, link(&cluster, 1, "strnn/1").await];
    let offers = exchange(&parties[0], &framed(&[0])).await;
    assert!(offers[4..].starts_with(&[&[0, 1][..], &string("network2"), &digest(&cluster)].concat()));
    assert_eq!(exchange(&parties[0], &framed(&[&[1][..], &digest(&cluster)].concat())).await[4], 1);

    let id = buy(&cluster, &link(&cluster, 2, "strnn/1").await).await;
    let ask = async |party: u8| {
        let claim = request(&cluster, QUERY, &id, SEALED, party, &[0]);
        let (mut send, mut receive) = begin(&parties[usize::from(party)], &claim).await;
        send.write_all(&[0; 784 * 8]).await.unwrap();
        assert_eq!(read_frame(&mut receive).await.unwrap()[0], 3);
        let bytes = receive.read_to_end(1 << 16).await.unwrap();
        bytes.as_chunks().0.iter().map(|&word| i64::from_le_bytes(word)).collect::<Vec<_>>()
    };
    let (first, second) = tokio::join!(ask(0), ask(1));
    let answer: Vec<i64> = first.iter().zip(second).map(|(first, second)| first.wrapping_add(second)).collect();

    let blank = cluster.scratch.array("blank.npy", &[1, 1, 28, 28], |_| 0.0);
    let expected = cluster.classify("client").arg(blank).json()["results"][0]["output"].take();
    let expected: Vec<f64> = serde_json::from_value(expected).unwrap();
    // The scale is a power of two, which the largest score gives away.
    let largest = (0..10).max_by_key(|&class| answer[class].abs()).unwrap();
    let unit = (expected[largest] / answer[largest] as f64).log2().round().exp2();
    assert!((0..10).all(|class| (answer[class] as f64 * unit - expected[class]).abs() < 0.01), "{answer:?}");
    assert!(answer[10..].iter().all(|&alarm| alarm == 0));
}

#[tokio::test]
async fn a_refusal_has_its_released_words_under_version_1_and_a_code_under_version_2() {
    let cluster = Cluster::new(2);
    cluster.edit("party-0.toml", "memory_mib = 2048", "memory_mib = 0");
    cluster.edit("party-1.toml", "# allow_client_dealing", "allow_client_dealing");
    let cluster = cluster.started();
    let other_model = "holds a different model; give every party the same file, or shares of one sharing";
    let cases = |id: u8| {
        let streamed = |party| request(&cluster, STREAMED, &[id; 16], SEALED, party, &[1; 16]);
        [
            (0, framed(&[99]), "malformed", "cannot follow the request: a message is malformed".into()),
            (0, framed(&[&[1][..], &[0; 32]].concat()), "other_model", other_model.into()),
            (2, framed(&[&[4][..], &[0; 32], &[SEALED, 1]].concat()), "other_model", "cannot deal: party ".into()),
            (0, streamed(0), "too_large", "finds the query too large: it needs ".into()),
            (
                1,
                streamed(1),
                "needs_dealer_service",
                String::from("takes material only from the dealer service; use `Dealer::Service`"),
            ),
        ]
    };
    for (member, request, _, words) in cases(1) {
        let reply = exchange(&link(&cluster, member, "strnn/1").await, &request).await;
        assert!(reply[4..6] == [4, 2] && reply[7..].starts_with(words.as_bytes()), "{}", reply.escape_ascii());
    }
    for (member, request, code, _) in cases(2) {
        let reply = exchange(&link(&cluster, member, "strnn/2").await, &request).await;
        let refusal: Value = serde_json::from_slice(&reply[6..]).unwrap();
        assert_eq!((reply[4], &refusal["code"], &refusal["temporary"]), (10, &json!(code), &json!(false)));
    }
    let spent = request(&cluster, QUERY, &[3; 16], SEALED, 0, &[0]);
    assert_eq!(exchange(&link(&cluster, 0, "strnn/1").await, &spent).await[4..6], [4, 3]);
}

#[test]
fn a_client_is_served_by_members_of_both_earlier_releases() {
    let cluster = Cluster::new(2).started();
    let checked = |dealer| {
        let mut command = cluster.classify(dealer);
        command.arg(seven()).args(["--protocol", "checked"]);
        command
    };
    // Such members refuse each request from `unknown` on as malformed.
    let with_release = |unknown: [u8; 3], body: &dyn Fn()| {
        let forget = |member: usize, request: &mut Vec<u8>| {
            if request[0] >= unknown[member] {
                *request = vec![99];
            }
        };
        Relays { version: b"strnn/1", request: &forget, reply: &|_, _| () }.run(&cluster, body);
    };
    let is_served = |dealer| assert_eq!(cluster.classify(dealer).arg(seven()).json()["results"][0]["class"], 7);
    with_release([CAPABILITIES; 3], &|| {
        for dealer in ["client", "service"] {
            is_served(dealer);
            assert_eq!(checked(dealer).json()["results"][0]["class"], 7);
        }
    });
    with_release([DESCRIBE; 3], &|| {
        ["client", "service"].into_iter().for_each(is_served);
        checked("client").fails_with(&["checked", "upgrade every party"]);
    });
    with_release([CAPABILITIES, CAPABILITIES, DESCRIBE], &|| {
        checked("service").fails_with(&["the dealer runs a release without the protocol checked"]);
    });
}

#[test]
fn a_client_takes_the_capabilities_and_the_codes_of_a_later_release() {
    let cluster = Cluster::new(2).started();
    let refusal = |temporary| {
        let json = json!({"code": "warming_up", "temporary": temporary, "reason": "is cold", "degrees": 3});
        [vec![10], string(&json.to_string())].concat()
    };
    let refusals = Mutex::new(vec![refusal(true), refusal(false)]);
    let reply = |_, reply: &mut Vec<u8>| match reply[0] {
        9 => *reply = refusals.lock().unwrap().pop().unwrap_or(reply.clone()),
        11 => *reply = [vec![11], string(r#"["no_dealer", "checked"]"#)].concat(),
        _ => {}
    };
    Relays { version: b"strnn/2", request: &|_, _| (), reply: &reply }.run(&cluster, || {
        let mut command = cluster.classify("service");
        command.arg(seven()).args(["--protocol", "checked"]).fails_with(&["the dealer is cold"]);
        assert_eq!(command.json()["results"][0]["class"], 7);
    });
    assert!(refusals.lock().unwrap().is_empty());
}
