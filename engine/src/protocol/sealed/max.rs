//! The largest of several values, by a knock-out of max(a, b) = b + 2^d · ReLU((a − b) >> d).

use super::Relu;
use crate::{
    protocol::{Context, GateError, Truncation},
    share::Shares,
};

/// The gate of each match. Its result is shifted back up, so its top bits are never read.
pub(in crate::protocol) fn max_relu(input: Truncation, ring: u32) -> Relu {
    Relu::new(input, ring.saturating_sub(input.shift))
}

/// The number of matches at each level of a knock-out among `taps`.
pub(in crate::protocol) fn max_levels(taps: usize) -> Vec<usize> {
    let left = std::iter::successors(Some(taps), |taps| Some(taps.div_ceil(2)));
    left.map(|taps| taps / 2).take_while(|&matches| matches > 0).collect()
}

/// Finds the largest tap of each of `windows`, which is laid out as `[input][tap][output]`.
pub(in crate::protocol) async fn max(
    context: &mut Context<'_>,
    input: Truncation,
    ring: u32,
    mut windows: Shares,
    [mut taps, outputs]: [usize; 2],
) -> Result<Shares, GateError> {
    let relu = max_relu(input, ring);
    let shift = input.shift;
    for matches in max_levels(taps) {
        let size = taps * outputs;
        let paired = matches * outputs;
        let mut differences = Vec::with_capacity(windows.len() / 2);
        for windows in windows.0.chunks(size) {
            differences.extend(windows[..paired].iter().zip(&windows[paired..]).map(|(a, b)| a.wrapping_sub(*b)));
        }
        let differences = relu.run(context, &Shares(differences)).await?;
        // The winners and any odd tap move to the front, so that no level needs memory of its own.
        for (input, differences) in differences.0.chunks(paired).enumerate() {
            let windows = &mut windows.0[input * (size - paired)..];
            let seconds = (input + 1) * paired;
            let (front, back) = windows.split_at_mut(seconds);
            for ((winner, b), difference) in front.iter_mut().zip(&*back).zip(differences) {
                *winner = b.wrapping_add(difference << shift);
            }
            windows.copy_within(seconds + paired..seconds + size - paired, paired);
        }
        windows.0.truncate(windows.len() - differences.len());
        taps -= matches;
    }
    windows.0.shrink_to_fit();
    Ok(windows)
}
