//! Party processes on this machine, with throwaway keys, that live as long as their parent wants them.
//!
//! Parent and child talk over the child's standard input and output. Each child makes its own key, and ends when
//! its input closes, which happens however the parent dies.

mod child;

use std::{
    net::Ipv4Addr,
    process::{Command, Stdio},
    time::Duration,
};

pub use child::run_local_party;
use futures::future::{select_all, try_join_all};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tokio::{
    io::AsyncWriteExt,
    process::{Child, ChildStdin, ChildStdout},
    time::timeout,
};

use super::{Client, Outcome, QueryOptions, ServedModel, client::group::Group};
use crate::{
    Error, Model, Opened, Result,
    net::{Certificate, Endpoint, Identity, Member, wire},
    protocol::check_party_count,
};

/// For a step that takes a child no work. Loading the model adds a second for each of these many bytes.
const STEP_LIMIT: Duration = Duration::from_secs(10);
const SLOWEST_LOADING: usize = 4 << 20;
const MODEL_NAME: &str = "model";

/// What a child is told once all have bound their sockets. The model's file follows.
#[derive(Serialize, Deserialize)]
struct Roster {
    index: usize,
    members: Vec<Member>,
    client: Certificate,
    records: bool,
    model_bytes: usize,
}

/// How to start a [`LocalCluster`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LocalOptions {
    /// The number of party processes: 2 unless set.
    pub parties: usize,
    /// Whether party 0 keeps what is opened, for [`LocalCluster::take_transcript`].
    pub transcript: bool,
}

impl Default for LocalOptions {
    fn default() -> Self {
        Self { parties: 2, transcript: false }
    }
}

/// Party processes that serve one model on loopback, and their client. Dropping it ends them.
pub struct LocalCluster {
    processes: Vec<Process>,
    client: Client,
    model: ServedModel,
}

struct Process {
    index: usize,
    child: Child,
    input: ChildStdin,
    output: ChildStdout,
}

impl LocalCluster {
    /// Starts the parties. `command(i)` must give a program that calls [`run_local_party`].
    pub async fn start(model: &Model, options: &LocalOptions, command: impl Fn(usize) -> Command) -> Result<Self> {
        check_party_count(options.parties)?;
        let mut processes =
            (0..options.parties).map(|index| Process::spawn(index, command(index))).collect::<Result<Vec<_>>>()?;
        let (identity, file) = (Identity::generate()?, model.to_bytes());
        let members: Vec<Member> =
            try_join_all(processes.iter_mut().map(|process| process.ask(&[], STEP_LIMIT))).await?;

        let limit = STEP_LIMIT + Duration::from_secs((options.parties * file.len() / SLOWEST_LOADING) as u64);
        let introductions = processes.iter_mut().map(|process| {
            let (index, members, client) = (process.index, members.clone(), identity.certificate.clone());
            let roster = wire::frame(&Roster {
                index,
                members,
                client,
                records: options.transcript && index == 0,
                model_bytes: file.len(),
            });
            let file = &file;
            async move { process.ask::<()>(&[&roster, file], limit).await }
        });
        try_join_all(introductions).await?;

        let endpoint = Endpoint::new(Endpoint::bind((Ipv4Addr::LOCALHOST, 0).into())?, identity, None)?;
        let client = Client::new(vec![Group::new(endpoint, members)]);
        let model = watching(&mut processes, client.model(None)).await?;
        Ok(Self { processes, client, model })
    }

    /// As [`Client::infer`]. It fails at once if a party's process ends.
    pub async fn infer(&mut self, inputs: &[impl AsRef<[f64]>], options: &QueryOptions) -> Result<Outcome> {
        watching(&mut self.processes, self.client.infer(&self.model, inputs, options)).await
    }

    /// All that was opened since the last call of this, in order. Empty without [`LocalOptions::transcript`].
    pub async fn take_transcript(&mut self) -> Result<Vec<Opened>> {
        let first = &mut self.processes[0];
        let count: usize = first.ask(&[&[0]], STEP_LIMIT).await?;
        let mut transcript = Vec::new();
        for _ in 0..count {
            transcript.push(first.ask(&[], STEP_LIMIT).await?);
        }
        Ok(transcript)
    }

    /// Ends the parties and waits until they are gone.
    pub async fn stop(mut self) {
        futures::future::join_all(self.processes.iter_mut().map(|process| process.child.kill())).await;
    }
}

async fn watching<T>(processes: &mut [Process], work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::select! {
        biased;
        outcome = work => outcome,
        (death, ..) = select_all(processes.iter_mut().map(|process| Box::pin(process.death()))) => Err(death),
    }
}

impl Process {
    fn spawn(index: usize, mut command: Command) -> Result<Self> {
        // Ctrl-C is for the parent to handle.
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        let mut command = tokio::process::Command::from(command);
        let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true).spawn();
        let mut child = spawned.map_err(Error::system(format!("start party {index}")))?;
        let (input, output) = child.stdin.take().zip(child.stdout.take()).expect("both were piped");
        Ok(Self { index, child, input, output })
    }

    async fn ask<T: DeserializeOwned>(&mut self, question: &[&[u8]], limit: Duration) -> Result<T> {
        let exchange = async {
            for part in question {
                self.input.write_all(part).await?;
            }
            wire::receive(&mut self.output, u32::MAX as usize).await
        };
        let silent = Error::party(self.index, format!("did not answer its parent within {limit:?}"));
        match timeout(limit, exchange).await {
            Ok(Ok(answer)) => Ok(answer),
            Ok(Err(_)) => Err(timeout(STEP_LIMIT, self.death()).await.unwrap_or(silent)),
            Err(_) => Err(silent),
        }
    }

    async fn death(&mut self) -> Error {
        let how = self.child.wait().await.map_or_else(|cause| cause.to_string(), |status| status.to_string());
        Error::party(self.index, format!("has died ({how}); if nobody ended it, check the machine's free memory"))
    }
}
