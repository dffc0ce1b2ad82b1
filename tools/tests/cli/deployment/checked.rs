//! The protocol `checked` between real processes, also where messages are altered on their way.

use std::{
    fs,
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use quinn::{Connection, RecvStream, SendStream};
use serde_json::json;

use super::{
    Cluster,
    raw::{ANSWER, beside, connect, listen, string},
    relay::Relays,
};
use crate::support::*;

/// The byte of a query's openings whose low bit is flipped, if any.
type Target = Arc<Mutex<Option<usize>>>;

/// Puts a relay with both parties' keys between them. It makes the same change in both directions, so that a changed bit
/// looks like that of a party that has altered its own share.
async fn relay(cluster: &Cluster, target: Target) {
    let endpoint = listen(cluster, 1, &cluster.address(9), b"strnn/1");
    let first = endpoint.accept().await.unwrap().await.unwrap();
    let second = connect(cluster, 1, "party-0.key", b"strnn/1").await.unwrap();
    let forward = async |from: &Connection, to: &Connection| {
        while let (Ok(receive), Ok(send)) = (from.accept_uni().await, to.open_uni().await) {
            tokio::spawn(pass_on(receive, send, *target.lock().unwrap()));
        }
    };
    tokio::join!(forward(&first, &second), forward(&second, &first));
}

async fn pass_on(mut receive: RecvStream, mut send: SendStream, target: Option<usize>) -> Option<()> {
    // A greeting with its length comes before the openings.
    let mut length = [0; 4];
    receive.read_exact(&mut length).await.ok()?;
    send.write_all(&length).await.ok()?;
    let target = target.map(|target| target + length.len() + u32::from_le_bytes(length) as usize);
    while let Some(chunk) = receive.read_chunk(usize::MAX, true).await.ok()? {
        let mut bytes = chunk.bytes.to_vec();
        if let Some(byte) = target.and_then(|target| bytes.get_mut(target.checked_sub(chunk.offset as usize)?)) {
            *byte ^= 1;
        }
        send.write_all(&bytes).await.ok()?;
    }
    send.finish().ok()
}

#[test]
fn an_altered_opening_fails_the_check_once_and_shows_nothing() {
    let mut cluster = Cluster::new(2);
    cluster.edit("party-0.toml", &cluster.address(1), &cluster.address(9));
    (0..3).for_each(|member| cluster.start(member));
    let target = Target::default();
    let queries = || {
        (0..3).for_each(|member| cluster.await_ready(member));
        for dealer in ["client", "service"] {
            let classify = || {
                let mut command = cluster.classify(dealer);
                command.args(["--protocol", "checked"]).arg(seven());
                command
            };
            *target.lock().unwrap() = None;
            let honest = classify().json();
            assert_eq!(honest["results"][0]["class"], 7);
            // The coin, a ring value, the last plane of bits, the answer, the challenge, and the last parity test's sum.
            let end = honest["cost"]["online_bytes"].as_u64().unwrap() as usize / 2;
            for byte in [0, 904, end - 320 - 128 - 416 - 8, end - 320 - 128 - 416, end - 320 - 128, end - 8] {
                *target.lock().unwrap() = Some(byte);
                let tickets = cluster.metric(2, "queries_total{outcome=\"served\"}");
                let (stdout, stderr) = classify().exits(1);
                assert_says(&stderr, &["the check failed", "cannot tell which party"]);
                assert_eq!(stdout, "");
                let sold = cluster.metric(2, "queries_total{outcome=\"served\"}") - tickets;
                assert!(sold <= 1.0, "it was tried again");
            }
        }
    };
    beside(|| relay(&cluster, target.clone()), queries);
}

#[test]
fn once_the_input_is_sent_no_excuse_gets_a_party_another_try() {
    let cluster = Cluster::new(2).started();
    let config = fs::read_to_string(cluster.scratch.path("client.toml")).unwrap();
    cluster.append("client.toml", &config[config.find("[[groups]]").unwrap()..]);
    cluster.edit("client.toml", "key = ", "shared_certificates = true\nkey = ");
    let excuse = Mutex::new(None);
    let tries = AtomicUsize::new(0);
    // Party 1 gives the excuse in place of its first answer, and is honest from then on.
    let reply = |member, reply: &mut Vec<u8>| {
        if (member, reply[0]) == (1, ANSWER) {
            tries.fetch_add(1, Relaxed);
            *reply = excuse.lock().unwrap().take().unwrap_or(reply.clone());
        }
    };
    Relays { version: b"strnn/2", request: &|_, _| (), reply: &reply }.run(&cluster, || {
        for (code, temporary) in [("busy", true), ("other_model", false), ("peer_lost", false), ("unheard_of", true)] {
            let refusal = json!({"code": code, "temporary": temporary, "reason": "has an excuse", "peer": 0});
            // Under sealed the same excuse does lead to the other group.
            for (protocol, exit_code, expected_tries) in [("sealed", 0, 2), ("checked", 1, 1)] {
                *excuse.lock().unwrap() = Some([vec![10], string(&refusal.to_string())].concat());
                cluster.classify("client").arg(seven()).args(["--protocol", protocol]).exits(exit_code);
                assert_eq!(tries.swap(0, Relaxed), expected_tries, "{code} under {protocol}");
            }
        }
    });
}

#[test]
fn an_operator_or_a_client_can_require_it() {
    let cluster = Cluster::new(3);
    cluster.edit("party-2.toml", "# require_checked", "require_checked");
    let cluster = cluster.started();
    for dealer in ["client", "service"] {
        cluster.classify(dealer).arg(seven()).fails_with(&[
            "party 2",
            "only the protocol checked",
            "--protocol checked",
        ]);
    }
    cluster.edit("client.toml", "# require_checked", "require_checked");
    cluster.assert_serves("client");
    cluster.assert_serves("service");
    cluster.classify("client").arg(seven()).args(["--protocol", "str"]).fails_with(&["require_checked"]);
}

#[test]
fn no_one_party_chooses_the_model() {
    let cluster = Cluster::new(2);
    let digits = cluster.models[0].clone();
    let other = cluster.scratch.calibrated(1);
    let cluster = cluster.with_folders(&digits);
    // Party 0 passes the other model off as digits.
    cluster.install(0, "digits", &other);
    cluster.install(1, "other", &other);
    let cluster = cluster.started();
    let mut classify = cluster.classify("client");
    classify.args(["--model", "digits", "--protocol", "checked"]).arg(seven()).fails_with(&["no one party may choose"]);
}

#[test]
fn it_covers_a_model_that_reveals_only_the_class() {
    let cluster = Cluster::new(2);
    let guarded = cluster.scratch.path("guarded.strnn");
    strnn!("convert", network(1), "--calibrate", seven(), "--reveal", "class", "-o", guarded).exits(0);
    let answer = strnn!("run", guarded, seven(), "--protocol", "checked").json();
    assert_eq!(answer["results"][0]["class"], 7);
}

#[test]
fn what_it_does_not_cover_is_refused_by_name_before_any_party_starts() {
    let cluster = Cluster::new(2);
    let model = fixture("stored/transformer.v2.strnn");
    let input = seven();
    let words = ["the protocol checked does not cover", "MatMul", "use sealed"];
    strnn!("run", model, input, "--protocol", "checked").fails_with(&words);
    strnn!("inspect", model, "--protocol", "checked").fails_with(&words);
    strnn!("run", network(2), seven(), "--protocol", "checked", "--secret-weights").fails_with(&["secret weights"]);
    cluster.edit("party-0.toml", "# require_checked", "require_checked");
    strnn!("party", "--config", cluster.scratch.path("party-0.toml"), model).fails_with(&["require_checked", "MatMul"]);
}
