//! One attempt at one batch, with its own id, material and shares.

use std::time::{Duration, Instant};

use quinn::Connection;

use super::{
    Cost, ServedModel,
    group::{Group, broken, gather, open, reply, udp_bytes},
};
use crate::{
    Error, Protocol, Result,
    net::wire::{self, Reply, Request, Ticket},
    roles::dealer::Deal,
    share::{Seed, Shares},
};

/// The longest that one query may take, however alive the parties are.
const QUERY_LIMIT: Duration = Duration::from_secs(600);

/// The reconstructed answers of `batch`, one after another.
pub(super) async fn run(
    group: &Group,
    model: &ServedModel,
    batch: &[&[f64]],
    protocol: Protocol,
) -> Result<(Vec<u64>, Cost)> {
    let connections = group.connections().await?;
    let ticket = Ticket {
        id: Seed::fresh_bytes()?,
        model: model.digest,
        protocol,
        batch: batch.len(),
        parties: group.parties(),
    };
    let late = |_| {
        Error::system("finish the query")(format!("the parties took over {QUERY_LIMIT:?}; send fewer inputs at a time"))
    };
    tokio::time::timeout(QUERY_LIMIT, attempt(&connections, model, batch, ticket)).await.map_err(late)?
}

async fn attempt(
    connections: &[Connection],
    model: &ServedModel,
    batch: &[&[f64]],
    ticket: Ticket,
) -> Result<(Vec<u64>, Cost)> {
    let (manifest, udp_before, start) = (&model.manifest, udp_bytes(connections), Instant::now());

    let deal = Deal::new(ticket.parties)?;
    let opening = connections.iter().enumerate().map(|(party, connection)| {
        let request = Request::Query { ticket: ticket.clone(), party, seed: deal.seed(party) };
        async move { open(party, connection, &request).await }
    });
    let (mut sends, mut receives): (Vec<_>, Vec<_>) = gather(opening).await?.into_iter().unzip();
    let ready = receives
        .iter_mut()
        .enumerate()
        .map(|(party, stream)| reply(party, stream, wire::SMALL, |reply| matches!(reply, Reply::Ready).then_some(())));
    let dealing = async { Ok(deal.stream(manifest, &ticket, &mut sends).await) };
    let (dealt, _) = futures::future::try_join(dealing, gather(ready)).await?;
    let offline_time = start.elapsed();

    let secrets: Vec<u64> = batch.iter().flat_map(|input| manifest.encode(input)).collect();
    let (shares, answer_size) = (Shares::split(&secrets, ticket.parties)?, batch.len() * manifest.answer_size());
    let calls =
        sends.iter_mut().zip(&mut receives).zip(&shares).enumerate().map(
            |(party, ((send, receive), share))| async move {
                send.write_all(bytemuck::cast_slice(&share.0)).await.ok();
                let counts = reply(party, receive, wire::SMALL, |reply| {
                    if let Reply::Answer(counts) = reply { Some(counts) } else { None }
                })
                .await?;
                let answer = wire::receive_words(receive, answer_size).await.map_err(|cause| broken(party, &cause))?;
                Ok((counts, Shares(answer)))
            },
        );
    let (counts, answers): (Vec<_>, Vec<_>) = gather(calls).await?.into_iter().unzip();
    let answers = Shares::reconstruct(answers);

    let mut cost = Cost {
        offline_time,
        offline_bytes: dealt.unwrap_or(0),
        online_time: start.elapsed() - offline_time,
        client_bytes: (ticket.parties * (secrets.len() + answer_size) * size_of::<u64>()) as u64,
        wire_bytes: udp_bytes(connections) - udp_before,
        ..Cost::default()
    };
    cost.add_counts(&counts);
    Ok((answers, cost))
}
