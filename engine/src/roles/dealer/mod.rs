//! The dealer: in the client, or as a service for clients that would rather not deal.

mod deal;
mod service;

pub(super) use deal::{Deal, deal};
pub use service::serve_dealer;
