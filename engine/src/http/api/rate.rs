//! How many requests each address may send in a minute.

use std::{
    collections::HashMap,
    net::IpAddr,
    num::NonZeroU32,
    sync::Mutex,
    time::{Duration, Instant},
};

use governor::{
    DefaultDirectRateLimiter as Limiter, Quota,
    clock::{Clock, DefaultClock},
};

use crate::net::{lock, socket::subscriber};

/// Callers with an allowance of their own. Any more share one, until some of these have been quiet for a minute.
const MOST_CALLERS: usize = 1 << 16;
const MINUTE: Duration = Duration::from_secs(60);
const SWEEP_PAUSE: Duration = Duration::from_secs(1);

pub(super) struct Allowances {
    pub(super) per_minute: u32,
    callers: Mutex<Callers>,
}

#[derive(Default)]
struct Callers {
    /// Each one's limiter, and when it was last used. Those beyond the limit are under `None`.
    limiters: HashMap<Option<IpAddr>, (Limiter, Instant)>,
    swept_at: Option<Instant>,
}

impl Allowances {
    pub(super) fn new(per_minute: u32) -> Self {
        Self { per_minute, callers: Mutex::default() }
    }

    /// Counts one request, or says how long its caller must wait.
    pub(super) fn spend(&self, address: IpAddr) -> Result<(), Duration> {
        let quota = Quota::per_minute(NonZeroU32::new(self.per_minute).ok_or(MINUTE)?);
        let Callers { limiters, swept_at } = &mut *lock(&self.callers);
        if limiters.len() >= MOST_CALLERS && swept_at.is_none_or(|at| at.elapsed() > SWEEP_PAUSE) {
            // After a quiet minute an allowance is whole again, so forgetting it changes nothing.
            limiters.retain(|_, (_, used_at)| used_at.elapsed() < MINUTE);
            *swept_at = Some(Instant::now());
        }
        let own = Some(subscriber(address));
        let caller = own.filter(|_| limiters.len() < MOST_CALLERS || limiters.contains_key(&own));
        let (limiter, used_at) = limiters.entry(caller).or_insert_with(|| (Limiter::direct(quota), Instant::now()));
        *used_at = Instant::now();
        limiter.check().map_err(|refusal| refusal.wait_time_from(DefaultClock::default().now()))
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    #[test]
    fn a_crowd_of_addresses_does_not_renew_a_spent_allowance() {
        let allowances = Allowances::new(1);
        let spend = |number: u32| allowances.spend(Ipv4Addr::from_bits(number).into());
        assert!((0..MOST_CALLERS as u32 + 1).all(|number| spend(number).is_ok()));
        assert!(spend(0).is_err_and(|wait| wait <= MINUTE) && spend(u32::MAX).is_err());
    }

    #[test]
    fn one_ipv6_subscriber_has_one_allowance() {
        let allowances = Allowances::new(1);
        let spend = |address: &str| allowances.spend(address.parse().unwrap()).is_ok();
        assert_eq!(["2001:db8::1", "2001:db8::2", "2001:db8:0:1::1"].map(spend), [true, false, true]);
    }
}
