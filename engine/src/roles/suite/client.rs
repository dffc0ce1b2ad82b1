//! Plays the client and the dealer of [`run`](super::run).

use std::time::{Duration, Instant};

use ndarray::ArrayD;
use quinn::{RecvStream, SendStream};
use strnn_mpc::{
    protocol::{pieces, suite::Shared},
    share::{Prg, Seed, Wide},
};

use super::{Call, Layout, Start};
use crate::{
    Cost, Error, Protocol, Result,
    net::{
        Endpoint, Member,
        line::udp_bytes,
        wire::{self, Ticket},
    },
    roles::{
        call::{Callee, gather},
        dealer::Deal,
        group::Group,
    },
};

const PATIENCE: Duration = Duration::from_secs(600);

pub(super) async fn call(
    endpoint: Endpoint,
    members: Vec<Member>,
    inputs: &[Shared],
) -> Result<(Vec<ArrayD<f64>>, Cost)> {
    let parties = members.len();
    let connections = Group::new(endpoint, members).connections().await?;
    let ticket = Ticket::new([0; 32], Protocol::Str, 1, parties)?;
    let mut deal = Deal::new(parties)?;
    let start = Instant::now();
    let udp_before = udp_bytes(&connections);
    let mut cost = Cost { offline_bytes: (parties * Seed::BYTES) as u64, ..Cost::default() };

    let mut rest: Vec<Wide> = inputs.iter().flat_map(|input| &input.values).copied().collect();
    let mut prg = Prg::new(&Seed::fresh()?);
    let mut sends = Vec::<SendStream>::new();
    let mut receives = Vec::new();
    for (party, connection) in connections.iter().enumerate() {
        let shares: Vec<Wide> = if party + 1 < parties { prg.words(rest.len()) } else { rest.clone() };
        rest.iter_mut().zip(&shares).for_each(|(rest, &share)| *rest = *rest - share);
        let mut message = wire::frame(&Start {
            ticket: ticket.clone(),
            seed: deal.seed(party),
            inputs: inputs.iter().map(Layout::of).collect(),
        });
        message.extend_from_slice(bytemuck::cast_slice(&shares));
        let (mut send, receive) = connection.open_bi().await.map_err(Error::system("open a stream"))?;
        send.write_all(&message).await.map_err(Error::system("send the inputs"))?;
        sends.push(send);
        receives.push(receive);
    }

    let (layouts, counts) = loop {
        let calls = next_calls(&mut receives).await?;
        let Call::Deal(need, count) = calls[0] else {
            let done = calls
                .into_iter()
                .filter_map(|call| if let Call::Done(layouts, counts) = call { Some((layouts, counts)) } else { None });
            break done.unzip::<_, _, Vec<_>, Vec<_>>();
        };
        let dealing = Instant::now();
        for piece in pieces(vec![need.order(0, count)], parties) {
            // A large matrix takes longer than the links may go unserved.
            let holder = piece.holder;
            let making = tokio::task::spawn_blocking(move || (deal.corrections(&piece), deal));
            let corrections;
            (corrections, deal) = making.await.map_err(Error::system("deal"))?;
            cost.offline_bytes += corrections.len() as u64;
            sends[holder].write_all(&corrections).await.map_err(Error::system("deal"))?;
        }
        cost.offline_time += dealing.elapsed();
    };

    let size: usize = layouts[0].iter().map(|layout| layout.shape.iter().product::<usize>()).sum();
    let answers = receives.iter_mut().enumerate().map(|(party, stream)| async move {
        wire::receive_words::<Wide>(stream, size).await.map_err(|cause| Callee::Party(party).broke_off(&cause))
    });
    let answers = gather(answers.collect()).await?;
    let mut sums = (0..size).map(|at| answers.iter().fold(Wide::ZERO, |sum, answer| sum + answer[at]));
    let output = |layout: &Layout| {
        Shared::new(&layout.shape, layout.scale, sums.by_ref().take(layout.shape.iter().product())).decode()
    };
    let outputs = layouts[0].iter().map(output).collect::<Result<_>>()?;

    cost.online_time = start.elapsed() - cost.offline_time;
    cost.client_bytes = (parties * (rest.len() + size) * Wide::BYTES) as u64;
    cost.wire_bytes = udp_bytes(&connections) - udp_before;
    cost.add_counts(&counts);
    Ok((outputs, cost))
}

/// Receives every party's next call, which must be the same.
async fn next_calls(streams: &mut [RecvStream]) -> Result<Vec<Call>> {
    let calls = streams.iter_mut().enumerate().map(|(party, stream)| async move {
        let late = |_| Callee::Party(party).blame(format!("was silent for {PATIENCE:?}; work in smaller steps").into());
        tokio::time::timeout(PATIENCE, wire::receive(stream, wire::LARGE))
            .await
            .map_err(late)?
            .map_err(|cause| Callee::Party(party).broke_off(&cause))
    });
    let calls: Vec<Call> = gather(calls.collect()).await?;
    let agrees = |call: &Call| match (call, &calls[0]) {
        (Call::Deal(need, count), Call::Deal(first_need, first_count)) => (need, count) == (first_need, first_count),
        (Call::Done(layouts, _), Call::Done(first, _)) => layouts == first,
        _ => false,
    };
    match calls.iter().position(|call| !agrees(call)) {
        Some(party) => {
            Err(Error::party(party, "went another way than party 0; the function must not depend on a clock or a coin"))
        }
        None => Ok(calls),
    }
}
