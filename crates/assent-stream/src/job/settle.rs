//! Decides one person, and writes the difference between what is shown of them and what should be.

use std::cell::RefCell;

use assent_core::{Act, Reason, Row, Timestamp};
use assent_cube::{Person, Scratch};
use assent_view::{Reader, ViewError};
use hashbrown::HashMap;

use super::{
    Job, JobError, Moment,
    listing::{Listing, digest},
    people::{Flags, PersonId, Shown},
    spellings::Spellings,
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
    /// The same, for a person whose no has just come.
    HeedNo,
    Add,
}

#[derive(Default)]
pub struct Workspace {
    pub scratch: Scratch,
    pub subject: RefCell<String>,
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
        if leave == Leave::Add && self.question.is_some() && self.awaited.get(&id).copied() > moment.fresh {
            return Ok(0);
        }
        let spellings = self.spellings(id);
        let verdict = self.decide(id, spellings, leave, view, moment)?;
        let written = match (&verdict, self.people[id].shown()) {
            (Verdict::Unproven, _) | (Verdict::Out, Shown::Nothing) | (Verdict::In, Shown::Current) => Ok(0),
            (Verdict::Out, _) => self.take_back(id, |_| true, sink),
            // Until the source has answered, what was found stays as long as its person consents.
            (Verdict::In, _) if !self.intake.is_complete => Ok(0),
            (Verdict::In, _) => self.bring_in_line(id, leave, sink),
        };
        let person = &mut self.people[id];
        person.set(Flags::TO_REVIEW, false);
        let lacks_rows = matches!(verdict, Verdict::In) && person.shown() != Shown::Current && person.has_rows();
        if lacks_rows {
            self.fills.push(id, moment, None);
        }
        person.set(Flags::TO_FILL, lacks_rows);
        self.people.release_if_empty(id, spellings);
        written.map_err(JobError::Sink)
    }

    fn decide(
        &mut self,
        id: PersonId,
        spellings: Option<Spellings>,
        leave: Leave,
        view: &mut Reader,
        moment: Moment,
    ) -> Result<Verdict, ViewError> {
        let (Some(question), Some(spellings)) = (&self.question, spellings) else { return Ok(Verdict::Out) };
        let (keys, purpose) = (spellings.keys(), question.purpose);
        let by_recent_acts = |acts: &[Act<'_>], latest_other| {
            let decision = question.rule.decide(acts);
            decision.is_final_against(latest_other).then_some((decision.reason, decision.review_at, true))
        };
        let early = if leave == Leave::HeedNo { view.with_recent_acts(keys, purpose, by_recent_acts)? } else { None };
        let (reason, review_at, is_known) = match early {
            Some(found) => found,
            None => view.with_acts(keys, purpose, |acts, is_known| {
                let decision = question.rule.decide(acts);
                (decision.reason, decision.review_at, is_known)
            })?,
        };
        self.people.set_decision(id, reason, is_known);
        self.people.set_timer(id, review_at);
        Ok(match reason {
            Reason::Given => Verdict::In,
            Reason::NoConsent | Reason::UnknownPolicy if !moment.is_whole => Verdict::Unproven,
            _ => Verdict::Out,
        })
    }

    /// Writes a tombstone for each of the person's records that `goes`. Only a listed one may stay.
    fn take_back<S: Sink>(
        &mut self,
        id: PersonId,
        goes: impl Fn(&[u8]) -> bool,
        sink: &mut S,
    ) -> Result<usize, S::Error> {
        let current =
            if self.people[id].shown() == Shown::Current { self.listing_of_rows(id) } else { Listing::default() };
        let (spellings, shown) = self.people.listing(id).unwrap_or((None, current.borrowed()));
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
        self.people.show(id, spellings, &stays);
        Ok(written)
    }

    /// For a person who consents: removes the records that have no row, and with leave adds those that are missing.
    fn bring_in_line<S: Sink>(&mut self, id: PersonId, leave: Leave, sink: &mut S) -> Result<usize, S::Error> {
        let mut written = 0;
        if self.people[id].shown() == Shown::Listed {
            let wanted = self.listing_of_rows(id);
            let is_right = |(_, shown): (_, Listing<&[u8]>)| shown.iter().eq(wanted.borrowed().iter());
            if !wanted.is_empty() && self.people.listing(id).is_some_and(is_right) {
                self.people.show_rows(id);
                return Ok(0);
            }
            let wanted: HashMap<&[u8], u64> = wanted.borrowed().iter().collect();
            written = self.take_back(id, |key| !wanted.contains_key(key), sink)?;
        }
        if leave == Leave::Add && self.people[id].has_rows() {
            written += self.add(id, sink)?;
        }
        Ok(written)
    }

    fn add<S: Sink>(&mut self, id: PersonId, sink: &mut S) -> Result<usize, S::Error> {
        let Some((cube, encoder)) = self.cube.as_ref().zip(self.encoder.as_ref()) else { return Ok(0) };
        let shown: Option<HashMap<&[u8], u64>> = self.people.listing(id).map(|(_, shown)| shown.iter().collect());
        let (mut written, mut added, mut outcome) = (0, 0, Ok(()));
        for row in Row::split(self.people.rows(id).text(), cube.columns().len()) {
            let Some(person) = cube.person(row, self.workspace.subject.get_mut()) else { continue };
            encoder.encode(row, &mut self.workspace.scratch, &mut |key, value| {
                let before = shown.as_ref().and_then(|shown| shown.get(key));
                if outcome.is_ok() && before.is_none_or(|before| *before != digest(value)) {
                    outcome = sink.write(Output::Observation { key, value, person: &person });
                    written += 1;
                    added += u64::from(before.is_none());
                }
            });
        }
        drop(shown);
        self.people.counts.observations += added;
        self.people.show_rows(id);
        outcome.map(|()| written)
    }
}
