//! Which of a slot's partitions is read back next, whether it needs a fence first, and when their ends are checked.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, Instant},
};

use assent_core::DatasetName;

use super::{
    input::{ReadBack, ReadBackError, Ticket},
    output::{Output, ReadBackRequest},
};

/// By when a new topic has its leaders, and a finished transaction its markers.
pub(super) const SETTLING_TIME: Duration = Duration::from_secs(2);
const END_CHECK_INTERVAL: Duration = Duration::from_secs(2);
const FIRST_RETRY: Duration = Duration::from_millis(5);
/// So many retries of a short partition go before a longer one. They take 155 ms.
const AWAITED_RETRIES: u32 = 5;

/// It asks Kafka one question at a time.
pub(super) struct ReadBacks {
    wanted: BTreeMap<DatasetName, Wanted>,
    /// The partitions in which no former owner can leave a tombstone that matters. `None` where none needs a fence.
    fenced: Option<BTreeSet<DatasetName>>,
    /// Those that have been read back, and whose ends are checked since.
    read: BTreeSet<DatasetName>,
    /// The question that is under way, with the datasets for which its answer still holds.
    asked: Option<(Ticket, BTreeSet<DatasetName>)>,
    last_ticket: Ticket,
    next_end_check: Instant,
}

struct Wanted {
    is_live: bool,
    due: Instant,
    /// In offsets, and 0 until it is known.
    length: i64,
    failures: u32,
    first_failure: Option<Instant>,
    /// Whether it has failed for longer than [`SETTLING_TIME`].
    is_in_trouble: bool,
}

pub(super) enum Outcome {
    Read(ReadBack),
    /// It is tried again. First the partition may need a fence, and there may be a lasting obstacle to report.
    Retry {
        needs_fence: bool,
        obstacle: Option<String>,
    },
}

impl ReadBacks {
    /// Tickets go on from `last_ticket`, so that an answer to a former term's question is told apart.
    pub fn new(needs_fences: bool, last_ticket: Ticket, now: Instant) -> Self {
        let (wanted, read) = Default::default();
        Self {
            wanted,
            fenced: needs_fences.then(BTreeSet::new),
            read,
            asked: None,
            last_ticket,
            next_end_check: now + END_CHECK_INTERVAL,
        }
    }

    pub fn last_ticket(&self) -> Ticket {
        self.last_ticket
    }

    pub fn new_ticket(&mut self) -> Ticket {
        self.last_ticket.0 += 1;
        self.last_ticket
    }

    /// All that was written to the partition must be committed, and no more be written until the outcome.
    pub fn want(&mut self, dataset: &DatasetName, is_live: bool, now: Instant) {
        self.forget(dataset);
        self.wanted.insert(
            dataset.clone(),
            Wanted { is_live, due: now, length: 0, failures: 0, first_failure: None, is_in_trouble: false },
        );
    }

    pub fn forget(&mut self, dataset: &DatasetName) {
        self.wanted.remove(dataset);
        self.read.remove(dataset);
        self.asked.iter_mut().for_each(|(_, datasets)| drop(datasets.take(dataset)));
    }

    pub fn fenced(&mut self, dataset: &DatasetName) {
        self.fenced.iter_mut().for_each(|fenced| fenced.extend([dataset.clone()]));
    }

    /// When there is a question to ask, unless one is under way.
    pub fn next_due(&self) -> Option<Instant> {
        let end_check = Some(self.next_end_check).filter(|_| !self.read.is_empty());
        self.next().map(|(_, wanted)| wanted.due).into_iter().chain(end_check).min().filter(|_| self.asked.is_none())
    }

    pub fn ask(&mut self, now: Instant) -> Option<Output> {
        self.next_due().filter(|due| *due <= now)?;
        let ticket = self.new_ticket();
        if self.next_end_check <= now && !self.read.is_empty() {
            self.asked = Some((ticket, self.read.clone()));
            return Some(Output::FindEnds(ticket, self.read.iter().cloned().collect()));
        }
        let (dataset, is_live) = self.next().map(|(dataset, wanted)| (dataset.clone(), wanted.is_live))?;
        self.asked = Some((ticket, [dataset.clone()].into()));
        // The first row that goes into an empty partition fences it.
        let only_if_empty = is_live && self.needs_fence(&dataset);
        Some(Output::ReadBack(ReadBackRequest { ticket, dataset, is_live, only_if_empty, is_routine: false }))
    }

    /// The datasets for which the ends that were found under this ticket hold.
    pub fn ends_found(&mut self, ticket: Ticket, now: Instant) -> BTreeSet<DatasetName> {
        let Some((_, datasets)) = self.asked.take_if(|(own, _)| *own == ticket) else { return BTreeSet::new() };
        self.next_end_check = now + END_CHECK_INTERVAL;
        datasets
    }

