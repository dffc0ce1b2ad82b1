//! `strnn party` and `strnn dealer`

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};
use tracing_subscriber::filter::LevelFilter;

use crate::model::Conversion;

#[derive(Args)]
pub(crate) struct Party {
    #[command(flatten)]
    service: Service,
    /// .strnn or .onnx files, each served under its file's name without the ending
    #[arg(required = true, value_name = "MODEL")]
    models: Vec<PathBuf>,
}

#[derive(Args)]
pub(crate) struct Dealer {
    #[command(flatten)]
    service: Service,
    /// The .dealer.strnn file of each model whose weights are secret
    #[arg(value_name = "MODEL")]
    masks: Vec<PathBuf>,
}

#[derive(Args)]
struct Service {
    /// The TOML file of this member
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// The form of the log, on stderr
    #[arg(long, value_enum, default_value = "json")]
    log: LogFormat,
    /// Log warnings only, and no line for each query
    #[arg(long)]
    quiet: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum LogFormat {
    Json,
    Text,
}

impl Party {
    pub(super) async fn run(self) -> Result<()> {
        let stop = self.service.begin()?;
        Ok(strnn::serve_party(&self.service.config, Conversion::default().load_named(&self.models)?, stop).await?)
    }
}

impl Dealer {
    pub(super) async fn run(self) -> Result<()> {
        let stop = self.service.begin()?;
        Ok(strnn::serve_dealer(&self.service.config, Conversion::default().load_named(&self.masks)?, stop).await?)
    }
}

impl Service {
    /// Starts the log, and gives what is ready once the process is asked to end.
    fn begin(&self) -> Result<impl Future<Output = ()> + use<>> {
        let level = if self.quiet { LevelFilter::WARN } else { LevelFilter::INFO };
        let log = tracing_subscriber::fmt()
            .with_writer(std::io::stderr)
            .with_max_level(level)
            .with_target(false)
            .log_internal_errors(false);
        match self.log {
            LogFormat::Json => log.json().flatten_event(true).init(),
            LogFormat::Text => log.init(),
        }
        termination()
    }
}

#[cfg(unix)]
pub(super) fn termination() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
pub(super) fn termination() -> Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
