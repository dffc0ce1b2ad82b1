//! What can go wrong. No message holds an input, a share, a seed or a result.

use std::{io, path::PathBuf};

use crate::setting::{Caller, Setting, reword};

/// The result of everything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure, with its cause and its cure in the message.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file could not be read or written.
    #[error("cannot {action} {}: {cause}", path.display())]
    #[non_exhaustive]
    File {
        /// What was tried, such as "read".
        action: &'static str,
        /// The file.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// A model file is damaged, contradicts itself or exceeds a limit.
    #[error("{0}")]
    InvalidModel(String),
    /// A model is valid but uses something that strnn cannot run.
    #[error("{0}")]
    Unsupported(String),
    /// A layer's values need more bits than the ring has.
    #[error("layer {layer:?} does not fit the 64-bit ring: {reason}")]
    #[non_exhaustive]
    DoesNotFit {
        /// The layer's name.
        layer: String,
        /// What is short, and what to try.
        reason: String,
    },
    /// An input has the wrong size, or a value outside the model's range.
    #[error("{0}")]
    InvalidInput(String),
    /// A value left its planned range during a query, so the result was withheld.
    #[error(
        "a value left {}, so the result would be wrong; \
         convert the model with {} and data like this input",
        if layer.is_empty() { "the model's range".into() } else { format!("the range of layer {layer:?}") },
        Setting::Calibrate
    )]
    #[non_exhaustive]
    Overflow {
        /// The first layer that overflowed. It is empty if the model keeps that from the client.
        layer: String,
    },
    /// The plan is too coarse for this input, so the result was withheld.
    #[error(
        "the model's fixed point is too coarse for this input, so the output {output:?} could be wrong; \
         convert the model with {} and data like this input, or allow more with {}",
        Setting::Calibrate,
        Setting::Tolerance
    )]
    #[non_exhaustive]
    Imprecise {
        /// The first output whose estimated error is above five times the tolerance.
        output: String,
    },
    /// Under `checked`, some party deviated from the protocol. Nothing of the answer is kept, and it is not tried again.
    #[error(
        "the check failed: some party did not follow the protocol, so the answer was discarded. \
         The check cannot tell which party it was; tell the operators of all of them"
    )]
    #[non_exhaustive]
    CheckFailed,
    /// A protocol of the [`suite`](crate::suite) met a value outside its domain.
    #[error("{0}")]
    Domain(String),
    /// A setting cannot be used.
    #[error("{0}")]
    InvalidSetting(String),
    /// A party is unreachable, failed or refused.
    #[error("party {index} {reason}")]
    #[non_exhaustive]
    Party {
        /// The party's number, from 0.
        index: usize,
        /// What happened.
        reason: String,
        /// Whether it was only busy or restarting.
        temporary: bool,
    },
    /// The dealer service is unreachable, failed or refused.
    #[error("the dealer {reason}")]
    #[non_exhaustive]
    Dealer {
        /// What happened.
        reason: String,
        /// Whether it was only busy or restarting.
        temporary: bool,
    },
    /// The operating system refused a socket, a process or randomness.
    #[error("cannot {action}: {cause}")]
    #[non_exhaustive]
    System {
        /// What was tried.
        action: String,
        /// What the system said.
        cause: io::Error,
    },
}

impl Error {
    /// Whether the same call may well succeed a moment later.
    pub fn is_temporary(&self) -> bool {
        matches!(self, Self::Party { temporary: true, .. } | Self::Dealer { temporary: true, .. })
    }

    /// The message, with each setting that it advises named as `caller` knows it. `Display` uses the Rust names.
    pub fn message_for(&self, caller: Caller) -> String {
        reword(self.to_string(), caller)
    }

    pub(crate) fn file(action: &'static str, path: impl Into<PathBuf>) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::File { action, path: path.into(), cause }
    }

    pub(crate) fn system<E>(action: impl Into<String>) -> impl FnOnce(E) -> Self
    where
        E: Into<Box<dyn std::error::Error + Send + Sync>>,
    {
        move |cause| Self::System { action: action.into(), cause: io::Error::other(cause) }
    }

    pub(crate) fn party(index: usize, reason: impl Into<String>) -> Self {
        Self::Party { index, reason: reason.into(), temporary: false }
    }
}

/// Returns `Err(message)` unless the condition holds. For checks whose caller adds the context.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err(format!($($message)+).into());
        }
    };
}
pub(crate) use require;
