//! Clients that keep asking while a test changes the cluster under them.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread::JoinHandle,
    time::Duration,
};

use sha2::{Digest, Sha256};
use strnn::{Client, Dealer, QueryOptions};

use crate::support::*;

/// Networks I and II, which take the same digits, with onnxruntime's outputs by each one's digest.
pub(super) struct Versions {
    pub(super) files: [PathBuf; 2],
    inputs: Vec<f64>,
    expected: HashMap<String, Vec<f32>>,
}

pub(super) fn sha256(file: &Path) -> String {
    format!("{:x}", Sha256::digest(std::fs::read(file).unwrap()))
}

impl Versions {
    pub(super) fn new(scratch: &Scratch) -> Arc<Self> {
        let files = [1, 2].map(|number| scratch.calibrated(number));
        let inputs = read_array::<npyz::half::f16>(&inputs_for(2)).1.into_iter().map(f64::from).collect();
        let outputs = [1, 2].map(|number| read_array::<f32>(&fixture(&format!("networks/network{number}.npy"))).1);
        Arc::new(Self { expected: files.iter().map(|file| sha256(file)).zip(outputs).collect(), files, inputs })
    }

    pub(super) fn input(&self, turn: usize) -> &[f64] {
        self.inputs.chunks(784).nth(turn % (self.inputs.len() / 784)).unwrap()
    }

    /// The answer for the input of that `turn` is right for the version that it names.
    pub(super) fn assert_right(&self, turn: usize, mut outcome: strnn::Outcome) {
        let expected = &self.expected[&outcome.digest][turn % (self.inputs.len() / 784) * 10..][..10];
        let output = outcome.outputs.remove(0).unwrap();
        assert!(output.iter().zip(expected).all(|(got, want)| (got - f64::from(*want)).abs() < 0.05));
    }
}

/// Any query that fails or is wrong fails the test.
pub(super) struct Steady {
    /// The digest that each answer named.
    answers: Arc<Mutex<Vec<String>>>,
    stop: Arc<AtomicBool>,
    /// Unless this is set, the clients rest ten times as long between queries.
    is_awaited: Arc<AtomicBool>,
    thread: JoinHandle<()>,
}

impl Steady {
    /// Starts a client for each dealer that keeps its model, and one that opens `config` anew for each query.
    pub(super) fn start(config: PathBuf, versions: Arc<Versions>) -> Self {
        let answers = Arc::<Mutex<Vec<String>>>::default();
        let stop = Arc::<AtomicBool>::default();
        let noted = answers.clone();
        let is_awaited = Arc::new(AtomicBool::new(true));
        let awaited = is_awaited.clone();
        let stopped = stop.clone();
        let thread = std::thread::spawn(move || {
            let ask = async |(dealer, lifetime): (Dealer, usize)| {
                let mut options = QueryOptions::default();
                options.dealer = dealer;
                while !stopped.load(Relaxed) {
                    let client = Client::open(&config).await.unwrap();
                    let model = client.model(None).await.unwrap();
                    for turn in (0..lifetime).take_while(|_| !stopped.load(Relaxed)) {
                        let outcome = client.infer(&model, &[versions.input(turn)], &options).await.unwrap();
                        noted.lock().unwrap().push(outcome.digest.clone());
                        versions.assert_right(turn, outcome);
                        for _ in (0..10).take_while(|&tick| tick == 0 || !awaited.load(Relaxed)) {
                            tokio::time::sleep(Duration::from_millis(50)).await;
                        }
                    }
                    client.close().await;
                }
            };
            let clients = [(Dealer::Client, usize::MAX), (Dealer::Service, usize::MAX), (Dealer::Service, 1)];
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
            runtime.block_on(futures::future::join_all(clients.map(ask)));
        });
        Self { answers, stop, is_awaited, thread }
    }

    /// Lets the clients ask seldom, until the next answers are awaited.
    pub(super) fn slow_down(&self) {
        self.is_awaited.store(false, Relaxed);
    }

    /// Waits for some more answers, and returns the digests that they name.
    pub(super) fn next_answers(&self) -> Vec<String> {
        let before = self.answers.lock().unwrap().len();
        self.is_awaited.store(true, Relaxed);
        eventually("answers", || {
            assert!(!self.thread.is_finished(), "a query was lost");
            self.answers.lock().unwrap().get(before..before + 12).map(<[_]>::to_vec)
        })
    }

    pub(super) fn finish(self) {
        self.next_answers();
        self.stop.store(true, Relaxed);
        self.thread.join().unwrap();
    }
}
