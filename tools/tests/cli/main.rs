//! The `strnn` binary as its users run it: real processes and real QUIC.

mod audit;
mod commands;
#[cfg(target_os = "linux")]
mod deployment;
mod errors;
mod models;
mod networks;
mod ports;
#[cfg(target_os = "linux")]
mod processes;
mod support;
