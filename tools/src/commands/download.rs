//! `strnn download`

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};
use strnn_datasets::Source;

use crate::{progress, terminal};

#[derive(Args)]
pub(crate) struct Download {
    dataset: Name,
    /// Where to put it; give each data set its own
    folder: PathBuf,
    /// Fetch the same files from this URL instead
    #[arg(long, value_name = "URL")]
    mirror: Option<String>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Name {
    Mnist,
    Cifar10,
}

impl Download {
    pub(super) fn run(self) -> Result<()> {
        let source = match self.dataset {
            Name::Mnist => Source::Mnist,
            Name::Cifar10 => Source::Cifar10,
        };
        let bar = progress::bar("downloading", 0);
        strnn_datasets::download(source, &self.folder, self.mirror.as_deref(), |_, done, total| {
            bar.set_length(total);
            bar.set_position(done);
        })?;
        bar.finish_and_clear();
        terminal::note(&format!("the data set is in {}", self.folder.display()));
        Ok(())
    }
}
