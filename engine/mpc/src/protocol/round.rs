//! One round: who sends its shares to whom, and what that costs.

use std::borrow::Cow;

use super::{Link, LinkError, Opened, opening::Tile};

/// With more parties than this, one of them collects the shares: two hops, but traffic linear in their number.
const MOST_PARTIES_FOR_BROADCAST: usize = 3;

/// What one party counted on its link.
#[derive(Default)]
pub struct Traffic {
    pub rounds: u64,
    pub bytes_received: u64,
    /// Set it to an empty list to have the openings recorded.
    pub transcript: Option<Vec<Opened>>,
    /// Makes this party a cheat: it changes its own shares of each round's last tiles before it opens them.
    #[cfg(any(test, feature = "testing"))]
    pub cheat: Option<Cheat>,
}

#[cfg(any(test, feature = "testing"))]
pub(crate) type Cheat = std::sync::Arc<dyn Fn(usize, &mut [Tile]) + Send + Sync>;

impl Traffic {
    /// The number of messages that all parties together send in one round.
    pub fn messages_per_round(parties: usize) -> usize {
        match Self::collector(parties, 0) {
            None => parties * (parties - 1),
            Some(_) => 2 * (parties - 1),
        }
    }

    /// The party that adds up the shares of `round` and sends the sums back. Without one, all send to all.
    pub fn collector(parties: usize, round: usize) -> Option<usize> {
        (parties > MOST_PARTIES_FOR_BROADCAST).then(|| round % parties)
    }
}

/// The tiles that this party has sent in the round under way.
#[derive(Default)]
pub(super) struct Round(Vec<Tile>);

impl Round {
    /// Sends `tiles` without waiting for those of the peers.
    pub(super) async fn send_ahead(
        &mut self,
        tiles: Vec<Tile>,
        link: &mut Link,
        traffic: &Traffic,
    ) -> Result<(), LinkError> {
        let (to, from) = routes(link, traffic);
        link.send_ahead(&message(&tiles), to, from).await?;
        self.0.extend(tiles);
        Ok(())
    }

    /// Sends the last `tiles`, and returns all those of the round with the opened values in place of the shares.
    pub(super) async fn finish(
        self,
        tiles: Vec<Tile>,
        link: &mut Link,
        traffic: &mut Traffic,
    ) -> Result<Vec<Tile>, LinkError> {
        #[cfg(any(test, feature = "testing"))]
        let tiles = {
            let mut tiles = tiles;
            traffic.cheat.iter().for_each(|cheat| cheat(traffic.rounds as usize, &mut tiles));
            tiles
        };
        let (to, from) = routes(link, traffic);
        let collector = Traffic::collector(link.parties(), traffic.rounds as usize);
        traffic.rounds += 1;
        let received = link.exchange(&message(&tiles), to, from).await?;
        let mut all = self.0;
        all.extend(tiles);
        for messages in received {
            let mut tiles = all.iter_mut();
            for message in messages {
                traffic.bytes_received += message.len() as u64;
                let mut rest = &message[..];
                while !rest.is_empty()
                    && let Some(tile) = tiles.next()
                {
                    let bytes;
                    (bytes, rest) = rest.split_at(tile.bytes.len());
                    match collector {
                        Some(collector) if collector != link.index => tile.bytes.copy_from_slice(bytes),
                        _ => tile.absorb(bytes),
                    }
                }
            }
        }
        if collector == Some(link.index) {
            link.exchange(&message(&all), |_| true, |_| false).await?;
        }
        Ok(all)
    }
}

/// Which peers get this party's shares in the round under way, and which it hears from.
fn routes(link: &Link, traffic: &Traffic) -> (impl Fn(usize) -> bool + use<>, impl Fn(usize) -> bool + use<>) {
    let own = link.index;
    let collector = Traffic::collector(link.parties(), traffic.rounds as usize);
    let to = move |peer| collector.is_none_or(|collector| collector == peer);
    (to, move |peer| collector == Some(own) || to(peer))
}

fn message(tiles: &[Tile]) -> Cow<'_, [u8]> {
    match tiles {
        [tile] => Cow::Borrowed(&tile.bytes),
        _ => tiles.iter().map(|tile| &tile.bytes[..]).collect::<Vec<_>>().concat().into(),
    }
}
