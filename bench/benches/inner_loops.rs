//! `cargo bench -p strnn-bench` times Conv, FC, the generator, bit packing, and each gate and its dealing.

use std::time::Duration;

use criterion::{Criterion, Throughput};

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1))
        .sample_size(20)
        .configure_from_args();
    let mut group = criterion.benchmark_group("inner loops");
    for mut workload in strnn::workloads::all() {
        group.throughput(Throughput::Elements(workload.units));
        group.bench_function(&workload.name, |bencher| {
            bencher.iter_custom(|runs| (0..runs).map(|_| (workload.run)()).sum())
        });
    }
    group.finish();
    criterion.final_summary();
}
