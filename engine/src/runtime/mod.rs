//! What a party runs: a model's layers compiled for the ring, and their evaluation on shares.

mod program;
mod query;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use program::Program;
pub(crate) use query::Query;
