//! A limit on requests per second for each client, with a second's worth as the burst.

use std::{
    collections::HashMap,
    net::IpAddr,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

const BURST: Duration = Duration::from_secs(1);
const MOST_CLIENTS: usize = 10_000;

/// A token as used from one address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ClientId {
    pub(crate) token: Option<usize>,
    pub(crate) address: IpAddr,
}

pub(crate) struct RateLimit {
    /// What one request costs; `None` where there is no limit.
    interval: Option<Duration>,
    accounts: Mutex<Accounts>,
}

#[derive(Default)]
struct Accounts {
    /// When each client's past requests are paid off. Clients for whom there is no room share `None`.
    paid_off: HashMap<Option<ClientId>, Instant>,
    next_sweep: Option<Instant>,
}

impl RateLimit {
    pub(crate) fn per_second(requests: u32) -> Self {
        Self { interval: BURST.checked_div(requests), accounts: Mutex::default() }
    }

    pub(crate) fn admits(&self, client: ClientId, now: Instant) -> bool {
        let Some(interval) = self.interval else { return true };
        let mut accounts = self.accounts.lock();
        if accounts.next_sweep.is_none_or(|sweep| sweep <= now) {
            accounts.paid_off.retain(|_, paid_off| *paid_off > now);
            accounts.next_sweep = Some(now + BURST);
        }
        let has_room = accounts.paid_off.len() < MOST_CLIENTS || accounts.paid_off.contains_key(&Some(client));
        let paid_off = accounts.paid_off.entry(has_room.then_some(client)).or_insert(now);
        let with_this = now.max(*paid_off) + interval;
        let admitted = with_this <= now + BURST;
        if admitted {
            *paid_off = with_this;
        }
        admitted
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    fn client(number: usize) -> ClientId {
        ClientId { token: Some(number), address: Ipv4Addr::LOCALHOST.into() }
    }

    fn admitted(limit: &RateLimit, client: ClientId, now: Instant) -> usize {
        (0..100).filter(|_| limit.admits(client, now)).count()
    }

    #[test]
    fn a_burst_is_followed_by_the_steady_rate() {
        let (limit, start) = (RateLimit::per_second(10), Instant::now());
        assert_eq!(admitted(&limit, client(0), start), 10);
        assert_eq!(admitted(&limit, client(1), start), 10);
        assert_eq!(admitted(&limit, client(0), start + Duration::from_millis(300)), 3);
        assert_eq!(admitted(&limit, client(0), start + Duration::from_secs(60)), 10);
    }

    #[test]
    fn zero_lifts_the_limit() {
        assert_eq!(admitted(&RateLimit::per_second(0), client(0), Instant::now()), 100);
    }

    #[test]
    fn a_crowd_of_clients_takes_bounded_room() {
        let (limit, start) = (RateLimit::per_second(10), Instant::now());
        let admitted = (0..2 * MOST_CLIENTS).filter(|&number| limit.admits(client(number), start)).count();
        assert_eq!(admitted, MOST_CLIENTS + 10);
        assert!(limit.admits(client(usize::MAX), start + 2 * BURST));
        assert_eq!(limit.accounts.lock().paid_off.len(), 1);
    }
}
