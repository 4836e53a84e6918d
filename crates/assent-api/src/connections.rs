//! The open connections, and which of them gives way when there are too many.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::sync::Notify;

/// From the first to give way to the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Doing {
    /// It has had its answer, and is kept alive.
    Nothing,
    /// It has yet to send its first request head, which takes a while on a poor line.
    Opening,
    Asking,
    /// Its request may hold a no.
    Recording,
}

impl Doing {
    /// How long a connection may do it before it can lose its place.
    fn least_time(self) -> Duration {
        match self {
            Self::Nothing => Duration::from_millis(250),
            Self::Opening => Duration::from_secs(3),
            Self::Asking | Self::Recording => Duration::from_secs(1),
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Connections(Arc<Mutex<BTreeMap<u64, Entry>>>);

struct Entry {
    state: (Doing, Instant),
    evicted: Arc<Notify>,
}

/// One connection's entry. It goes when this is dropped.
pub(crate) struct Connection {
    all: Connections,
    number: u64,
    pub evicted: Arc<Notify>,
}

/// Lasts from a request's head until its answer is written.
pub(crate) struct Exchange(Arc<Connection>);

impl Connections {
    pub fn open(&self, number: u64, now: Instant) -> Arc<Connection> {
        let evicted = Arc::new(Notify::new());
        self.0.lock().insert(number, Entry { state: (Doing::Opening, now), evicted: evicted.clone() });
        Arc::new(Connection { all: self.clone(), number, evicted })
    }

    /// Tells the one that has been idle for longest to close, or else the one with the oldest request. Gives its number.
    pub fn evict(&self, now: Instant) -> Option<u64> {
        let mut all = self.0.lock();
        let may_go = |entry: &Entry| now >= entry.state.1 + entry.state.0.least_time();
        let (&number, _) = all.iter().filter(|(_, entry)| may_go(entry)).min_by_key(|(_, entry)| entry.state)?;
        all.remove(&number)?.evicted.notify_one();
        Some(number)
    }
}

impl Connection {
    pub fn begin(self: &Arc<Self>, doing: Doing, now: Instant) -> Exchange {
        self.set(doing, now);
        Exchange(self.clone())
    }

    fn set(&self, doing: Doing, now: Instant) {
        self.all.0.lock().entry(self.number).and_modify(|entry| entry.state = (doing, now));
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        self.0.set(Doing::Nothing, Instant::now());
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.all.0.lock().remove(&self.number);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_idle_give_way_first_and_those_that_may_bring_a_no_last() {
        let (all, began) = (Connections::default(), Instant::now());
        let open: Vec<_> = (0..4).map(|number| all.open(number, began)).collect();
        let _exchanges = [open[0].begin(Doing::Recording, began), open[1].begin(Doing::Asking, began)];
        open[3].set(Doing::Nothing, began);
        assert_eq!(all.evict(began + Duration::from_millis(200)), None);
        assert_eq!(Vec::from_iter(std::iter::from_fn(|| all.evict(began + Duration::from_secs(3)))), [3, 2, 1, 0]);
    }
}
