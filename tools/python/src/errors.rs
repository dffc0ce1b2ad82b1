//! The engine's errors as the exceptions of `strnn.errors`.

use std::io::ErrorKind;

use pyo3::prelude::*;
use strnn::{Caller, Error};

pub(crate) fn raise(error: Error) -> PyErr {
    exception(class_of(&error), error.message_for(Caller::Python))
}

/// As [`raise`], for the failure of one input among several.
pub(crate) fn raise_for_input(index: usize, error: Error) -> PyErr {
    exception(class_of(&error), format!("input {index}: {}", error.message_for(Caller::Python)))
}

fn class_of(error: &Error) -> &'static str {
    match error {
        Error::File { cause, .. } if cause.kind() == ErrorKind::NotFound => "MissingFileError",
        Error::File { .. } => "FileError",
        Error::InvalidModel(_) => "InvalidModelError",
        Error::Unsupported(_) | Error::DoesNotFit { .. } => "UnsupportedModelError",
        Error::InvalidInput(_) => "InvalidInputError",
        Error::Overflow { .. } => "LayerOverflowError",
        Error::Imprecise { .. } => "PrecisionError",
        Error::InvalidSetting(_) => "InvalidSettingError",
        Error::Party { .. } => "PartyError",
        Error::Dealer { .. } => "DealerError",
        Error::System { .. } => "ResourceError",
        _ => "Error",
    }
}

pub(crate) fn exception(class: &str, message: impl Into<String>) -> PyErr {
    Python::attach(|py| {
        let made = py.import("strnn.errors").and_then(|errors| errors.getattr(class)?.call1((message.into(),)));
        made.map_or_else(|failure| failure, PyErr::from_value)
    })
}