    /// `None` where the answer is no longer wanted.
    pub fn answered(
        &mut self,
        ticket: Ticket,
        answer: Result<ReadBack, ReadBackError>,
        now: Instant,
    ) -> Option<(DatasetName, Outcome)> {
        let dataset = self.asked.take_if(|(own, _)| *own == ticket)?.1.pop_first()?;
        let needs_fence = self.needs_fence(&dataset);
        let wanted = self.wanted.get_mut(&dataset)?;
        if let Err(ReadBackError::NotEmpty(length)) = answer {
            wanted.length = length;
        }
        let (is_open, cause) = match answer {
            // A cancelled dataset is mostly empty, and then there is nothing to take back and no need to write to it.
            Ok(read) if !needs_fence || read.found.is_empty() => {
                if read.topic.is_some() {
                    self.fenced
                        .iter_mut()
                        .filter(|_| wanted.is_live)
                        .for_each(|fenced| fenced.extend([dataset.clone()]));
                    if self.read.is_empty() {
                        self.next_end_check = now + END_CHECK_INTERVAL;
                    }
                    self.read.insert(dataset.clone());
                }
                self.wanted.remove(&dataset);
                return Some((dataset, Outcome::Read(read)));
            }
            Ok(_) | Err(ReadBackError::NotEmpty(_)) => {
                // The pause lets the fence's marker arrive.
                wanted.due = now + FIRST_RETRY;
                return Some((dataset, Outcome::Retry { needs_fence: true, obstacle: None }));
            }
            Err(ReadBackError::OpenTransaction(cause)) => (true, cause),
            Err(ReadBackError::Unavailable(cause)) => (false, cause),
        };
        wanted.is_in_trouble = now >= *wanted.first_failure.get_or_insert(now) + SETTLING_TIME;
        wanted.due = now + FIRST_RETRY * (1 << wanted.failures.min(8));
        wanted.failures = wanted.failures.saturating_add(1);
        let is_lasting = wanted.is_in_trouble;
        Some((dataset, Outcome::Retry { needs_fence: is_open && is_lasting, obstacle: is_lasting.then_some(cause) }))
    }

    fn needs_fence(&self, dataset: &DatasetName) -> bool {
        self.fenced.as_ref().is_some_and(|fenced| !fenced.contains(dataset))
    }

    /// The shortest goes first, so that its removals wait for no long one. A cancelled dataset is most likely empty,
    /// though its log may be long. So it waits for all live ones that are not in trouble.
    fn next(&self) -> Option<(&DatasetName, &Wanted)> {
        let has_urgent = self.wanted.values().any(|wanted| wanted.is_live && !wanted.is_in_trouble);
        let is_failing = |(_, wanted): &(_, &Wanted)| wanted.failures > AWAITED_RETRIES;
        let candidates = || self.wanted.iter().filter(|(_, wanted)| wanted.is_live || !has_urgent);
        let shortest =
            candidates().filter(|own| !is_failing(own)).min_by_key(|(_, wanted)| (wanted.length, wanted.due));
        candidates().filter(is_failing).chain(shortest).min_by_key(|(_, wanted)| wanted.due)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Now;

    /// Asks the next question when it is due, and answers it. Gives what was asked, and when.
    fn fail(read_backs: &mut ReadBacks, error: ReadBackError) -> (ReadBackRequest, Instant, Outcome) {
        let due = read_backs.next_due().unwrap();
        let Some(Output::ReadBack(request)) = read_backs.ask(due) else { panic!("no read-back") };
        let (_, outcome) = read_backs.answered(request.ticket, Err(error), due).unwrap();
        (request, due, outcome)
    }

    #[test]
    fn a_cancelled_dataset_waits_for_a_live_one_through_its_fence_but_not_through_lasting_trouble() {
        let began = Now::for_tests().steady;
        let (mut read_backs, live) = (ReadBacks::new(true, Ticket::default(), began), "live".parse().unwrap());
        read_backs.want(&"cancelled".parse().unwrap(), false, began);
        read_backs.want(&live, true, began);
        let (request, _, outcome) = fail(&mut read_backs, ReadBackError::NotEmpty(9));
        assert!(request.only_if_empty && matches!(outcome, Outcome::Retry { needs_fence: true, obstacle: None }));
        read_backs.fenced(&live);

        let mut times = Vec::new();
        while let (request, time, _) = fail(&mut read_backs, ReadBackError::OpenTransaction(String::new()))
            && request.dataset == live
        {
            assert!(!request.only_if_empty);
            times.push(time);
        }
        let pauses: Vec<_> = times.windows(2).map(|pair| (pair[1] - pair[0]).as_millis()).collect();
        assert_eq!(pauses, [5, 10, 20, 40, 80, 160, 320, 640, 1280]);
    }

    #[test]
    fn all_partitions_are_measured_and_then_the_shortest_is_read_first() {
        let now = Now::for_tests().steady;
        let mut read_backs = ReadBacks::new(true, Ticket::default(), now);
        let lengths = [("a", 5_000_000), ("b", 10), ("c", 900)];
        lengths.iter().for_each(|(name, _)| read_backs.want(&name.parse().unwrap(), true, now));
        for (name, length) in lengths {
            let (request, ..) = fail(&mut read_backs, ReadBackError::NotEmpty(length));
            assert!(request.only_if_empty && request.dataset.as_str() == name);
            read_backs.fenced(&request.dataset);
        }
        for name in ["b", "c", "a"] {
            let due = read_backs.next_due().unwrap();
            let Some(Output::ReadBack(request)) = read_backs.ask(due) else { panic!("no read-back") };
            assert_eq!(request.dataset.as_str(), name);
            read_backs.answered(request.ticket, Ok(ReadBack::default()), due);
        }
    }

    #[test]
    fn the_answer_for_a_dataset_that_has_started_over_is_dropped() {
        let (now, name) = (Now::for_tests().steady, "news".parse().unwrap());
        let mut read_backs = ReadBacks::new(true, Ticket::default(), now);
        read_backs.want(&name, true, now);
        let Some(Output::ReadBack(request)) = read_backs.ask(now) else { panic!("no read-back") };
        read_backs.want(&name, true, now);
        assert!(read_backs.ask(now).is_none(), "one question at a time");
        assert!(read_backs.answered(request.ticket, Ok(ReadBack::default()), now).is_none());
        assert!(read_backs.ask(now).is_some());
    }
}
