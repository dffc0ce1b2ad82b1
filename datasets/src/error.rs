//! What can go wrong in reading or fetching a data set.

use std::io;
use std::path::{Path, PathBuf};

/// Why a data set could not be read or fetched.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its fields are")]
pub enum Error {
    #[error("cannot read {path}: {cause}; check the path and its permissions")]
    Read { path: PathBuf, cause: io::Error },
    #[error("cannot write {path}: {cause}; choose a folder that is writable and has room")]
    Write { path: PathBuf, cause: io::Error },
    #[error("{path} is damaged: {problem}; download or copy it again")]
    Damaged { path: PathBuf, problem: String },
    #[error("{path} holds labels, not images; give the images file, and its labels are found beside it")]
    LabelsOnly { path: PathBuf },
    #[error("{path} is an IDX file of {found}; give one of {wanted}, or save the data as .npy")]
    Unsupported { path: PathBuf, found: String, wanted: String },
    #[error("{path} has {labels} labels for {images} images; put the labels file of the same split beside the images")]
    LabelCount { path: PathBuf, labels: usize, images: usize },
    #[error("the folder holds two data sets, {first} and {second}; give one of these files")]
    Ambiguous { first: PathBuf, second: PathBuf },
    #[error("cannot fetch {url}: {problem}; check the connection, or give the base URL of a mirror")]
    Fetch { url: String, problem: String },
    #[error("{url} is not the published file: {problem}; try again, or give the base URL of another mirror")]
    WrongFile { url: String, problem: String },
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// Tells a file that is cut short or fails to decompress from one that the system cannot read.
    pub(crate) fn reading(path: &Path, cause: io::Error) -> Self {
        match cause.kind() {
            io::ErrorKind::UnexpectedEof => Self::damaged(path, "it ends early"),
            io::ErrorKind::InvalidData | io::ErrorKind::InvalidInput => Self::damaged(path, cause),
            _ => Self::Read { path: path.into(), cause },
        }
    }

    pub(crate) fn writing(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Write { path: path.into(), cause }
    }

    pub(crate) fn damaged(path: &Path, problem: impl ToString) -> Self {
        Self::Damaged { path: path.into(), problem: problem.to_string() }
    }
}
