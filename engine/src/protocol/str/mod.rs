//! The gates of the STR paper. They show every party the outcome of each comparison.

mod compare;
mod max;
mod sigmoid;

pub(super) use compare::{Compare, WIDEST, relu};
pub(crate) use max::first_comparisons;
pub(super) use max::{max, max_levels};
pub(super) use sigmoid::{SIGMOID_NEEDS, sigmoid};
