//! The geometry that convolution and pooling share.

use serde::{Deserialize, Serialize};

/// How a window slides along one axis.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Axis {
    pub size: usize,
    pub stride: usize,
    pub dilation: usize,
    pub pad_before: usize,
    pub pad_after: usize,
}

/// The vertical and the horizontal axis.
pub type Window = [Axis; 2];

impl Axis {
    /// `size` neighbours at a time, one step apart, without padding.
    pub const fn plain(size: usize) -> Self {
        Self { size, stride: 1, dilation: 1, pad_before: 0, pad_after: 0 }
    }

    /// The distance from the first tap to the last, both included.
    pub fn span(&self) -> usize {
        (self.size - 1) * self.dilation + 1
    }

    pub fn padded(&self, length: usize) -> usize {
        self.pad_before + length + self.pad_after
    }

    /// The number of places that the window takes on `length` values; 0 when it does not fit.
    pub fn outputs(&self, length: usize) -> usize {
        self.padded(length).checked_sub(self.span()).map_or(0, |room| room / self.stride + 1)
    }

    /// The value under tap `tap` at place `output`, unless that is padding.
    pub fn source(&self, output: usize, tap: usize, length: usize) -> Option<usize> {
        (output * self.stride + tap * self.dilation).checked_sub(self.pad_before).filter(|&at| at < length)
    }
}
