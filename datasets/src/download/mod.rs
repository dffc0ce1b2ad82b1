//! Fetches the published files, each pinned by its length and SHA-256.

mod fetch;
#[cfg(test)]
mod tests;
mod unpack;

use std::fs;
use std::path::Path;

use crate::error::{Error, Result};
use fetch::Pinned;

/// A data set that [`download`] knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Source {
    /// Handwritten digits, by LeCun, Cortes and Burges: four gzipped IDX files, 12 MB.
    Mnist,
    /// Small colour photographs, by Krizhevsky: an archive of 170 MB that unpacks to 184 MB more.
    Cifar10,
}

const MNIST_URL: &str = "https://ossci-datasets.s3.amazonaws.com/mnist";
const MNIST: [Pinned; 4] = [
    Pinned {
        name: "t10k-labels-idx1-ubyte.gz",
        bytes: 4_542,
        sha256: "f7ae60f92e00ec6debd23a6088c31dbd2371eca3ffa0defaefb259924204aec6",
    },
    Pinned {
        name: "t10k-images-idx3-ubyte.gz",
        bytes: 1_648_877,
        sha256: "8d422c7b0a1c1c79245a5bcf07fe86e33eeafee792b84584aec276f5a2dbc4e6",
    },
    Pinned {
        name: "train-labels-idx1-ubyte.gz",
        bytes: 28_881,
        sha256: "3552534a0a558bbed6aed32b30c495cca23d567ec52cac8be1a0730e8010255c",
    },
    Pinned {
        name: "train-images-idx3-ubyte.gz",
        bytes: 9_912_422,
        sha256: "440fcabf73cc546fa21475e81ea370265605f56be210a4024d2ca8f203523609",
    },
];

const CIFAR_URL: &str = "https://www.cs.toronto.edu/~kriz";
const CIFAR: Pinned = Pinned {
    name: "cifar-10-binary.tar.gz",
    bytes: 170_052_171,
    sha256: "c4a38c50a1bc5f3a1c5537f2155ab9d68f9f25eb1ed8d9ddda3db29a59bca1dd",
};
const CIFAR_MEMBERS: [&str; 7] = [
    "batches.meta.txt",
    "data_batch_1.bin",
    "data_batch_2.bin",
    "data_batch_3.bin",
    "data_batch_4.bin",
    "data_batch_5.bin",
    crate::cifar::TEST_BATCH,
];

/// Puts a data set's files in `folder`, which is created if need be and which [`crate::Dataset::open`] then takes.
///
/// Files that are there and correct are kept, and a file appears only once it is whole and verified. `base_url`
/// names a mirror that serves the same file names. While a file arrives, `progress` gets its name, the bytes so far
/// and its length. The call blocks.
pub fn download(
    source: Source,
    folder: &Path,
    base_url: Option<&str>,
    mut progress: impl FnMut(&str, u64, u64),
) -> Result<()> {
    fs::create_dir_all(folder).map_err(Error::writing(folder))?;
    match source {
        Source::Mnist => {
            MNIST.iter().try_for_each(|file| file.fetch(base_url.unwrap_or(MNIST_URL), folder, &mut progress))
        }
        Source::Cifar10 => {
            CIFAR.fetch(base_url.unwrap_or(CIFAR_URL), folder, &mut progress)?;
            unpack::unpack(&folder.join(CIFAR.name), &CIFAR_MEMBERS, folder)
        }
    }
}
