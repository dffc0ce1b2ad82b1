//! One attempt at one batch, with its own id, material and shares.

use std::time::{Duration, Instant};

use futures::future::BoxFuture;
use quinn::Connection;

use super::{
    Cost, Dealer, QueryOptions, ServedModel,
    call::{Callee, all_ready, gather, open_all, udp_bytes},
    group::Group,
};
use crate::{
    Error, Manifest, Result,
    net::{
        Stream,
        wire::{self, Delivery, Reply, Request, Ticket},
    },
    roles::dealer::{Lines, Supplied, Supply},
    setting::Setting,
    share::Shares,
};

/// The longest that one query may take, whatever the parties allow.
pub(in crate::roles) const QUERY_LIMIT: Duration = Duration::from_secs(3600);

/// The reconstructed answers of `batch`, one after another.
///
/// The box keeps it from being compiled again in each crate that awaits it.
#[inline(never)]
pub(super) fn run<'a>(
    group: &'a Group,
    model: &'a ServedModel,
    batch: &'a [&'a [f64]],
    options: &'a QueryOptions,
) -> BoxFuture<'a, Result<(Vec<u64>, Cost)>> {
    let late = |_| {
        Error::system("finish the query")(format!("the parties took over {QUERY_LIMIT:?}; send fewer inputs at a time"))
    };
    Box::pin(
        async move { tokio::time::timeout(QUERY_LIMIT, attempt(group, model, batch, options)).await.map_err(late)? },
    )
}

async fn attempt(
    group: &Group,
    model: &ServedModel,
    batch: &[&[f64]],
    options: &QueryOptions,
) -> Result<(Vec<u64>, Cost)> {
    let manifest = &model.manifest;
    let digest = model.listing.offer.digest;
    let parties = group.parties();
    let connections = group.connections().await?;
    let udp_before = udp_bytes(&connections);
    let start = Instant::now();
    let (mut streams, delivery, streaming) = if client_deals(manifest, options.dealer)? {
        let supply = Supply { manifest, mask: None, model: digest, protocol: options.protocol, batch: batch.len() };
        let request = |ticket: &Ticket, party, seed| Request::Query { ticket: ticket.clone(), party, seed: Some(seed) };
        let Supplied { ticket, payload_bytes, lines } = supply.either_way(&connections, request).await?;
        let delivery = Delivery { payload_bytes, udp_bytes: 0 };
        match lines {
            Lines::Dealt(streams) => (streams, delivery, None),
            Lines::Streaming(streaming) => (claim(&connections, &ticket).await?, delivery, Some(streaming)),
        }
    } else {
        let (ticket, delivery) = group.ticket(digest, options.protocol, batch.len()).await?;
        (claim(&connections, &ticket).await?, delivery, None)
    };
    let offline_time = start.elapsed();

    let secrets: Vec<u64> = batch.iter().flat_map(|input| manifest.encode(input)).collect();
    let shares = Shares::split(&secrets, parties)?;
    let answer_size = batch.len() * manifest.answer_size();
    let mut calls = Vec::new();
    for (party, (Stream { send, receive }, share)) in streams.iter_mut().zip(shares).enumerate() {
        calls.push(async move {
            let party = Callee::Party(party);
            let take = |reply| if let Reply::Answer(counts) = reply { Some(counts) } else { None };
            send.write_all(bytemuck::cast_slice(&zeroize::Zeroizing::new(share.0))).await.ok();
            let counts = party.reply(receive, wire::SMALL, take).await?;
            Ok((
                counts,
                Shares(wire::receive_words(receive, answer_size).await.map_err(|cause| party.broke_off(&cause))?),
            ))
        });
    }
    let keep_dealing = async {
        // If dealing fails, so does the query, and the parties' replies to that tell why.
        if let Some(streaming) = streaming {
            streaming.run().await.ok();
        }
        std::future::pending().await
    };
    let replies = tokio::select! {
        biased;
        replies = gather(calls) => replies?,
        never = keep_dealing => never,
    };
    let (counts, answers): (Vec<_>, Vec<_>) = replies.into_iter().unzip();
    let answers = Shares::reconstruct(answers);

    let mut cost = Cost {
        offline_time,
        offline_bytes: delivery.payload_bytes,
        online_time: start.elapsed() - offline_time,
        client_bytes: (parties * (secrets.len() + answer_size) * size_of::<u64>()) as u64,
        wire_bytes: delivery.udp_bytes.saturating_add(udp_bytes(&connections) - udp_before),
        ..Cost::default()
    };
    cost.add_counts(&counts);
    Ok((answers, cost))
}

/// Whether the client deals, and not the dealer service.
pub(super) fn client_deals(manifest: &Manifest, dealer: Dealer) -> Result<bool> {
    Ok(match (dealer, manifest.is_guarded()) {
        (Dealer::Client, true) => {
            let why = if manifest.has_secret_weights() {
                "this model's weights are secret"
            } else {
                "this model reveals only the class"
            };
            return Err(Error::InvalidSetting(format!(
                "{why}, so the parties take no material from a client; use {}",
                Setting::DealerService
            )));
        }
        (Dealer::Service, _) | (Dealer::Automatic, true) => false,
        (Dealer::Client | Dealer::Automatic, false) => true,
    })
}

/// Opens the query whose material the parties already expect under `ticket`, and waits until they are ready.
async fn claim(connections: &[Connection], ticket: &Ticket) -> Result<Vec<Stream>> {
    let request = |party| Request::Query { ticket: ticket.clone(), party, seed: None };
    let mut streams = open_all(connections, request).await?;
    all_ready(streams.iter_mut().map(|stream| &mut stream.receive).collect()).await?;
    Ok(streams)
}
