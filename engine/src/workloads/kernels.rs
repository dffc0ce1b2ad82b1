//! A typical layer for each kind of kernel, at each SIMD level.

use strnn_kernel::{Axis, Conv, Dense, Geometry, Level, peak};

use super::{Workload, prg, timed};

/// The bits of a result that later layers read, as in a calibrated ResNet.
const RING: u32 = 50;

/// The kernels of one SIMD level. Their units are multiply-adds, counted as in the naive loops.
pub struct Kernels {
    /// The value of `STRNN_SIMD` that chooses the level.
    pub level: &'static str,
    /// The level's multiplications alone, in registers.
    pub peak: Workload,
    /// One layer of each kind, on one thread.
    pub layers: Vec<Workload>,
}

/// The kernels at AVX-512 and at AVX2, as far as the processor has those.
pub fn kernels() -> Vec<Kernels> {
    let mut levels = Level::available();
    levels.reverse();
    levels.dedup_by_key(|level| level.name());
    levels.into_iter().filter(|&level| peak::multiply(level)).map(kernels_at).collect()
}

fn kernels_at(level: Level) -> Kernels {
    let conv = |kind: &str, [channels, side, filters]: [usize; 3], size, stride, groups| {
        let axis = Axis { stride, pad_before: size / 2, pad_after: size / 2, ..Axis::plain(size) };
        let geometry = Geometry { channels, plane: [side; 2], window: [axis; 2], filters, groups };
        let conv = Conv::new_at(level, geometry, &narrow_weights(filters * geometry.terms()), RING);
        let x: Vec<u64> = prg().words(channels * side * side);
        let bias: Vec<u64> = prg().words(filters);
        Workload {
            name: format!("{kind}: {channels}×{side}×{side} to {filters} channels"),
            units: geometry.multiply_adds() as u64,
            run: Box::new(move || timed(|| conv.apply(&x, &bias, 1))),
        }
    };
    let layers = vec![
        conv("1×1", [64, 56, 256], 1, 1, 1),
        conv("1×1", [1024, 14, 256], 1, 1, 1),
        conv("1×1, stride 2", [512, 28, 1024], 1, 2, 1),
        conv("3×3, stride 2", [256, 28, 256], 3, 2, 1),
        conv("3×3", [128, 28, 128], 3, 1, 1),
        conv("7×7, stride 2", [3, 224, 64], 7, 2, 1),
        conv("depthwise 3×3", [144, 56, 144], 3, 1, 144),
        conv("depthwise 5×5", [240, 28, 240], 5, 1, 240),
        dense(level, 197, 768, 768),
    ];
    let run = Box::new(move || timed(|| peak::multiply(level)));
    Kernels { level: level.name(), peak: Workload { name: "peak".into(), units: peak::PRODUCTS, run }, layers }
}

fn dense(level: Level, rows: usize, inputs: usize, outputs: usize) -> Workload {
    let dense = Dense::new_at(level, outputs, &narrow_weights(outputs * inputs), RING);
    let x: Vec<u64> = prg().words(rows * inputs);
    let bias: Vec<u64> = prg().words(outputs);
    Workload {
        name: format!("dense: {rows} rows of {inputs} to {outputs}"),
        units: (rows * inputs * outputs) as u64,
        run: Box::new(move || timed(|| dense.apply(&x, &bias))),
    }
}

/// Random weights that are small in the ring, as public ones are.
pub(super) fn narrow_weights(count: usize) -> Vec<u64> {
    prg().words::<i16>(count).into_iter().map(|weight| weight as u64).collect()
}
