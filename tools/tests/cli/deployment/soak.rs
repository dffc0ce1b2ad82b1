//! Sixteen clients while a party is killed and restarted. `STRNN_SOAK_QUERIES=10000` gives the long form.

use std::{
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::Instant,
};

use strnn::{Client, Dealer, QueryOptions};

use super::Cluster;
use crate::support::*;

const CLIENTS: usize = 16;
const QUERIES_PER_KILL: usize = 500;

fn resident_mib(process: u32) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
    line.trim_end_matches("kB").trim().parse::<f64>().unwrap() / 1024.0
}

#[test]
fn no_answer_is_wrong_and_memory_stays_flat() {
    let queries: usize = std::env::var("STRNN_SOAK_QUERIES").map_or(1500, |count| count.parse().unwrap());
    let mut cluster = Cluster::new(2).started();
    let (config, start) = (cluster.scratch.path("client.toml"), Instant::now());
    let inputs: Vec<f64> = read_array::<npyz::half::f16>(&inputs_for(2)).1.into_iter().map(f64::from).collect();
    let expected = read_array::<f32>(&fixture("networks/network2.npy")).1;
    let (answered, failed) = (AtomicUsize::new(0), AtomicUsize::new(0));

    let client = async |number: usize| {
        let (client, mut options) = (Client::open(&config).await.unwrap(), QueryOptions::default());
        options.dealer = [Dealer::Client, Dealer::Service][number % 2];
        let model = client.model(None).await.unwrap();
        for (input, expected) in inputs.chunks(784).zip(expected.chunks(10)).cycle().skip(number) {
            if answered.load(Relaxed) >= queries {
                break;
            }
            let Ok(mut outcome) = client.infer(&model, &[input], &options).await else {
                assert!(failed.fetch_add(1, Relaxed) < queries, "the cluster does not recover");
                continue;
            };
            let output = outcome.outputs.remove(0).unwrap();
            assert!(output.iter().zip(expected).all(|(got, want)| (got - f64::from(*want)).abs() < 0.01));
            answered.fetch_add(1, Relaxed);
        }
    };
    let mut memory = Vec::new();
    std::thread::scope(|scope| {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        scope.spawn(move || runtime.block_on(futures::future::join_all((0..CLIENTS).map(client))));
        for due in (QUERIES_PER_KILL / 2..queries).step_by(QUERIES_PER_KILL) {
            eventually("progress", || (answered.load(Relaxed) >= due).then_some(()));
            memory.push([0, 2].map(|member| resident_mib(cluster.process(member).id()).round()));
            cluster.kill(1);
            cluster.start(1);
        }
    });
    let kills = memory.len();
    println!(
        "{answered:?} answers, {failed:?} errors, {kills} kills, {:.0?}; MiB of party 0 and the dealer: {memory:?}",
        start.elapsed()
    );
    // The allocator keeps what the busiest moment took, so the first sample is no baseline.
    assert!((0..2).all(|member| memory[kills - 1][member] < memory[kills / 3][member] * 1.25 + 40.0), "{memory:?}");
}
