//! One round: who sends its shares to whom, and what that costs.

use super::{Link, LinkError, Opened, opening::Opening};

/// With more parties than this, one of them collects the shares: two hops, but traffic linear in their number.
const MOST_PARTIES_FOR_BROADCAST: usize = 3;

/// What one party counted on its link.
#[derive(Default)]
pub(crate) struct Traffic {
    pub(crate) rounds: u64,
    pub(crate) bytes_received: u64,
    /// Set it to an empty list to have the openings recorded.
    pub(crate) transcript: Option<Vec<Opened>>,
}

impl Traffic {
    /// The number of messages that all parties together send in one round.
    pub(crate) fn messages_per_round(parties: usize) -> usize {
        match Self::collector(parties, 0) {
            None => parties * (parties - 1),
            Some(_) => 2 * (parties - 1),
        }
    }

    /// The party that adds up the shares of `round` and sends the sums back. Without one, all send to all.
    pub(crate) fn collector(parties: usize, round: usize) -> Option<usize> {
        (parties > MOST_PARTIES_FOR_BROADCAST).then(|| round % parties)
    }
}

/// Turns this party's shares in `openings` into the opened values.
pub(super) async fn round(
    link: &mut Link,
    traffic: &mut Traffic,
    openings: &mut [&mut dyn Opening],
) -> Result<(), LinkError> {
    let everyone = |_| true;
    let nobody = |_| false;
    let shares = encode(openings);
    let collector = Traffic::collector(link.parties(), traffic.rounds as usize);
    traffic.rounds += 1;
    traffic.bytes_received += match collector {
        None => {
            let messages = link.exchange(&shares, everyone, everyone).await?;
            decode(openings, messages, |opening, bytes| opening.absorb(bytes))
        }
        Some(collector) if collector == link.index => {
            let messages = link.exchange(&shares, nobody, everyone).await?;
            let received = decode(openings, messages, |opening, bytes| opening.absorb(bytes));
            link.exchange(&encode(openings), everyone, nobody).await?;
            received
        }
        Some(collector) => {
            let collects = |peer| peer == collector;
            let messages = link.exchange(&shares, collects, collects).await?;
            decode(openings, messages, |opening, bytes| opening.replace(bytes))
        }
    };
    Ok(())
}

fn encode(openings: &[&mut dyn Opening]) -> Vec<u8> {
    let mut message = Vec::with_capacity(openings.iter().map(|opening| opening.size()).sum());
    openings.iter().for_each(|opening| opening.encode(&mut message));
    message
}

/// Merges each of `messages` into `openings`, and returns the number of their bytes.
fn decode(openings: &mut [&mut dyn Opening], messages: Vec<Vec<u8>>, merge: fn(&mut dyn Opening, &mut &[u8])) -> u64 {
    for mut message in messages.iter().map(Vec::as_slice) {
        openings.iter_mut().for_each(|opening| merge(&mut **opening, &mut message));
    }
    messages.iter().map(|message| message.len() as u64).sum()
}
