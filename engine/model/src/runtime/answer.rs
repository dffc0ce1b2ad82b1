//! The layout of a party's answer: each input's outputs, followed by the alarm sums of each gate.

use strnn_mpc::protocol::{Released, Scalar};

use crate::Manifest;

/// The share of the first input in each of the `parts`, then that of the second input, and so on.
pub(super) fn interleave<T: Copy>(parts: &[impl AsRef<[T]>], batch: usize) -> Vec<T> {
    let mut words = Vec::with_capacity(parts.iter().map(|part| part.as_ref().len()).sum());
    for item in 0..batch {
        for part in parts.iter().map(AsRef::as_ref) {
            let size = part.len() / batch;
            words.extend_from_slice(&part[item * size..][..size]);
        }
    }
    words
}

/// The answer of a model without a guard. `alarms` has the sums of each layer.
pub(super) fn unguarded<T: Scalar>(manifest: &Manifest, outputs: &[T], alarms: &[Vec<T>], batch: usize) -> Vec<T> {
    let sums = manifest.gates().map(|(layer, _)| &alarms[layer][..]);
    interleave(&[outputs].into_iter().chain(sums).collect::<Vec<_>>(), batch)
}

/// The same layout with the one bit in the place of every sum, so that a client which knows of no guard sees the alarm.
pub(super) fn guarded<T: Scalar>(manifest: &Manifest, released: &Released<T>) -> Vec<T> {
    let size = manifest.interface().answered_size();
    let sums = manifest.answer_size() - size;
    let mut answers = Vec::new();
    for (outputs, &alarm) in released.outputs.chunks(size).zip(&released.alarms) {
        // A model without a gate has no sums. Its alarm is an output that every client finds out of range.
        let signal = if sums == 0 { alarm.times(1 << 62) } else { T::default() };
        answers.extend(outputs.iter().map(|&output| output + signal));
        answers.extend(std::iter::repeat_n(alarm, sums));
    }
    answers
}
