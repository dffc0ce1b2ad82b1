//! A party that breaks the rules gets no material twice, no input twice, and no line of its own in a log.

use std::sync::Arc;

use quinn::Connection;
use strnn_model::{
    graph::{
        Weights,
        kinds::{Dense, Relu},
    },
    runtime::Compiled,
    testing::{Sketch, inputs, planned},
};
use strnn_mpc::{refusal_code::RefusalCode, testing::block_on};
use tokio::sync::mpsc;

use super::{Loopback, PARTIES};
use crate::{
    Caller, Client, Protocol, QueryOptions,
    net::{
        Catalogue, Endpoint, Listing, Offer, Refusal, Stream,
        legacy::WordedRefusal,
        wire::{self, Reply, Ticket},
    },
    roles::{
        dealer::Streaming,
        group::Group,
        party::{PartySettings, Server},
        status::metrics,
    },
};

/// Models of different `weight` differ in nothing else.
fn model(weight: f64) -> Arc<Compiled> {
    let mut net = Sketch::new(&[&[1, 2]]);
    let dense = net.weighted(Dense { outputs: 2 }, Weights { factors: vec![weight; 4], addends: vec![0.0; 2] }, 0);
    let relu = net.push(Relu, &[dense]);
    Arc::new(planned(net.finish(&[relu]), &inputs(8, 2, 1)).unwrap().compile())
}

