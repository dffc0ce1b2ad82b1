//! A streamed query that breaks off cannot be taken up again, so none of its material serves twice.

use std::sync::Arc;

use strnn_mpc::testing::block_on;

use super::{PARTIES, serve};
use crate::{
    Model, Protocol, Result,
    net::{
        Stream,
        wire::{self, Request, Ticket},
    },
    roles::{
        call::{all_ready, all_reply, open_all},
        dealer::Streaming,
    },
};

const MODEL: &[u8] = include_bytes!("../../../../tools/tests/fixtures/stored/every_layer.v1.strnn");

#[test]
fn a_streamed_ticket_serves_once_whether_or_not_its_dealer_stays() {
    block_on(async {
        let model = Arc::new(Model::from_bytes(MODEL).unwrap().compile());
        let (_loopback, connections) = serve(model.clone()).await;
        let begin = async |ticket: &Ticket| {
            Streaming::begin(&connections, ticket, model.stages(Protocol::Sealed, 1), false).await
        };
        let claim = async |ticket: &Ticket| -> Result<Vec<Stream>> {
            let request = |party| Request::Query { ticket: ticket.clone(), party, seed: None };
            let mut streams = open_all(&connections, request).await?;
            all_ready(streams.iter_mut().map(|stream| &mut stream.receive).collect()).await?;
            Ok(streams)
        };
        for dealer_stays in [true, false] {
            let ticket = Ticket::new(model.digest(), Protocol::Sealed, 1, PARTIES).unwrap();
            let streaming = begin(&ticket).await.unwrap();
            let mut streams = claim(&ticket).await.unwrap();
            if dealer_stays {
                tokio::spawn(streaming.run());
            } else {
                drop(streaming);
            }
            let input = vec![0; model.manifest().interface().input.size() * size_of::<u64>()];
            for stream in &mut streams {
                stream.send.write_all(&input).await.unwrap();
            }
            let receives = streams.iter_mut().map(|stream| &mut stream.receive).collect();
            let answered = all_reply(receives, |reply| matches!(reply, wire::Reply::Answer(_)).then_some(())).await;
            assert_eq!(answered.is_ok(), dealer_stays, "{answered:?}");

            let claimed_again = claim(&ticket).await.err().unwrap().to_string();
            assert!(claimed_again.contains("no material under this ticket"), "{claimed_again}");
            let dealt_again = begin(&ticket).await.err().unwrap().to_string();
            assert!(dealt_again.contains("has seen this query before"), "{dealt_again}");
        }
    });
}
