//! `strnn classify`

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};
use strnn::{Client, Dealer};

use super::local::ProtocolFlag;
use crate::{
    batches::Batches,
    outputs::Outputs,
    report::{Destination, Report},
};

#[derive(Args)]
pub(crate) struct Classify {
    /// The client's TOML file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Images, folders of images or arrays in .npy or .npz files
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// Which of the parties' models to use, if they serve several
    #[arg(long, value_name = "NAME")]
    model: Option<String>,
    /// Report only these of the model's outputs, in this order
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    outputs: Option<Vec<String>>,
    /// Who makes the masks: this client, or the dealer service, which must collude with no party
    /// [default: client, unless the model's weights are secret or it reveals only the class]
    #[arg(long, value_enum)]
    dealer: Option<DealerName>,
    #[command(flatten)]
    protocol: ProtocolFlag,
    #[command(flatten)]
    destination: Destination,
}

#[derive(Clone, Copy, ValueEnum)]
enum DealerName {
    Client,
    Service,
}

impl Classify {
    pub(super) async fn run(self) -> Result<()> {
        let client = Client::open(&self.config).await?;
        let outcome = self.classify(&client).await;
        client.close().await;
        outcome
    }

    async fn classify(&self, client: &Client) -> Result<()> {
        let model = client.model(self.model.as_deref()).await?;
        let mut options = self.protocol.options();
        options.dealer = match self.dealer {
            None => Dealer::Automatic,
            Some(DealerName::Client) => Dealer::Client,
            Some(DealerName::Service) => Dealer::Service,
        };
        let outputs = Outputs::choose(model.manifest().interface(), self.outputs.as_deref())?;
        let mut report = Report::new(&self.destination, &outputs)?;
        let inputs = self.inputs.clone();
        let manifest = model.manifest().clone();
        let size = model.full_load(options.protocol);
        let batches =
            tokio::task::spawn_blocking(move || Batches::open(&inputs, &manifest, size, usize::MAX)).await??;
        let cost = batches
            .classify(async |inputs| Ok(client.infer(&model, inputs, &options).await?), |result| report.add(result))
            .await?;
        report.finish(&cost, options.protocol, client.parties())
    }
}
