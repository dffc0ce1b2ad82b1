//! The comparisons of the STR paper. They show every party each outcome.

mod compare;
mod max;

pub(super) use compare::{Compare, WIDEST, relu};
pub(super) use max::{max, max_levels};
