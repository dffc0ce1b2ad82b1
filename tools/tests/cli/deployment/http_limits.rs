//! The HTTP API keeps HTTP's own rules, and one caller cannot keep others out.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use super::Cluster;
use crate::support::*;

fn cluster(more: &str) -> Cluster {
    let cluster = Cluster::new(2);
    cluster.scratch.file("tokens.txt", "Word");
    cluster.offer_http(&format!("token_file = \"tokens.txt\"\n{more}"));
    cluster.edit("party-0.toml", "origins = []", "origins = [\"HTTPS://Page.Example:443\"]");
    cluster.started()
}

/// The whole response of party 0, in lower case.
fn ask(cluster: &Cluster, line: &str, headers: &[&str]) -> String {
    let mut stream = TcpStream::connect(cluster.http_address(0)).unwrap();
    let headers: String = headers.iter().map(|header| format!("{header}\r\n")).collect();
    write!(stream, "{line} HTTP/1.0\r\n{headers}\r\n").unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    reply.to_lowercase()
}

const TOKEN: &str = "Authorization: bEaReR  Word";
const ORIGIN: &str = "Origin: https://page.example";

#[test]
fn headers_are_read_and_written_as_the_standards_say() {
    let cluster = cluster("");
    let allowed = "access-control-allow-origin: https://page.example";
    assert_says(&ask(&cluster, "GET /v1/models", &[TOKEN, ORIGIN]), &[" 200 ", allowed, "network2"]);
    let head = ask(&cluster, "HEAD /v2/models", &[TOKEN]);
    assert!(head.contains(" 200 ") && head.contains("application/json") && head.ends_with("\r\n\r\n"), "{head}");
    assert_says(&ask(&cluster, "GET /v2/models", &[ORIGIN]), &[" 401 ", allowed, "www-authenticate: bearer realm"]);
    assert_says(&ask(&cluster, "GET /v2/models", &["Authorization: Bearer word"]), &[" 401 ", "invalid_token"]);
    let unknown_ticket = format!("POST /v2/queries/{}", "0".repeat(32));
    assert_says(&ask(&cluster, &unknown_ticket, &[TOKEN]), &[" 503 ", "retry-after: 1"]);
    assert_says(&ask(&cluster, "OPTIONS /v2/models", &[ORIGIN]), &[" 204 ", allowed, "authorization"]);
    let foreign = ask(&cluster, "GET /v2/models", &[TOKEN, "Origin: https://page.example:444"]);
    assert!(foreign.contains(" 403 ") && !foreign.contains("allow-origin"), "{foreign}");
}

#[test]
fn requests_and_preflights_each_have_a_rate() {
    let cluster = cluster("requests_per_minute = 1");
    for (method, allowed) in [("GET", 1), ("OPTIONS", 2)] {
        let ask = || ask(&cluster, &format!("{method} /v2/models"), &[TOKEN, ORIGIN]);
        (0..allowed).for_each(|_| assert_says(&ask(), &[" 20"]));
        assert_says(&ask(), &[" 429 ", "retry-after: "]);
    }
}

#[test]
fn idle_connections_give_way_to_one_that_asks() {
    let cluster = cluster("");
    let idle: Vec<TcpStream> = (0..300).map(|_| TcpStream::connect(cluster.http_address(0)).unwrap()).collect();
    assert_says(&ask(&cluster, "GET /v2/models", &[TOKEN]), &[" 200 "]);
    // Had it been served only when the idle ones timed out, the newest of them would be closed too.
    let is_open = |stream: &TcpStream| stream.set_nonblocking(true).and_then(|()| stream.peek(&mut [0])).is_err();
    assert!(!is_open(&idle[0]) && (1..=64).contains(&idle.iter().filter(|stream| is_open(stream)).count()));
}
