//! The `strnn` command. Results go to stdout, all else to stderr. It exits 0, 1 on failure, or 2 on bad usage.

mod batches;
mod commands;
mod input;
mod model;
mod page;
mod report;
mod sheet;
mod terminal;
mod transcript;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

// Shares and material are allocated and freed by the megabyte, which the system's allocator pays for in page faults.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Private inference for ONNX classifiers: no n−1 of n parties learn anything about the image.
#[derive(Parser)]
#[command(name = "strnn", version)]
struct Arguments {
    #[command(subcommand)]
    command: commands::Command,
}

fn main() -> ExitCode {
    let Err(error) = Arguments::parse().command.run() else { return ExitCode::SUCCESS };
    if let Some(commands::Usage(why)) = error.downcast_ref() {
        Arguments::command().error(clap::error::ErrorKind::ArgumentConflict, terminal::printable(why)).exit();
    }
    // Whoever reads the results has seen enough, as with `| head`.
    if error.downcast_ref::<std::io::Error>().is_none_or(|cause| cause.kind() != std::io::ErrorKind::BrokenPipe) {
        terminal::error(&error);
    }
    ExitCode::FAILURE
}
