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
mod tests;

pub use compiled::Compiled;
pub use memory::{Dealing, query_memory, workspace};
pub use peak::PeakMemory;
use program::Program;
pub use query::{Query, QueryError};
pub use supply::{Stage, Supply};
