//! Which of a slot's partitions is read back next. It is pure; time is an argument.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use assent_core::DatasetName;

/// By when a new topic has its leaders, and a finished transaction its markers.
pub(super) const SETTLING_TIME: Duration = Duration::from_secs(2);
const FIRST_RETRY: Duration = Duration::from_millis(5);

/// Tells one read-back of a dataset from the next.
pub(super) type Ticket = u64;

#[derive(Clone, Copy)]
pub(super) struct Order {
    pub ticket: Ticket,
    /// Whether the dataset is to have rows, and so needs a topic.
    pub is_live: bool,
    /// `None` while it waits for a fence.
    due: Option<Instant>,
    failures: u32,
    first_failure: Option<Instant>,
    /// Whether it has failed for longer than [`SETTLING_TIME`].
    is_in_trouble: bool,
}

#[derive(Default)]
pub(super) struct Orders {
    by_dataset: BTreeMap<DatasetName, Order>,
    last_ticket: Ticket,
}

impl Order {
    /// Says whether the failure is one to report.
    pub fn fail(&mut self, now: Instant) -> bool {
        self.is_in_trouble = now >= *self.first_failure.get_or_insert(now) + SETTLING_TIME;
        self.retry(now);
        self.failures = self.failures.saturating_add(1);
        self.is_in_trouble
    }

    pub fn await_fence(&mut self) {
        self.due = None;
    }

    fn retry(&mut self, now: Instant) {
        self.due = Some(now + FIRST_RETRY * (1 << self.failures.min(8)));
    }
}

impl Orders {
    /// It takes the place of the dataset's last one.
    pub fn place(&mut self, dataset: &DatasetName, is_live: bool, now: Instant) -> Ticket {
        self.last_ticket += 1;
        let (ticket, due) = (self.last_ticket, Some(now));
        let order = Order { ticket, is_live, due, failures: 0, first_failure: None, is_in_trouble: false };
        self.by_dataset.insert(dataset.clone(), order);
        ticket
    }

    pub fn remove(&mut self, dataset: &DatasetName) {
        self.by_dataset.remove(dataset);
    }

    /// `None` where another has taken its place.
    pub fn standing(&mut self, dataset: &DatasetName, ticket: Ticket) -> Option<&mut Order> {
        self.by_dataset.get_mut(dataset).filter(|order| order.ticket == ticket)
    }

    /// The pause before the retry lets the fence's marker arrive.
    pub fn fenced(&mut self, dataset: &DatasetName, now: Instant) {
        if let Some(order) = self.by_dataset.get_mut(dataset).filter(|order| order.due.is_none()) {
            order.retry(now);
        }
    }

    /// With the time at which it is due. A cancelled dataset is most likely empty, though its log may be long, so it
    /// waits for all live ones that are not in trouble.
    pub fn next(&self) -> Option<(Instant, DatasetName, Order)> {
        let is_urgent = |order: &Order| order.is_live && !order.is_in_trouble;
        let has_urgent = self.by_dataset.values().any(is_urgent);
        let allowed = self.by_dataset.iter().filter(|(_, order)| order.is_live || !has_urgent);
        let (due, name, order) =
            allowed.filter_map(|(name, order)| Some((order.due?, name, order))).min_by_key(|(due, ..)| *due)?;
        Some((due, name.clone(), *order))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn next(orders: &Orders) -> Option<String> {
        orders.next().map(|(_, name, _)| name.to_string())
    }

    #[test]
    fn a_cancelled_dataset_waits_for_a_live_one_through_its_fence_but_not_through_lasting_trouble() {
        let (mut orders, began) = (Orders::default(), Instant::now());
        let [cancelled, live] = ["cancelled", "live"].map(|name| name.parse::<DatasetName>().unwrap());
        orders.place(&cancelled, false, began);
        let ticket = orders.place(&live, true, began);
        assert_eq!(next(&orders).as_deref(), Some("live"));

        orders.standing(&live, ticket).unwrap().await_fence();
        assert_eq!(next(&orders), None);
        let much_later = began + 10 * SETTLING_TIME;
        orders.fenced(&live, much_later);
        assert!(!orders.standing(&live, ticket).unwrap().fail(much_later), "the fence's marker may be on its way");
        assert_eq!(next(&orders).as_deref(), Some("live"));

        assert!(orders.standing(&live, ticket).unwrap().fail(much_later + SETTLING_TIME));
        assert_eq!(next(&orders).as_deref(), Some("cancelled"));
    }

    #[test]
    fn a_partition_that_fencing_does_not_mend_is_tried_ever_more_slowly() {
        let (mut orders, now, name) = (Orders::default(), Instant::now(), "news".parse::<DatasetName>().unwrap());
        let ticket = orders.place(&name, true, now);
        let pauses: Vec<_> = std::iter::repeat_with(|| {
            let order = orders.standing(&name, ticket).unwrap();
            order.fail(now);
            order.await_fence();
            orders.fenced(&name, now);
            (orders.next().unwrap().0 - now).as_millis()
        })
        .take(9)
        .collect();
        assert_eq!(pauses, [10, 20, 40, 80, 160, 320, 640, 1280, 1280]);
    }
}
