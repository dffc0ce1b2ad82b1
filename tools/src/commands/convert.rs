//! `strnn convert`

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use strnn::Protocol;

use super::Usage;
use crate::{model::Conversion, report::check_writable, terminal};

#[derive(Args)]
pub(crate) struct Convert {
    /// An .onnx file
    model: PathBuf,
    /// The file to write
    #[arg(long, short, value_name = "MODEL.strnn")]
    output: PathBuf,
    #[command(flatten)]
    conversion: Conversion,
}

impl Convert {
    pub(super) fn run(self) -> Result<()> {
        check_writable(&self.output)?;
        if self.output.canonicalize().is_ok_and(|output| self.model.canonicalize().is_ok_and(|model| model == output)) {
            return Err(Usage(format!("{} is the model itself; write to another file", self.output.display())).into());
        }
        let model = self.conversion.load(&self.model, &[])?;
        model.save(&self.output)?;
        let cost = model.manifest().predict(Protocol::Sealed, 2, 1);
        let (online, offline) = (terminal::bytes(cost.online_bytes), terminal::bytes(cost.offline_bytes));
        let advice = if model.manifest().is_calibrated() { "" } else { "; --calibrate DATA would make it cheaper" };
        let path = self.output.display();
        terminal::note(&format!(
            "wrote {path}: with 2 parties a query takes {} rounds, {online} online and {offline} offline{advice}",
            cost.rounds
        ));
        Ok(())
    }
}
