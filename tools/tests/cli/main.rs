//! The `strnn` binary as its users run it: real processes and real QUIC.

mod commands;
mod errors;
mod networks;
#[cfg(target_os = "linux")]
mod processes;
mod support;
