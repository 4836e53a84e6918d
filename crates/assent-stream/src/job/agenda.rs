//! The order in which marked people are decided.

use std::collections::VecDeque;

use assent_core::Timestamp;

use super::people::PersonId;
use crate::watch::Probe;

/// Beyond this, a sweep in key order is cheaper than look-ups in the order of arrival.
const LONGEST_QUEUE: usize = 4096;

/// A short queue, and for the overflow a sweep over everybody. Each carries the probe that it must wait for.
#[derive(Default)]
pub struct Agenda {
    queue: VecDeque<(PersonId, Probe, Option<Timestamp>)>,
    sweep: Option<Sweep>,
    /// The first and the latest probe of the marks that were made after the sweep had set out.
    again: Option<(Probe, Probe)>,
}

struct Sweep {
    since: Probe,
    needs: Probe,
    next: usize,
}

impl Agenda {
    pub fn push(&mut self, id: PersonId, needs: Probe, no_arrived: Option<Timestamp>) {
        if self.queue.len() < LONGEST_QUEUE {
            self.queue.push_back((id, needs, no_arrived));
        } else {
            self.sweep(needs);
        }
    }

    pub fn pop(&mut self, reached: Probe) -> Option<(PersonId, Option<Timestamp>)> {
        let (id, _, no_arrived) = self.queue.pop_front_if(|(_, needs, _)| *needs <= reached)?;
        Some((id, no_arrived))
    }

    pub fn has_queue(&self) -> bool {
        !self.queue.is_empty()
    }

    pub fn sweep(&mut self, needs: Probe) {
        match &self.sweep {
            None => self.sweep = Some(Sweep { since: needs, needs, next: 0 }),
            Some(sweep) if sweep.next == 0 && sweep.needs >= needs => {}
            // Raising the waiting sweep's own probe could put it off for ever.
            Some(_) => self.again = Some((self.again.map_or(needs, |(since, _)| since), needs)),
        }
    }

    pub fn is_sweeping(&self, reached: Probe) -> bool {
        self.sweep.as_ref().is_some_and(|sweep| sweep.needs <= reached)
    }

    /// `None` at the end of a sweep over `places` people, though another may be due.
    #[inline]
    pub fn next_in_sweep(&mut self, places: usize) -> Option<PersonId> {
        let sweep = self.sweep.as_mut()?;
        if sweep.next == places {
            self.sweep = self.again.take().map(|(since, needs)| Sweep { since, needs, next: 0 });
            return None;
        }
        sweep.next += 1;
        Some(PersonId::at(sweep.next - 1))
    }

    /// The latest probe that anything here waits for.
    pub fn newest(&self) -> Option<Probe> {
        let sweep = self.again.map(|(_, needs)| needs).or(self.sweep.as_ref().map(|sweep| sweep.needs));
        self.queue.back().map(|(_, needs, _)| *needs).max(sweep)
    }

    /// The probe that was next when the oldest outstanding mark was made.
    pub fn oldest(&self) -> Option<Probe> {
        self.queue
            .front()
            .map(|(_, needs, _)| *needs)
            .into_iter()
            .chain(self.sweep.as_ref().map(|sweep| sweep.since))
            .min()
    }
}
