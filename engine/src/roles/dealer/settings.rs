//! What an operator sets for the dealer service. A reload may change all of it.

use serde::Deserialize;

use crate::net::{Admit, Identity, Member};

pub(crate) struct DealerSettings {
    pub(crate) identity: Identity,
    pub(crate) members: Vec<Member>,
    pub(crate) clients: Admit,
    pub(crate) limits: DealerLimits,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct DealerLimits {
    pub(crate) stock: u8,
    pub(crate) queries: u16,
    pub(crate) connections: u16,
}

impl Default for DealerLimits {
    fn default() -> Self {
        Self { stock: 4, queries: 64, connections: 1024 }
    }
}
