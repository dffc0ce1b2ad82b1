//! The dealer: in the client, or as a service for clients that would rather not deal.

mod deal;
mod deployed;
pub(super) mod service;

pub(super) use deal::{Deal, deal};
pub use deployed::serve_dealer;
