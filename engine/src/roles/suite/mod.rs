//! Runs one function of shared tensors on a cluster inside this process.
//!
//! A closure cannot be sent to another process, so the parties are threads. They hold only their own shares, and
//! talk over the same QUIC links as inference. The caller is the client and the dealer, and deals on demand.

mod client;
mod party;

use std::{net::Ipv4Addr, panic::resume_unwind, thread};

use futures::future::LocalBoxFuture;
use ndarray::ArrayD;
use serde::{Deserialize, Serialize};
use strnn_mpc::{
    protocol::{
        check_party_count,
        suite::{Need, Party, Shared},
    },
    share::Seed,
};

use crate::{
    Cost, Error, Result,
    net::{
        Admit, Endpoint, Identity, Member,
        wire::{Counts, Ticket},
    },
};

/// An outcome holds the results of [`run`], and their cost.
#[non_exhaustive]
pub struct Outcome<const OUTPUTS: usize> {
    /// These are the values of the function's results, which only the caller learns.
    pub outputs: [ArrayD<f64>; OUTPUTS],
    /// The offline time is that spent dealing.
    pub cost: Cost,
}

/// The user's function goes behind a pointer, so that the cluster is compiled once and not for every caller.
type Function<'a> = dyn Fn(Party, Vec<Shared>) -> LocalBoxFuture<'a, Result<Vec<Shared>>> + Sync + 'a;

/// The client sends this first. The party's shares of each input follow.
#[derive(Serialize, Deserialize)]
struct Start {
    ticket: Ticket,
    seed: Seed,
    inputs: Vec<Layout>,
}

/// A party sends these to the client.
#[derive(Serialize, Deserialize)]
enum Call {
    /// The party asks for material, and is answered with its corrections.
    Deal(Need, usize),
    /// The party has finished. Its shares of each output follow.
    Done(Vec<Layout>, Counts),
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Layout {
    shape: Vec<usize>,
    scale: u32,
}

impl Layout {
    fn of(shared: &Shared) -> Self {
        Self { shape: shared.shape().to_vec(), scale: shared.scale }
    }
}

/// Splits `inputs` among `parties` parties, has each run `function` on its shares, and adds up the results.
///
/// Every party must make the same calls in the same order, so `function` may branch on what a protocol reveals but
/// not on a clock or a coin. This blocks until all is done. It fails if ten minutes pass between two requests for
/// material.
///
/// ```
/// use ndarray::array;
///
/// let x = array![1.0, -6.0].into_dyn();
/// let y = array![4.0, 3.0].into_dyn();
/// let outcome = strnn::suite::run(3, [x, y], async |party, [x, y]| Ok([party.div(&x, &y).await?]))?;
/// let [quotient] = outcome.outputs;
/// assert!((quotient[1] + 2.0).abs() < 1e-6);
/// assert_eq!(outcome.cost.rounds, 2);
/// # Ok::<(), strnn::Error>(())
/// ```
pub fn run<const INPUTS: usize, const OUTPUTS: usize>(
    parties: usize,
    inputs: [ArrayD<f64>; INPUTS],
    function: impl AsyncFn(&Party, [Shared; INPUTS]) -> Result<[Shared; OUTPUTS]> + Sync,
) -> Result<Outcome<OUTPUTS>> {
    crate::simd_level()?;
    check_party_count(parties)?;
    let inputs = inputs.iter().map(|input| Shared::encode(input.view())).collect::<Result<Vec<_>>>()?;
    let function = &function;
    let function: &Function =
        &|party, inputs| Box::pin(async move { Ok(function(&party, exactly(inputs)).await?.into()) });
    // The cluster gets its own thread, because the caller's may belong to another runtime.
    let finished = thread::scope(|scope| scope.spawn(|| host(parties, &inputs, function)).join());
    let (outputs, cost) = finished.unwrap_or_else(|panic| resume_unwind(panic))?;
    Ok(Outcome { outputs: exactly(outputs), cost })
}

fn exactly<T, const N: usize>(items: Vec<T>) -> [T; N] {
    items.try_into().unwrap_or_else(|_| unreachable!("as many arrive as were sent"))
}

/// Serves every link on this thread, while each party computes on its own.
fn host(parties: usize, inputs: &[Shared], function: &Function) -> Result<(Vec<ArrayD<f64>>, Cost)> {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(Error::system("start a runtime"))?;
    let _entered = runtime.enter();
    let identities = (0..=parties).map(|_| Identity::generate()).collect::<Result<Vec<_>>>()?;
    let admit = Admit::Only(identities.iter().map(|identity| identity.certificate.clone()).collect());
    let mut endpoints = Vec::new();
    let mut members = Vec::new();
    for identity in identities {
        let socket = Endpoint::bind((Ipv4Addr::LOCALHOST, 0).into())?;
        let address = socket.local_addr().map_err(Error::system("find a party's port"))?.to_string();
        members.push(Member { address, certificate: identity.certificate.clone() });
        endpoints.push(Endpoint::new(socket, identity, Some(admit.clone()))?);
    }
    let client = &endpoints[parties];
    let members = &members[..parties];
    let (finish, finished) = tokio::sync::watch::channel(());
    thread::scope(|scope| {
        let spawn = |index: usize| {
            let serving = party::serve(index, endpoints[index].clone(), members.to_vec());
            let mut finished = finished.clone();
            let handle = runtime.handle();
            scope.spawn(move || {
                handle.block_on(async {
                    tokio::select! {
                        biased;
                        outcome = party::compute(serving, function) => outcome.err(),
                        _ = finished.changed() => None,
                    }
                })
            })
        };
        let threads: Vec<_> = (0..parties).map(spawn).collect();
        let outcome = runtime.block_on(client::call(client.clone(), members.to_vec(), inputs));
        drop(finish);
        let errors: Vec<Error> = threads
            .into_iter()
            .filter_map(|thread| thread.join().unwrap_or_else(|panic| resume_unwind(panic)))
            .collect();
        // When the function fails, the client only sees its parties leave.
        errors.into_iter().find(|error| !matches!(error, Error::Party { .. })).map_or(outcome, Err)
    })
}
