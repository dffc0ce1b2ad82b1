//! A client of the HTTP API, written from its manual.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use serde_json::Value;

use super::Cluster;

#[derive(Debug)]
pub(super) struct Reply {
    pub(super) status: u16,
    pub(super) body: Vec<u8>,
}

impl Reply {
    pub(super) fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }

    #[track_caller]
    pub(super) fn assert_refused(&self, status: u16, code: &str, words: &[&str]) {
        let error = &self.json()["error"];
        assert_eq!((self.status, error["code"].as_str()), (status, Some(code)), "{error}");
        crate::support::assert_says(error["message"].as_str().unwrap(), words);
    }
}

impl Cluster {
    /// Has every member offer the API, with `more` in its `[web]` table.
    pub(super) fn offer_http(&self, more: &str) {
        for member in 0..=self.parties {
            let table = format!("[web]\nlisten = \"{}\"\norigins = []\n{more}", self.http_address(member));
            self.append(&format!("{}.toml", self.name(member)), &table);
        }
    }

    pub(super) fn http_address(&self, member: usize) -> String {
        format!("{}:{}", self.host, 17400 + member)
    }

    pub(super) fn http<'a>(&'a self, token: &'a str) -> Http<'a> {
        Http { cluster: self, token }
    }
}

pub(super) struct Http<'a> {
    cluster: &'a Cluster,
    token: &'a str,
}

impl Http<'_> {
    pub(super) fn call(&self, member: usize, method: &str, path: &str, body: &[u8]) -> Reply {
        let mut stream = TcpStream::connect(self.cluster.http_address(member)).unwrap();
        let headers = format!("authorization: Bearer {}\r\ncontent-length: {}", self.token, body.len());
        let head = format!("{method} {path} HTTP/1.0\r\n{headers}\r\n\r\n");
        stream.write_all(&[head.as_bytes(), body].concat()).unwrap();
        let mut reply = Vec::new();
        stream.read_to_end(&mut reply).unwrap();
        let body_start = reply.windows(4).position(|bytes| bytes == b"\r\n\r\n").unwrap() + 4;
        Reply { status: String::from_utf8_lossy(&reply[9..12]).parse().unwrap(), body: reply.split_off(body_start) }
    }

    pub(super) fn models(&self, version: &str) -> Vec<Value> {
        self.call(0, "GET", &format!("/{version}/models"), &[]).json()["models"].as_array().unwrap().clone()
    }

    pub(super) fn ticket(&self, version: &str, model: &Value) -> Reply {
        let path = format!("/{version}/tickets/{}", model["digest"].as_str().unwrap());
        self.call(self.cluster.parties, "POST", &path, &[])
    }

    /// Each party's reply to its share of `words`. The shares hide nothing, but they add up.
    pub(super) fn query(&self, version: &str, ticket: &Reply, words: &[i64]) -> Vec<Reply> {
        const MASK: i64 = 0x1234_5678_9abc_def1;
        let path = format!("/{version}/queries/{}", ticket.json()["id"].as_str().unwrap());
        let others = MASK.wrapping_mul(self.cluster.parties as i64 - 1);
        let ask = |party| {
            let share = words.iter().map(|word| if party == 0 { word.wrapping_sub(others) } else { MASK });
            self.call(party, "POST", &path, &share.flat_map(i64::to_le_bytes).collect::<Vec<_>>())
        };
        std::thread::scope(|scope| {
            let calls: Vec<_> = (0..self.cluster.parties).map(|party| scope.spawn(move || ask(party))).collect();
            calls.into_iter().map(|call| call.join().unwrap()).collect()
        })
    }
}
