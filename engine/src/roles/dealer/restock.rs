//! Keeps material ready at the parties, and shares their room for it fairly among the models.

use std::time::Duration;

use strnn_model::format::Digest;
use strnn_mpc::refusal_code::RefusalCode;
use tokio::time::timeout;

use super::service::Service;
use crate::{
    Protocol, Result,
    net::{Catalogue, Listing, lock},
};

/// The dealer looks at the parties' models and its stock at least this often.
const RESTOCK_PAUSE: Duration = Duration::from_millis(500);
/// Each query in stock holds one of the 1,024 streams of a link.
const MOST_STOCK: usize = 384;
pub(super) const UNREACHED: &str = "it does not reach every party";

/// This says how many queries of one model to keep in stock.
struct Wanted {
    model: Digest,
    query_bytes: usize,
    count: usize,
}

impl Service {
    /// Refills the stock whenever some is spent. It never ends.
    pub(super) async fn keep_stock(&self) {
        let mut last_complaint = None;
        loop {
            let complaint = self.restock().await.err().map(|error| error.to_string());
            if complaint != last_complaint {
                match &complaint {
                    Some(why) => tracing::warn!("cannot restock: {why}"),
                    None => tracing::info!("restocked"),
                }
            }
            last_complaint = complaint;
            timeout(RESTOCK_PAUSE, self.spent.notified()).await.ok();
        }
    }

    async fn restock(&self) -> Result<()> {
        let parties = self.parties().catalogues().await.inspect_err(|_| *lock(&self.obstacle) = Some(UNREACHED))?;
        let current: Vec<Listing> =
            parties[0].names().into_iter().filter_map(|name| Catalogue::newest_shared(&parties, name)).collect();
        let obstacle = self.find_obstacle(&current).await;
        *lock(&self.obstacle) = obstacle;
        let is_held = |model: &Digest| parties.iter().any(|party| party.find(model).is_some());
        self.shelves().by_model.retain(|model, _| is_held(model));
        lock(&self.replaced_masks).retain(|mask| is_held(&mask.digest()));

        // One model that the parties refuse must not keep the others out of stock.
        let mut outcome = Ok(());
        let mut wanted: Vec<Wanted> = Vec::new();
        let requires_checked = parties.iter().any(|party| party.requires_checked);
        let protocol = if requires_checked { Protocol::Checked } else { Protocol::Sealed };
        for Listing { offer, query_bytes, checked_bytes, .. } in current {
            let query_bytes = if requires_checked { checked_bytes } else { query_bytes };
            match self.manifest(offer.digest).await {
                Ok(manifest) if manifest.needs_streaming(protocol, 1) || manifest.check_protocol(protocol).is_err() => {
                }
                Ok(_) if wanted.iter().any(|other| other.model == offer.digest) => {}
                Ok(_) => wanted.push(Wanted { model: offer.digest, query_bytes, count: 0 }),
                Err(error) => outcome = Err(error),
            }
        }
        let room = parties.iter().filter_map(|party| party.stock_bytes).min().unwrap_or(usize::MAX);
        share_room(&mut wanted, room, self.settings().limits.stock.into());
        for (model, shelf) in &mut self.shelves().by_model {
            let own = wanted.iter().find(|wanted| wanted.model == *model);
            shelf.ready.retain(|stocked| stocked.sale.ticket.protocol == protocol);
            shelf.ready.truncate(own.map_or(0, |wanted| wanted.count));
            shelf.query_bytes =
                own.map(|wanted| wanted.query_bytes).filter(|&bytes| bytes > 0).unwrap_or(shelf.query_bytes);
        }
        outcome.and(self.fill(wanted, protocol, room).await)
    }

    /// Why the dealer can deal for none of the `shared` models, if that is so.
    async fn find_obstacle(&self, shared: &[Listing]) -> Option<&'static str> {
        let mut obstacle = "the parties share no model";
        for Listing { offer, .. } in shared {
            let has_mask = self.held_masks().iter().any(|mask| mask.digest() == offer.digest);
            obstacle = match self.manifest(offer.digest).await {
                Ok(manifest) if has_mask || !manifest.has_secret_weights() => return None,
                Ok(_) => "it lacks the .dealer.strnn file of the parties' model",
                Err(_) => "it cannot use the manifest of the parties' model",
            };
        }
        Some(obstacle)
    }

    /// Deals for whichever model has least in stock, until each has its count or the parties have no room.
    async fn fill(&self, mut wanted: Vec<Wanted>, protocol: Protocol, room: usize) -> Result<()> {
        let mut outcome = Ok(());
        // Steady queries empty the stock as fast as it fills, and a change of models must be noticed even so.
        for _ in 0..wanted.iter().map(|wanted| wanted.count).sum() {
            let next = {
                let shelves = self.shelves();
                let free = room.saturating_sub(shelves.bytes());
                let short =
                    wanted.iter().filter(|own| shelves.count(&own.model) < own.count && own.query_bytes <= free);
                short.min_by_key(|own| shelves.count(&own.model)).map(|own| own.model)
            };
            let Some(model) = next.filter(|_| self.awaiting_room.used() == 0) else { break };
            match async { self.deal(&*self.manifest(model).await?, model, protocol, 1, false).await }.await {
                Ok(stocked) => {
                    self.shelves().by_model.get_mut(&model).map_or((), |shelf| shelf.ready.push_back(stocked))
                }
                Err(error) => {
                    wanted.retain(|own| own.model != model);
                    if error.code() != RefusalCode::StockFull {
                        outcome = Err(error);
                    }
                }
            }
        }
        outcome
    }
}

/// Sets each model's count, up to `most`. Every model that fits the `room` gets one before any gets a second.
fn share_room(models: &mut [Wanted], mut room: usize, most: usize) {
    models.sort_by_key(|model| model.query_bytes);
    let mut places = MOST_STOCK;
    for _ in 0..most {
        for model in models.iter_mut() {
            if places > 0 && model.query_bytes <= room {
                model.count += 1;
                room -= model.query_bytes;
                places -= 1;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_model_that_fits_is_stocked_before_any_is_twice() {
        let counts = |sizes: &[usize], room| {
            let mut models: Vec<_> =
                sizes.iter().map(|&query_bytes| Wanted { model: [0; 32], query_bytes, count: 0 }).collect();
            share_room(&mut models, room, 4);
            models.iter().map(|model| model.count).collect::<Vec<_>>()
        };
        assert_eq!(counts(&[450, 130], 1024), [4, 1]);
        assert_eq!(counts(&[300, 300, 300], 1024), [1, 1, 1]);
        assert_eq!(counts(&[2000, 1], 1024), [4, 0]);
    }
}
