//! A query's material at a party: all of it from the start, or stage by stage.

use strnn_mpc::protocol::Material;
use tokio::sync::mpsc;

use super::QueryError;

/// The material of the layers that run together, each with its layer's number.
pub type Stage = Vec<(usize, Material)>;

pub struct Supply {
    /// The material of each layer that has arrived and is not yet taken.
    pub layers: Vec<Material>,
    /// Where the material of a streamed query arrives, in the sequence of [`Manifest::stages`](crate::Manifest::stages).
    pub stages: Option<mpsc::Receiver<Stage>>,
}

impl Supply {
    /// Waits for the material of the next stage, if the query is streamed.
    pub(super) async fn fetch_stage(&mut self) -> Result<(), QueryError> {
        if let Some(stages) = &mut self.stages {
            for (layer, material) in stages.recv().await.ok_or(QueryError::Starved)? {
                self.layers[layer].append(material);
            }
        }
        Ok(())
    }

    pub(super) fn take(&mut self, layer: usize) -> Material {
        std::mem::take(&mut self.layers[layer])
    }
}
