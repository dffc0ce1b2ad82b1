//! What a party runs: a model's layers compiled for the ring, and their evaluation on shares.

mod checked;
mod limbs;
mod memory;
mod peak;
mod program;
mod query;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use checked::CheckedQuery;
pub(crate) use memory::{Dealing, query_memory, workspace};
pub use peak::PeakMemory;
pub(crate) use program::Program;
pub(crate) use query::{Query, QueryError, Stage};
