//! Why a request was not served.

use std::fmt;

use serde::{Deserialize, Serialize};
use strnn_mpc::refusal_code::RefusalCode;

use crate::Caller;

/// A refusal is a callee's reply to a request that it does not serve. A caller also makes one when the link fails.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Refusal {
    pub(crate) code: RefusalCode,
    /// Whether it may pass in a moment. This is sent beside the code, for readers that do not know the code.
    pub(crate) temporary: bool,
    /// This completes a sentence that begins with the callee's name. It is for people, and no code reads it.
    pub(crate) reason: String,
    /// The party that was lost or gave up.
    pub(crate) peer: Option<usize>,
}

impl Refusal {
    pub(crate) fn new(code: RefusalCode, reason: impl Into<String>) -> Self {
        Self { code, temporary: false, reason: reason.into(), peer: None }
    }

    /// A refusal that may pass in a moment.
    pub(crate) fn later(code: RefusalCode, reason: impl Into<String>) -> Self {
        Self { temporary: true, ..Self::new(code, reason) }
    }

    pub(crate) fn busy(reason: impl fmt::Display) -> Self {
        Self::later(RefusalCode::Busy, format!("{reason}; try again"))
    }

    pub(crate) fn peer_lost(peer: usize) -> Self {
        Self { peer: Some(peer), ..Self::new(RefusalCode::PeerLost, format!("cannot reach party {peer}")) }
    }

    pub(crate) fn peer_gave_up(peer: usize) -> Self {
        let reason = format!("finds that party {peer} gave the query up");
        Self { peer: Some(peer), ..Self::new(RefusalCode::PeerGaveUp, reason) }
    }

    /// The reason, and the code's hint as `caller` knows it.
    pub(super) fn message_for(&self, caller: Caller) -> String {
        match self.code.hint() {
            Some(hint) => format!("{}; {}", self.reason, hint.words(caller)),
            None => self.reason.clone(),
        }
    }
}

/// These are the words for logs and for the HTTP API. Only an operator can change a setting, and operators use the command.
impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message_for(Caller::Command))
    }
}

impl<Text: Into<String>> From<Text> for Refusal {
    fn from(reason: Text) -> Self {
        Self::new(RefusalCode::Other, reason)
    }
}
