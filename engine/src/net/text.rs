//! Text from outside, made fit for terminals, logs and error messages.

/// A reason of this length still fits a small message when the dealer service passes it on.
pub(crate) const MOST_PEER_BYTES: usize = 1024;

/// `text` with control characters, line separators and direction overrides spelled out.
pub fn printable(text: &str) -> String {
    let steers = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars().map(|c| if steers(c) { c.escape_default().to_string() } else { c.to_string() }).collect()
}

/// `text`, which the other end of a link has chosen or which quotes it, as one printable line of bounded length.
pub(crate) fn peer_text(text: &str) -> String {
    let start: String = text.chars().take(MOST_PEER_BYTES + 1).collect();
    let mut line = printable(&start);
    if line.len() > MOST_PEER_BYTES {
        while line.len() + '…'.len_utf8() > MOST_PEER_BYTES {
            line.pop();
        }
        line.push('…');
    }
    line
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_are_shown_and_letters_kept() {
        assert_eq!(printable("é\x1b[2J\n\u{202e}猫\u{2028}"), "é\\u{1b}[2J\\n\\u{202e}猫\\u{2028}");
    }

    #[test]
    fn a_peers_text_is_cut_once_however_often_it_is_passed_on() {
        for letter in ["a", "猫", "\x1b"] {
            let line = peer_text(&letter.repeat(5000));
            assert!(line.len() <= MOST_PEER_BYTES && line.ends_with('…'), "{line}");
            assert_eq!(peer_text(&line), line);
        }
    }
}
