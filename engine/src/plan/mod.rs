//! From a float graph to fixed point: the bit budget, the public manifest, the model file and the executor.

mod audit;
mod budget;
mod cost;
mod execute;
mod file;
mod interface;
mod manifest;
mod model;
mod probes;
mod ranges;
mod search;
mod secret;
mod simulate;

pub use audit::Audit;
pub use cost::Prediction;
pub(crate) use execute::Query;
pub use interface::{Interface, Picture, Port};
pub(crate) use interface::{MAX_NAME, Softmax};
pub use manifest::{Layer, Manifest};
pub(crate) use model::Digest;
pub use model::Model;
pub(crate) use search::Planner;
pub use secret::WeightShares;
