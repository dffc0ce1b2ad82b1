//! All that speaks HTTP: the API for browsers, the monitor, and the server of the page's files.

pub(crate) mod api;
mod connections;
mod files;
pub(crate) mod monitor;
pub(crate) mod server;

pub use api::normalise_origin;
pub use files::serve_files;