/// Starts stand-ins for the parties. Each gives `act` its number, and the first stream of each connection.
fn stand_ins<Act>(act: impl Fn(usize, Connection, Stream) -> Act + Clone + Send + Sync + 'static) -> Loopback
where
    Act: Future<Output = ()> + Send,
{
    let (loopback, parties) = Loopback::new();
    for (index, (socket, identity)) in parties.into_iter().enumerate() {
        let endpoint = Endpoint::new(socket, identity, Some(loopback.clients.clone())).unwrap();
        let act = act.clone();
        let visit = move |connection: Connection, _| {
            let act = act.clone();
            async move {
                let Ok((send, mut receive)) = connection.accept_bi().await else { return };
                wire::receive::<wire::Request>(&mut receive, wire::SMALL).await.unwrap();
                act(index, connection.clone(), Stream { send, receive }).await;
                connection.closed().await;
            }
        };
        tokio::spawn(async move { endpoint.serve(visit).await });
    }
    loopback
}

impl Loopback {
    fn group(&self) -> Group {
        Group::new(self.client.clone(), self.members.clone())
    }
}

/// A group in which every party gives the same `reply`.
fn replying(reply: &Reply) -> Group {
    let frame = wire::frame(reply);
    let act = move |_, _, mut stream: Stream| {
        let frame = frame.clone();
        async move { drop(stream.send.write_all(&frame).await) }
    };
    stand_ins(act).group()
}

#[test]
fn nothing_is_dealt_after_a_party_has_stopped_reading() {
    block_on(async {
        let (report, mut dealt_to_first) = mpsc::unbounded_channel();
        let loopback = stand_ins(move |index, _, mut stream| {
            let report = report.clone();
            async move {
                if index == 1 {
                    stream.receive.stop(0u32.into()).unwrap();
                }
                for reply in [Reply::Ready, Reply::Room, Reply::Room] {
                    wire::send(&mut stream.send, &reply).await.unwrap();
                }
                stream.send.finish().unwrap();
                if index == 0 {
                    report.send(stream.receive.read_to_end(1 << 20).await.unwrap().len()).unwrap();
                }
            }
        });
        let model = model(0.5);
        let order = model.manifest().orders(Protocol::Sealed, 1).remove(0);
        // Each party holds one piece of each stage.
        let stages = vec![vec![order.clone(); PARTIES]; 2];
        let ticket = Ticket::new(model.digest(), Protocol::Sealed, 1, PARTIES).unwrap();
        let connections = loopback.connect().await;
        let outcome = Streaming::begin(&connections, &ticket, stages, false).await.unwrap().run().await;
        assert_eq!(dealt_to_first.recv().await, Some(order.dealt_bytes()));
        assert!(outcome.unwrap_err().to_string().starts_with("party 1 stopped reading"));
    });
}

#[test]
fn a_partys_words_are_one_short_printable_line() {
    fn words() -> String {
        format!("lies\n\x1b[2J\u{202e}{}", "\x07".repeat(400))
    }
    block_on(async {
        let close = async |_, connection: Connection, _| connection.close(0u32.into(), words().as_bytes());
        let groups = [
            replying(&Reply::Refused(words().into())),
            replying(&Reply::RefusedInWords(WordedRefusal::Other(words()))),
            replying(&Reply::Description(serde_json::json!({ words(): 0 }).to_string())),
            stand_ins(close).group(),
        ];
        for group in groups {
            let message = group.manifest([0; 32]).await.unwrap_err().to_string();
            assert!(message.contains(r"lies\n\u{1b}[2J\u{202e}") && message.len() < 1200, "{message:?}");
            assert!(!message.contains(char::is_control), "{message:?}");
        }

        let offer = Offer { name: "a".repeat(5000), digest: [0; 32], largest_batch: [1; 2] };
        let listings = vec![Listing { offer, query_bytes: 0, checked_bytes: 0, checked_batch: 0 }];
        let group = replying(&Reply::Catalogue(Catalogue { listings, ..Catalogue::default() }));
        assert!(group.catalogues().await.unwrap_err().to_string().contains("a name of over"));
    });
}

#[test]
fn a_warning_about_a_refusal_names_settings_as_its_reader_knows_them() {
    block_on(async {
        let refusal = Reply::Refused(Refusal::new(RefusalCode::NeedsChecked, "refuses"));
        let client = Client::new(vec![replying(&refusal), replying(&refusal)], false);
        // A stand-in answers once, so the call ends only after it is cut short.
        let mut warnings = Vec::new();
        let warned = async {
            while warnings.is_empty() {
                tokio::task::yield_now().await;
                warnings = client.take_warnings_for(Caller::Command);
            }
        };
        tokio::select! {
            _ = client.model(None) => {}
            () = warned => {}
        }
        assert!(warnings[0].ends_with("refuses; use --protocol checked"), "{warnings:?}");
    });
}

#[test]
fn under_checked_a_call_moves_to_a_new_version_only_before_it_has_sent_an_input() {
    block_on(async {
        let (loopback, parties) = Loopback::new();
        let versions = [0.5, 0.625, 0.75].map(model);
        let mut servers = Vec::new();
        for (index, (socket, identity)) in parties.into_iter().enumerate() {
            let mut settings = PartySettings::new(index, identity, loopback.members.clone(), loopback.clients.clone());
            settings.limits.batch = 1;
            let server = Server::new(socket, settings, vec![("model".into(), versions[0].clone())]).unwrap();
            tokio::spawn(server.clone().run());
            servers.push(server);
        }
        // The parties drop the previous version at once.
        let swap = |version: usize| {
            for server in &servers {
                server.apply(server.settings(), Vec::new());
                server.apply(server.settings(), vec![("model".into(), versions[version].clone())]);
            }
        };
        let client = Client::new(vec![loopback.group()], true);
        let served = client.model(None).await.unwrap();
        let options = QueryOptions::default();
        let digest = async || client.infer(&served, &[[0.0; 2]], &options).await.unwrap().digest;

        swap(1);
        assert_eq!(digest().await, hex::encode(versions[1].digest()));

        let swap_midway = async {
            while !metrics(&*servers[0]).contains("{outcome=\"served\"} 2") {
                tokio::task::yield_now().await;
            }
            swap(2);
        };
        let (outcome, ()) = tokio::join!(client.infer(&served, &[[0.0; 2]; 30], &options), swap_midway);
        let error = outcome.err().expect("the call started over").to_string();
        assert!(error.contains("no input is sent twice"), "{error}");
        assert_eq!(digest().await, hex::encode(versions[2].digest()));
    });
}
