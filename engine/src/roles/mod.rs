//! A query's life, as the client, the dealer and a party each see it.

mod aside;
mod client;
mod config;
mod dealer;
mod local;
mod monitor;
mod party;
#[cfg(test)]
mod privacy;
mod reload;
pub(crate) mod suite;
mod web;

pub use client::{Client, Cost, Dealer, Outcome, QueryOptions, ServedModel};
pub use config::{ClusterOptions, fingerprint, init_cluster, keygen};
pub use dealer::{run_dealer, serve_dealer};
pub use local::{LocalCluster, LocalOptions, run_local_party};
pub use party::{run_party, serve_party};
pub use reload::{Control, NamedModels};
pub use web::normalise_origin;
