//! The dealer: in the client, or as a service for clients that would rather not deal.

mod deal;
mod deployed;
mod restock;
pub(super) mod service;
mod shelves;
mod stocked;
mod supply;

pub(super) use deal::Deal;
#[cfg(test)]
pub(super) use deal::{Streaming, deal};
pub use deployed::{run_dealer, serve_dealer};
pub(super) use stocked::Sale;
pub(super) use supply::{Lines, Supplied, Supply};
