//! MNIST and CIFAR-10 for strnn: streaming readers and a checksummed download.
//!
//! ```no_run
//! use std::path::Path;
//! use strnn_datasets::{Dataset, Source, download};
//!
//! let folder = Path::new("data/mnist");
//! download(Source::Mnist, folder, None, |_file, _done, _total| {})?;
//! for record in Dataset::open(folder)?.expect("the folder holds MNIST") {
//!     println!("{:?}", record?.class);
//! }
//! # Ok::<(), strnn_datasets::Error>(())
//! ```

mod cifar;
mod dataset;
mod download;
mod error;
mod idx;

pub use dataset::{Dataset, Record};
pub use download::{Source, download};
pub use error::Error;
