//! `strnn run`

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use super::local::{PartiesFlag, ProtocolFlag};
use crate::{
    batches::Batches,
    model::Conversion,
    report::{Destination, Report},
};

#[derive(Args)]
pub(crate) struct Run {
    /// An .onnx or .strnn file
    model: PathBuf,
    /// Images, folders of images or .npy tensors
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    #[command(flatten)]
    parties: PartiesFlag,
    #[command(flatten)]
    protocol: ProtocolFlag,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    conversion: Conversion,
}

impl Run {
    pub(super) async fn run(self) -> Result<()> {
        let (model, options) = (self.conversion.load(&self.model, &self.inputs)?, self.protocol.options());
        let manifest = model.manifest().clone();
        let mut report = Report::new(&self.destination, manifest.interface())?;
        let batches = Batches::open(&self.inputs, &manifest, options.protocol, usize::MAX)?;
        let mut cluster = self.parties.start(&model, false).await?;
        drop(model);
        let cost = batches
            .classify(async |inputs| Ok(cluster.infer(inputs, &options).await?), |result| report.add(result))
            .await;
        cluster.stop().await;
        report.finish(&cost?, options.protocol, self.parties.parties)
    }
}
