//! QUIC between processes that know each other's certificates.

mod calls;
mod endpoint;
pub(crate) mod http;
mod identity;
mod mesh;
mod tls;
pub(crate) mod wire;

pub(crate) use calls::{CALLER_LIMIT, Stream, attend, from_caller};
pub(crate) use endpoint::{Endpoint, Member, explain};
pub(crate) use identity::{Certificate, Identity};
pub(crate) use mesh::{Joined, Mesh};
pub(crate) use tls::{Admit, crypto_provider};
