//! A query's life, as the client, the dealer and a party each see it.

mod client;
mod dealer;
mod local;
mod party;
pub(crate) mod suite;

pub use client::{Client, Cost, Outcome, QueryOptions, ServedModel};
pub use local::{LocalCluster, LocalOptions, run_local_party};
