//! QUIC between processes that know each other's certificates.

mod endpoint;
mod identity;
mod mesh;
mod tls;
pub(crate) mod wire;

pub(crate) use endpoint::{Endpoint, Member, explain};
pub(crate) use identity::{Certificate, Identity};
pub(crate) use mesh::{Joined, Mesh};
pub(crate) use tls::Admit;
