//! Decides one person, and writes the difference between what is shown of them and what should be.

use std::cmp::Reverse;

use assent_core::{Reason, Row, Timestamp};
use assent_cube::{Person, Scratch};
use assent_view::{Reader, ViewError};
use hashbrown::HashMap;

use super::{
    Job, JobError, Moment,
    listing::{Listing, digest},
    people::{PersonId, Shown},
};

pub enum Output<'a> {
    Observation { key: &'a [u8], value: &'a [u8], person: &'a Person<'a> },
    Tombstone { key: &'a [u8] },
}

/// Where a job's records go.
pub trait Sink {
    type Error;

    fn write(&mut self, output: Output<'_>) -> Result<(), Self::Error>;

    /// The tombstones just written answer a no that reached the log at this time.
    fn withdrawal_served(&mut self, arrived: Timestamp);
}

/// What a step may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Leave {
    Remove,
    Add,
}

#[derive(Default)]
pub struct Workspace {
    pub scratch: Scratch,
    subject: String,
}

enum Verdict {
    In,
    Out,
    /// No yes was found, but the view may just not have come to it.
    Unproven,
}

impl Job {
    /// Gives the number of records written.
    pub(super) fn settle<S: Sink>(
        &mut self,
        id: PersonId,
        leave: Leave,
        view: &mut Reader,
        sink: &mut S,
        moment: Moment,
    ) -> Result<usize, JobError<S::Error>> {
        // An earlier mark has come to a person who was marked again since. The later one will do it.
        if leave == Leave::Add && self.question.is_some() && Some(self.people[id].needs) > moment.fresh {
            return Ok(0);
        }
        let verdict = self.decide(id, view, moment)?;
        let written = match (&verdict, self.people[id].shown) {
            (Verdict::Unproven, _) | (Verdict::Out, Shown::Nothing) | (Verdict::In, Shown::Current) => Ok(0),
            (Verdict::Out, _) => self.take_back(id, |_| true, sink),
            // Until the source has answered, what was found stays as long as its person consents.
            (Verdict::In, _) if !self.intake.is_complete => Ok(0),
            (Verdict::In, _) => self.bring_in_line(id, leave, sink),
        };
        let person = &mut self.people[id];
        person.to_review = false;
        let lacks_rows = matches!(verdict, Verdict::In) && person.shown != Shown::Current && person.row_count > 0;
        if lacks_rows {
            self.fills.push(id, moment, None);
        }
        person.to_fill = lacks_rows;
        self.people.release_if_empty(id);
        written.map_err(JobError::Sink)
    }

    fn decide(&mut self, id: PersonId, view: &mut Reader, moment: Moment) -> Result<Verdict, ViewError> {
        let (Some(question), Some(spellings)) = (&self.question, self.people[id].spellings) else {
            return Ok(Verdict::Out);
        };
        let (reason, review_at, is_known) = view.with_acts(spellings.keys(), |acts| {
            let decision = question.rule.decide(acts);
            (decision.reason, decision.review_at, !acts.is_empty())
        })?;
        self.people.update(id, |person| {
            (person.reason, person.is_known) = (Some(reason).filter(|reason| *reason != Reason::Given), is_known);
        });
        self.set_timer(id, review_at.unwrap_or(Timestamp::MAX));
        Ok(match reason {
            Reason::Given => Verdict::In,
            Reason::NoConsent | Reason::UnknownPolicy if !moment.is_whole => Verdict::Unproven,
            _ => Verdict::Out,
        })
    }

    fn set_timer(&mut self, id: PersonId, due: Timestamp) {
        if std::mem::replace(&mut self.people[id].timer, due) != due && due != Timestamp::MAX {
            self.timers.push(Reverse((due, id)));
            // Superseded timers are ignored when they fall due, and cleared out before they outnumber the rest.
            if self.timers.len() > 2 * self.people.places() + 64 {
                let timers = self.people.iter().enumerate().filter(|(_, person)| person.timer != Timestamp::MAX);
                self.timers = timers.map(|(place, person)| Reverse((person.timer, PersonId::at(place)))).collect();
            }
        }
    }

    /// Writes a tombstone for each of the person's records that `goes`.
    fn take_back<S: Sink>(
        &mut self,
        id: PersonId,
        goes: impl Fn(&[u8]) -> bool,
        sink: &mut S,
    ) -> Result<usize, S::Error> {
        let shown = match self.people[id].shown {
            Shown::Nothing => return Ok(0),
            Shown::Current => self.listing_of_rows(id),
            Shown::Listed => self.take_listing(id),
        };
        let (mut stays, mut written) = (Listing::default(), 0);
        for (key, digest) in shown.iter() {
            if goes(key) {
                sink.write(Output::Tombstone { key })?;
                written += 1;
            } else {
                stays.push(key, digest);
            }
        }
        self.people.counts.observations -= written as u64;
        self.people[id].shown = if stays.is_empty() { Shown::Nothing } else { Shown::Listed };
        if !stays.is_empty() {
            self.people.listings.insert(id, stays);
        }
        Ok(written)
    }

    fn take_listing(&mut self, id: PersonId) -> Listing {
        let listing = self.people.listings.remove(&id).unwrap_or_default();
        if self.people.listings.is_empty() {
            self.people.listings.shrink_to_fit();
        }
        listing
    }

    /// For a person who consents: removes the records that have no row, and with leave adds those that are missing.
    fn bring_in_line<S: Sink>(&mut self, id: PersonId, leave: Leave, sink: &mut S) -> Result<usize, S::Error> {
        let mut written = 0;
        if self.people[id].shown == Shown::Listed {
            let wanted = self.listing_of_rows(id);
            let is_right = |shown: &Listing| !wanted.is_empty() && shown.iter().eq(wanted.iter());
            if self.people.listings.get(&id).is_some_and(is_right) {
                self.take_listing(id);
                self.people[id].shown = Shown::Current;
                return Ok(0);
            }
            let wanted: HashMap<&[u8], u64> = wanted.iter().collect();
            written = self.take_back(id, |key| !wanted.contains_key(key), sink)?;
        }
        if leave == Leave::Add && self.people[id].row_count > 0 {
            written += self.add(id, sink)?;
        }
        Ok(written)
    }

    fn add<S: Sink>(&mut self, id: PersonId, sink: &mut S) -> Result<usize, S::Error> {
        let shown = if self.people[id].shown == Shown::Listed { self.take_listing(id) } else { Listing::default() };
        let shown: HashMap<&[u8], u64> = shown.iter().collect();
        let Some((cube, encoder)) = self.cube.as_ref().zip(self.encoder.as_ref()) else { return Ok(0) };
        let (mut written, mut added, mut outcome) = (0, 0, Ok(()));
        for row in Row::split(&self.people[id].rows, cube.columns().len()) {
            let Some(person) = cube.person(row, &mut self.workspace.subject) else { continue };
            encoder.encode(row, &mut self.workspace.scratch, &mut |key, value| {
                let before = if shown.is_empty() { None } else { shown.get(key) };
                if outcome.is_ok() && before.is_none_or(|before| *before != digest(value)) {
                    outcome = sink.write(Output::Observation { key, value, person: &person });
                    written += 1;
                    added += u64::from(before.is_none());
                }
            });
        }
        self.people.counts.observations += added;
        self.people[id].shown = Shown::Current;
        outcome.map(|()| written)
    }
}
