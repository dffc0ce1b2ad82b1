//! The benchmarks of strnn.

mod markdown;
mod protocols;

use anyhow::Result;
use clap::{Parser, Subcommand};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Measures strnn.
#[derive(Parser)]
#[command(name = "strnn-bench", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Rounds, bytes and error of each of the paper's protocols, beside its formulas
    Protocols(protocols::Options),
}

fn main() -> Result<()> {
    match Arguments::parse().command {
        Command::Protocols(options) => options.run(),
    }
}
