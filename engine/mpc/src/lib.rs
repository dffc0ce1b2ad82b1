//! Shares, the gates that compute on them and the material of those gates, with no network and no model.
//!
//! This crate is a part of `strnn`. Only the names that `strnn` exports are stable.

#![allow(
    missing_docs,
    clippy::len_without_is_empty,
    reason = "most of what is public here is only for the crates above"
)]

pub mod error;
pub mod protocol;
pub mod refusal_code;
pub mod setting;
pub mod share;
#[cfg(any(test, feature = "testing"))]
pub mod testing;

pub use error::{Error, Result};
pub use protocol::{MAX_PARTIES, Opened, Protocol};
pub use setting::Caller;
