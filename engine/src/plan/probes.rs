//! Made-up inputs that stand in for calibration data.
//!
//! They are a fixed function of the shape, so that everyone who converts a model gets the same plan.

/// A public number in 0..1 that looks unrelated to `key`.
pub(super) fn scatter(key: u64) -> f64 {
    let mix = |x: u64, by: u32| (x ^ x >> by).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mix(mix(mix(key.wrapping_add(1), 31), 29), 32) >> 11) as f64 / (1u64 << 53) as f64
}

/// Flat, noisy and patchy tensors with values from `low` to `high`.
pub(super) fn probes(shape: &[usize], (low, high): (f64, f64)) -> Vec<Vec<f64>> {
    // Patches are cut along the long axes only, so channels keep their own colours.
    let patch = |mut index: usize, cells: usize| {
        shape.iter().rev().fold(cells, |key, &length| {
            let at = index % length;
            index /= length;
            key.wrapping_mul(4099).wrapping_add(if length > 4 { at * cells / length } else { at })
        }) as u64
    };
    let patterns: [&dyn Fn(usize) -> f64; 7] = [
        &|index| scatter(index as u64),
        &|index| scatter(patch(index, 3)),
        &|index| scatter(patch(index, 9)).round(),
        &|index| f64::from(scatter(patch(index, 14)) > 0.8),
        &|index| scatter(!(index as u64)).round(),
        &|_| 0.0,
        &|_| 1.0,
    ];
    let size = shape.iter().product();
    patterns.iter().map(|pattern| (0..size).map(|index| low + (high - low) * pattern(index)).collect()).collect()
}
