//! The dealer, which runs in the client or as a service.

mod deal;
mod restock;
mod sales;
mod service;
mod settings;
mod shelves;
mod stocked;
mod supply;

pub(super) use deal::Deal;
#[cfg(test)]
pub(super) use deal::{Streaming, deal};
pub(crate) use service::Service;
pub(crate) use settings::{DealerLimits, DealerSettings};
pub(crate) use stocked::Sale;
pub(super) use supply::{Lines, Supplied, Supply};
