//! Private inference for convolutional networks, on additive shares held by n ≥ 2 parties.
//!
//! A [`Converter`] turns an ONNX classifier into a [`Model`]. Parties serve it, and a [`Client`] that knows only
//! its [`Manifest`] gets outputs for inputs that no n − 1 parties learn anything about. A [`LocalCluster`] runs
//! such parties as processes on this machine:
//!
//! ```no_run
//! use strnn::{Converter, LocalCluster};
//!
//! # async fn example() -> strnn::Result<()> {
//! let model = Converter::open("network2.onnx", &Default::default())?.finish()?;
//! let party = |_| {
//!     let mut command = std::process::Command::new("strnn");
//!     command.arg("local-party");
//!     command
//! };
//! let mut cluster = LocalCluster::start(&model, &Default::default(), party).await?;
//! let outcome = cluster.infer(&[[0.0; 784]], &Default::default()).await?;
//! println!("{:?}", outcome.outputs[0]);
//! # Ok(())
//! # }
//! ```

#[cfg(target_endian = "big")]
compile_error!("shares are sent and expanded as little-endian words");

mod audit;
mod codec;
mod config;
mod describe;
mod encoding;
mod error;
mod files;
mod format;
mod graph;
mod http;
mod interface;
mod kernel;
mod launch;
mod model;
mod net;
mod onnx;
mod output_form;
mod plan;
#[cfg(test)]
mod privacy;
mod protobuf;
mod protocol;
mod refusal_code;
mod restate;
mod roles;
mod runtime;
mod setting;
mod share;
mod sharing;
mod split;
#[cfg(test)]
mod testing;
#[cfg(feature = "workloads")]
#[doc(hidden)]
pub mod workloads;

pub use audit::Audit;
pub use config::{ClientConfig, ClusterOptions, Contact, init_cluster, keygen};
pub use error::{Error, Result};
pub use interface::{CropRounding, Grid, Interface, Interpolation, Picture, Placement, Port, Resize, Reveal, SizeRule};
pub use launch::{LocalCluster, LocalOptions, run_local_party, serve_dealer, serve_party};
pub use model::Model;
pub use onnx::{ConvertOptions, Converter, Operator, operators};
pub use output_form::{OutputForm, OutputKind};
pub use plan::{Layer, Manifest, ModelLayer, Prediction};
pub use protocol::{MAX_PARTIES, Opened, Protocol};
pub use roles::client::{Client, Cost, Dealer, Outcome, QueryOptions, ServedModel};
pub use runtime::PeakMemory;
pub use setting::Caller;
pub use split::WeightShares;

/// The instruction set that the kernels use: `"portable"`, `"avx2"` or `"avx512"`.
///
/// It is the best one that the processor has, unless the environment variable `STRNN_SIMD` names a lower one. The
/// variable is read once.
///
/// # Errors
/// [`Error::InvalidSetting`] if `STRNN_SIMD` holds any other name.
pub fn simd_level() -> Result<&'static str> {
    kernel::simd_level().map_err(Error::InvalidSetting)
}

/// The STR paper's protocols on shared real numbers and matrices.
///
/// Write one async function of [`Shared`](suite::Shared) tensors with the methods of [`Party`](suite::Party), and
/// [`run`](suite::run) it. Unlike `sealed` inference, most of these reveal something: each says what.
pub mod suite {
    pub use crate::{
        protocol::suite::{Multiplicative, Party, Shared},
        roles::suite::{Outcome, run},
    };
}

/// What the other crates of this workspace share with the engine. It is no part of the stable interface.
#[doc(hidden)]
pub mod internal {
    pub use crate::{
        config::fingerprint,
        files::AtomicFile,
        http::{normalise_origin, serve_files},
        launch::{Control, NamedModels, run_dealer, run_party},
    };
}

#[cfg(fuzzing)]
pub use net::wire::decode_for_fuzzing;
