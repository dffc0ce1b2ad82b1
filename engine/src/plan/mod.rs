//! From a float model to fixed point: lowering, ranges, scales, widths, their simulation, and the public manifest.

mod accuracy;
mod activations;
mod answer;
mod assess;
mod balance;
mod channels;
mod checked;
mod choices;
mod cost;
mod describe;
mod evidence;
mod fuse;
mod interface;
mod lower;
mod manifest;
mod output_form;
mod pattern;
mod pick;
mod picture;
#[cfg(test)]
mod precision_tests;
mod probes;
mod ranges;
mod resize;
mod reveal;
mod rewrite;
mod scales;
mod search;
mod simulate;
mod steps;
#[cfg(test)]
pub(crate) mod tests;
mod tokens;
mod widths;

pub(crate) use accuracy::{Accuracy, DEFAULT_TOLERANCE, Estimate};
pub use cost::Prediction;
pub use interface::{Interface, Port};
pub(crate) use interface::{MAX_NAME, MAX_PORTS, Softmax};
pub(crate) use lower::lower;
pub(crate) use manifest::Unchecked;
pub use manifest::{Layer, Manifest, ModelLayer};
pub use output_form::{Grid, OutputForm, OutputKind};
pub(crate) use pattern::Pattern;
pub(crate) use pick::Pick;
pub use picture::Picture;
pub use resize::{CropRounding, Interpolation, Resize};
pub use reveal::Reveal;
pub(crate) use rewrite::simplify;
pub(crate) use search::Planner;
pub(crate) use steps::{Decisions, Format, Plan};
