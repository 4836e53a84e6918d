//! The order in which marked people are decided.

use std::collections::VecDeque;

use assent_core::Timestamp;

use super::{Moment, person_id::PersonId};
use crate::watermark::Probe;

/// Beyond this, a sweep in key order is cheaper than look-ups in the order of arrival.
const LONGEST_QUEUE: usize = 4096;

/// A short queue, and for the overflow a sweep over everybody.
#[derive(Default)]
pub struct WorkQueue {
    queue: VecDeque<(PersonId, Stamp, Option<Timestamp>)>,
    /// How many of the queue [`preview`](Self::preview) has given.
    previewed: usize,
    /// With the next place to visit.
    sweep: Option<(Stamp, usize)>,
    /// For the marks that were made after the sweep had set out.
    again: Option<Stamp>,
}

#[derive(Clone, Copy)]
struct Stamp {
    /// While the work is outstanding, no later probe is reflected in the partition.
    since: Probe,
    /// The probe that an addition waits for.
    needs: Probe,
}

impl From<Moment> for Stamp {
    fn from(moment: Moment) -> Self {
        Self { since: moment.noted, needs: moment.next_probe }
    }
}

impl WorkQueue {
    pub fn push(&mut self, id: PersonId, moment: Moment, no_arrived: Option<Timestamp>) {
        if self.queue.len() < LONGEST_QUEUE {
            self.queue.push_back((id, moment.into(), no_arrived));
        } else {
            self.sweep(moment);
        }
    }

    pub fn pop(&mut self, reached: Probe) -> Option<(PersonId, Option<Timestamp>)> {
        let (id, _, no_arrived) = self.queue.pop_front_if(|(_, stamp, _)| stamp.needs <= reached)?;
        self.previewed = self.previewed.saturating_sub(1);
        Some((id, no_arrived))
    }

    /// Gives each of the queue at most once, and leaves them in it.
    pub fn preview(&mut self) -> Option<PersonId> {
        let &(id, ..) = self.queue.get(self.previewed)?;
        self.previewed += 1;
        Some(id)
    }

    pub fn has_queue(&self) -> bool {
        !self.queue.is_empty()
    }

    pub fn sweep(&mut self, moment: Moment) {
        let new = Stamp::from(moment);
        match &mut self.sweep {
            None => self.sweep = Some((new, 0)),
            Some((stamp, 0)) if stamp.needs >= new.needs => stamp.since = stamp.since.min(new.since),
            // Raising the waiting sweep's own probe could put it off for ever.
            Some(_) => {
                let old = self.again.unwrap_or(new);
                self.again = Some(Stamp { since: old.since.min(new.since), needs: old.needs.max(new.needs) });
            }
        }
    }

    pub fn is_sweeping(&self, reached: Probe) -> bool {
        self.sweep.is_some_and(|(stamp, _)| stamp.needs <= reached)
    }

    /// `None` at the end of a sweep over `places` people, though another may be due.
    #[inline]
    pub fn next_in_sweep(&mut self, places: usize) -> Option<PersonId> {
        let (_, next) = self.sweep.as_mut()?;
        if *next == places {
            self.sweep = self.again.take().map(|stamp| (stamp, 0));
            return None;
        }
        *next += 1;
        Some(PersonId::at(*next - 1))
    }

    fn sweeps(&self) -> impl Iterator<Item = Stamp> {
        self.sweep.map(|(stamp, _)| stamp).into_iter().chain(self.again)
    }

    /// The latest probe that anything here waits for.
    pub fn newest(&self) -> Option<Probe> {
        self.sweeps().chain(self.queue.back().map(|(_, stamp, _)| *stamp)).map(|stamp| stamp.needs).max()
    }

    /// The latest probe that nothing here is outstanding for, unless nothing is outstanding at all.
    pub fn oldest(&self) -> Option<Probe> {
        self.sweeps().chain(self.queue.front().map(|(_, stamp, _)| *stamp)).map(|stamp| stamp.since).min()
    }
}
