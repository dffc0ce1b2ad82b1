//! Shares a server's connections among its callers. One that is idle gives way to one that is new.

use std::{
    cmp::Reverse,
    collections::HashMap,
    net::IpAddr,
    sync::{Arc, Mutex, Weak},
    time::Instant,
};

use tokio::sync::Notify;

use crate::net::{Capacity, Held, lock, socket::subscriber};

/// With the monitor's, these stay under the 1,024 descriptors that a process usually may have.
const MOST_CONNECTIONS: usize = 256;

#[derive(Default)]
pub(super) struct Connections(Vec<Weak<Place>>);

/// One open connection. Dropping it frees its place.
pub(super) struct Place {
    caller: IpAddr,
    requests: Capacity,
    last_used: Mutex<Instant>,
    eviction: Notify,
}

/// This lives while a request is being answered, and keeps its connection from being evicted.
pub(super) struct Busy {
    place: Arc<Place>,
    _request: Held,
}

impl Connections {
    /// A place for a connection from `address`, unless all that it could take are busy.
    pub(super) fn admit(&mut self, address: IpAddr, per_address: usize) -> Option<Arc<Place>> {
        let caller = subscriber(address);
        let mut open: Vec<Arc<Place>> = self.0.iter().filter_map(Weak::upgrade).collect();
        let mut counts: HashMap<IpAddr, usize> = HashMap::new();
        open.iter().for_each(|place| *counts.entry(place.caller).or_default() += 1);
        let is_at_own_limit = counts.get(&caller).is_some_and(|&count| count >= per_address);
        if is_at_own_limit || open.len() >= MOST_CONNECTIONS {
            let may_go = |&at: &usize| open[at].requests.used() == 0 && (!is_at_own_limit || open[at].caller == caller);
            // Of the caller that has most, the one that has been idle for longest.
            let rank = |&at: &usize| (Reverse(counts[&open[at].caller]), *lock(&open[at].last_used));
            let evicted = (0..open.len()).filter(may_go).min_by_key(rank)?;
            open.swap_remove(evicted).eviction.notify_one();
        }
        let last_used = Mutex::new(Instant::now());
        let place = Arc::new(Place { caller, requests: Capacity::default(), last_used, eviction: Notify::new() });
        self.0 = open.iter().chain([&place]).map(Arc::downgrade).collect();
        Some(place)
    }
}

impl Place {
    pub(super) fn begin_request(self: &Arc<Self>) -> Busy {
        Busy { place: self.clone(), _request: self.requests.count_one() }
    }

    /// Returns when the connection must end, to make room for another.
    pub(super) async fn evicted(&self) {
        self.eviction.notified().await;
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        *lock(&self.place.last_used) = Instant::now();
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    fn is_evicted(place: &Place) -> bool {
        place.evicted().now_or_never().is_some()
    }

    #[test]
    fn an_address_at_its_limit_displaces_only_its_own_idle_connections() {
        let mut connections = Connections::default();
        let mut admit = |host: u8| connections.admit([10, 0, 0, host].into(), 2);
        let other = admit(1).unwrap();
        let [working, idle] = [(); 2].map(|()| admit(2).unwrap());
        let _request = working.begin_request();
        let third = admit(2).unwrap();
        assert!(is_evicted(&idle) && !is_evicted(&working) && !is_evicted(&other));
        let _request = third.begin_request();
        assert!(admit(2).is_none() && admit(1).is_some());
    }

    #[test]
    fn a_full_server_takes_room_from_the_caller_that_has_most() {
        let mut connections = Connections::default();
        let mut admit = |host: u8| connections.admit([10, 0, 0, host].into(), usize::MAX).unwrap();
        let modest = admit(1);
        let greedy: Vec<_> = (1..MOST_CONNECTIONS).map(|_| admit(2)).collect();
        let _new = admit(3);
        assert!(!is_evicted(&modest) && greedy.iter().filter(|place| is_evicted(place)).count() == 1);
    }
}
