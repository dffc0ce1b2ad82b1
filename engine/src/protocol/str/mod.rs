//! The gates of the STR paper. They show every party the outcome of each comparison.

mod compare;
mod max;
mod sigmoid;

pub(crate) use compare::WIDEST;
pub(super) use compare::{Compare, relu};
pub(crate) use max::first_comparisons;
pub(super) use max::{max, max_levels};
pub(super) use sigmoid::{SIGMOID_NEEDS, clamp_and_sigmoid, sigmoid};
