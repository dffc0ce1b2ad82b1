//! Measures each kind of kernel as a share of the processor's peak.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde_json::json;
use strnn::workloads::{Kernels, Workload};

use super::{Options, Section};
use crate::markdown::number;

/// The longest that one level is measured.
const TIME_LIMIT: Duration = Duration::from_secs(3);

pub(crate) fn kernels(options: &Options) -> Result<Vec<Section>> {
    let levels = strnn::workloads::kernels();
    ensure!(!levels.is_empty(), "this processor has neither AVX2 nor AVX-512, so there is no peak to compare with");
    Ok(levels.into_iter().map(|level| section(options, level)).collect())
}

fn section(options: &Options, Kernels { level, peak, layers }: Kernels) -> Section {
    let mut workloads: Vec<Workload> = [peak].into_iter().chain(layers).collect();
    // They take turns, so that all meet the same clock rates and none finds its weights in the nearest caches.
    let mut fastest = vec![Duration::MAX; workloads.len()];
    let start = Instant::now();
    for _ in (0..options.runs.get()).take_while(|&run| run == 0 || start.elapsed() < TIME_LIMIT) {
        for (workload, fastest) in workloads.iter_mut().zip(&mut fastest) {
            *fastest = (workload.run)().min(*fastest);
        }
    }

    let rate = |index: usize| workloads[index].units as f64 / fastest[index].as_secs_f64();
    let header = &["", "ms", "G multiply-adds/s", "of the peak"];
    let note = format!("The peak is {} G multiply-adds/s. Each time is the least of its runs.", number(rate(0) / 1e9));
    let mut section = Section { title: format!("Kernels with {level}"), header, note, ..Section::default() };
    for (index, Workload { name, .. }) in workloads.iter().enumerate().skip(1) {
        let ms = fastest[index].as_secs_f64() * 1e3;
        let share = rate(index) / rate(0);
        section.rows.push(vec![name.clone(), number(ms), number(rate(index) / 1e9), format!("{:.0}%", 100.0 * share)]);
        section.records.push(json!({
            "simd": level,
            "layer": name,
            "ms": ms,
            "multiply_adds_per_second": rate(index),
            "share_of_peak": share,
        }));
    }
    section
}
