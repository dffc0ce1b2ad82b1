//! The gates of `sealed`. Every value they open is under a fresh uniform mask.

mod borrow;
mod group;
mod max;
mod relu;
mod sigmoid;
mod sign;
mod terms;

pub(super) use borrow::Borrow;
pub(super) use max::{max, max_levels, max_relu};
pub(super) use relu::{Relu, Selection};
pub(super) use sigmoid::Sigmoid;
pub(super) use sign::Sign;
pub(super) use terms::Terms;
