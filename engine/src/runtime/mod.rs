//! What a party runs: a model's layers compiled for the ring, and their evaluation on shares.

mod answer;
mod compiled;
mod executor;
mod memory;
mod peak;
mod program;
mod query;
mod supply;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use compiled::Compiled;
pub(crate) use memory::{Dealing, query_memory, workspace};
pub use peak::PeakMemory;
use program::Program;
pub(crate) use query::{Query, QueryError};
pub(crate) use supply::{Stage, Supply};
