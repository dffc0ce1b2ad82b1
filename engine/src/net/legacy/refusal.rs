//! Refusals under `strnn/1`, which has no codes. Its callers tell some refusals apart by their words.

use serde::{Deserialize, Serialize};
use strnn_mpc::refusal_code::RefusalCode;

use crate::{Caller, net::Refusal};

/// This is a refusal as `strnn/1` sends it.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum WordedRefusal {
    Lost(usize),
    Abandoned(usize),
    Other(String),
    /// It may pass in a moment.
    Later(String),
}

/// A caller knows these refusals only if they have exactly these words.
const SENTENCES: [(RefusalCode, &str); 3] = [
    (RefusalCode::CheckFailed, "finds that the check failed: some party did not follow the protocol"),
    (RefusalCode::DealerLost, "lost its link to the dealer during the query; check that the dealer is running"),
    (RefusalCode::DealerGaveUp, "got no more material from the dealer; see the dealer's log"),
];

/// These refusals begin with these words, and a caller looks for them.
const BEGINNINGS: [(RefusalCode, &str); 4] = [
    (RefusalCode::Malformed, "cannot follow the request: a message is malformed"),
    (RefusalCode::OtherModel, "holds a different model"),
    (RefusalCode::StockFull, "is busy: its stock_mib is taken; try again"),
    (RefusalCode::TooLarge, "finds the query too large"),
];

/// These refusals end with their code's hint, in the words for Rust. A caller puts its own names in.
const HINTED: [RefusalCode; 2] = [RefusalCode::NeedsChecked, RefusalCode::NeedsDealerService];

impl From<Refusal> for WordedRefusal {
    fn from(refusal: Refusal) -> Self {
        let known = |table: &[(RefusalCode, &'static str)]| {
            table.iter().find(|(code, _)| *code == refusal.code).map(|(_, words)| *words)
        };
        let message = refusal.message_for(Caller::Rust);
        let words = match (known(&SENTENCES), known(&BEGINNINGS)) {
            (Some(sentence), _) => sentence.into(),
            (_, Some(beginning)) if !message.contains(beginning) => format!("{beginning}: {message}"),
            _ => message,
        };
        match (refusal.code, refusal.peer) {
            (RefusalCode::PeerLost, Some(peer)) => Self::Lost(peer),
            (RefusalCode::PeerGaveUp, Some(peer)) => Self::Abandoned(peer),
            _ if refusal.temporary => Self::Later(words),
            _ => Self::Other(words),
        }
    }
}

impl WordedRefusal {
    /// The same refusal, with the code that its words stand for.
    pub(in crate::net) fn with_code(self) -> Refusal {
        match self {
            Self::Lost(peer) => Refusal::peer_lost(peer),
            Self::Abandoned(peer) => Refusal::peer_gave_up(peer),
            Self::Other(words) => recognise(&words),
            Self::Later(words) => Refusal { temporary: true, ..recognise(&words) },
        }
    }
}

fn recognise(words: &str) -> Refusal {
    let hinted = |code: RefusalCode| Some(Refusal::new(code, words.strip_suffix(&format!("; {}", code.hint()?))?));
    // The dealer passes a party's refusal on behind "cannot deal: party N ".
    let relayed = words.strip_prefix("cannot deal: party ").and_then(|rest| rest.split_once(' '));
    let own_words = relayed.map_or(words, |(_, reason)| reason);
    let whole = SENTENCES.iter().find(|(_, sentence)| words == *sentence);
    match whole.or_else(|| BEGINNINGS.iter().find(|(_, beginning)| own_words.starts_with(beginning))) {
        Some(&(code, _)) => Refusal::new(code, words),
        None => HINTED.into_iter().find_map(hinted).unwrap_or_else(|| words.into()),
    }
}

#[cfg(test)]
mod tests {
    use RefusalCode::*;

    use super::*;

    #[test]
    fn a_code_survives_the_earlier_wire_however_its_reason_is_worded() {
        let codes = [Malformed, StockFull, TooLarge, OtherModel, NeedsChecked, NeedsDealerService];
        for code in codes.into_iter().chain([CheckFailed, DealerLost, DealerGaveUp, Other]) {
            for sent in [Refusal::new(code, "has new words"), Refusal::later(code, "has new words")] {
                let read = WordedRefusal::from(sent.clone()).with_code();
                assert_eq!((read.code, read.temporary), (code, sent.temporary));
            }
        }
        for sent in [Refusal::peer_lost(2), Refusal::peer_gave_up(1)] {
            assert_eq!(WordedRefusal::from(sent.clone()).with_code(), sent);
        }
    }

    #[test]
    fn known_words_count_when_they_are_relayed_but_not_inside_a_name() {
        assert_eq!(recognise("cannot deal: party 11 holds a different model; give every party").code, OtherModel);
        assert_eq!(recognise("finds that layer \"holds a different model\" is malformed").code, Other);
    }
}
