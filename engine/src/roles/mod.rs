//! A query's life, as the client, the dealer and a party each see it.
//!
//! The roles read no file, speak no HTTP and start no process. `config`, `http` and `launch` do that for them.

pub(crate) mod aside;
pub(crate) mod call;
pub(crate) mod client;
pub(crate) mod dealer;
pub(crate) mod group;
pub(crate) mod party;
#[cfg(test)]
mod privacy;
pub(crate) mod status;
pub(crate) mod suite;
