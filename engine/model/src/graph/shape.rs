//! The checks on shapes that several kinds of layer share.

use strnn_kernel::Window;
use strnn_mpc::error::require;

use super::{MAX_RANK, MAX_TENSOR};

/// The number of values in `shape`, if that is within the limits.
pub fn count(shape: &[usize]) -> Result<usize, String> {
    require!(shape.len() <= MAX_RANK, "a tensor has {} axes, and the limit is {MAX_RANK}", shape.len());
    match shape.iter().try_fold(1usize, |count, &length| count.checked_mul(length)) {
        Some(0) => Err(format!("a tensor of shape {shape:?} is empty")),
        Some(count @ ..=MAX_TENSOR) => Ok(count),
        _ => Err(format!("a tensor of shape {shape:?} exceeds the limit of {MAX_TENSOR} values")),
    }
}

/// The shape of the places that `window` takes on an input of shape `x`.
pub(super) fn slide(window: &Window, x: &[usize]) -> Result<Vec<usize>, String> {
    let &[images, channels, height, width] = x else {
        return Err(format!("it needs an input of four axes, not {x:?}"));
    };
    for axis in window {
        let steps = [axis.size, axis.stride, axis.dilation].iter().all(|step| (1..=MAX_TENSOR).contains(step));
        require!(steps && axis.pad_before.max(axis.pad_after) <= MAX_TENSOR, "its window is out of bounds");
    }
    let [down, across] = window;
    let padded = [images, channels, down.padded(height), across.padded(width).next_multiple_of(across.stride)];
    count(&padded)?;
    require!(down.outputs(height) * across.outputs(width) > 0, "its window is larger than its input {x:?}");
    Ok(vec![images, channels, down.outputs(height), across.outputs(width)])
}

/// The number of values under `window`.
pub(super) fn area([down, across]: &Window) -> usize {
    down.size * across.size
}
