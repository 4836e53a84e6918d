//! Decides one person, and writes the difference between what is shown of them and what should be.

use std::cell::RefCell;

use assent_core::{Act, Reason, Row, Timestamp};
use assent_cube::{Person, Scratch};
use assent_view::{PersonKey, Reader, ViewError};
use hashbrown::HashMap;

use super::{
    Job, JobError, Moment,
    listing::{Entry, Listing, digest},
    other_names::{Objections, objection},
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
    pub names: Vec<PersonKey>,
}

enum Verdict {
    In,
    /// The person consents, but some of their rows or records have a no under another name.
    Partly(Objections),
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
        let mut lacks_rows = false;
        let written = match (&verdict, self.people[id].shown()) {
            (Verdict::Unproven, _) | (Verdict::Out, Shown::Nothing) | (Verdict::In, Shown::Current) => Ok(0),
            (Verdict::Out, _) => self.take_back(id, |_| true, sink),
            (Verdict::Partly(objections), _) => self.show_unopposed(id, objections, leave, sink, &mut lacks_rows),
            // Until the source has answered, what was found stays as long as its person consents.
            (Verdict::In, _) if !self.intake.is_complete => Ok(0),
            (Verdict::In, _) => self.bring_in_line(id, leave, sink),
        };
        let person = &mut self.people[id];
        person.set(Flags::TO_REVIEW, false);
        lacks_rows |= matches!(verdict, Verdict::In) && person.shown() != Shown::Current && person.has_rows();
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
        self.forget_findings(id);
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
        if !is_known
            && self.with_float_id.is_none()
            && let Some(cube) = &self.cube
        {
            let (rows, scratch) = (self.people.rows(id), self.workspace.subject.get_mut());
            let first = rows.text().contains(['.', ',']).then(|| rows.first(cube.columns().len())).flatten();
            self.with_float_id = first.and_then(|row| cube.person(row, scratch)?.float_id().map(|_| id));
        }
        Ok(match reason {
            Reason::Given => Some(self.objections(id, spellings, view)?)
                .filter(|all| !all.is_empty())
                .map_or(Verdict::In, Verdict::Partly),
            Reason::NoConsent | Reason::UnknownPolicy if !moment.is_whole => Verdict::Unproven,
            _ => Verdict::Out,
        })
    }

    /// Drops what the manifest says because of this person, until they are decided again.
    #[inline]
    pub(super) fn forget_findings(&mut self, id: PersonId) {
        self.opposed_rows.remove(&id);
        self.with_float_id.take_if(|own| *own == id);
    }

    /// Writes a tombstone for each of the person's records that `goes`. Only a listed one may stay.
    fn take_back<S: Sink>(
        &mut self,
        id: PersonId,
        goes: impl Fn(&Entry<'_>) -> bool,
        sink: &mut S,
    ) -> Result<usize, S::Error> {
        let current =
            if self.people[id].shown() == Shown::Current { self.listing_of_rows(id) } else { Listing::default() };
        let (spellings, shown) = self.people.listing(id).unwrap_or((None, current.borrowed()));
        let (mut stays, mut written) = (Listing::default(), 0);
        for entry in shown.entries() {
            if goes(&entry) {
                sink.write(Output::Tombstone { key: entry.key })?;
                written += 1;
            } else {
                stays.push_entry(entry);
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
            written = self.take_back(id, |entry| !wanted.contains_key(entry.key), sink)?;
        }
        if leave == Leave::Add && self.people[id].has_rows() {
            written += self.add(id, &[], sink)?;
            self.people.show_rows(id);
        }
        Ok(written)
    }

    /// The same where the rows and records that have an objection must stay out.
    fn show_unopposed<S: Sink>(
        &mut self,
        id: PersonId,
        objections: &Objections,
        leave: Leave,
        sink: &mut S,
        lacks_rows: &mut bool,
    ) -> Result<usize, S::Error> {
        let (spellings, width) = (self.spellings(id), self.cube.as_ref().map_or(1, |cube| cube.columns().len()));
        let opposed: Vec<_> =
            Row::split(self.people.rows(id).text(), width).map(|row| self.objection_to(row, objections)).collect();
        self.opposed_rows.insert(id, opposed.iter().flatten().copied().collect());
        let listing = self.listing_without(id, &opposed);
        let wanted: HashMap<&[u8], u64> = listing.borrowed().iter().collect();
        let knows_rows = self.intake.is_complete;
        let goes = |entry: &Entry<'_>| match wanted.get(entry.key) {
            Some(digest) if *digest == entry.digest => false,
            found => {
                (knows_rows && found.is_none()) || entry.other_names().any(|name| objection(objections, name).is_some())
            }
        };
        let mut written = self.take_back(id, goes, sink)?;
        if leave == Leave::Add && knows_rows {
            written += self.add(id, &opposed, sink)?;
            self.people.show(id, spellings, &listing);
        } else if knows_rows {
            let is_wanted = |(key, digest): &(&[u8], u64)| wanted.get(key) == Some(digest);
            *lacks_rows =
                self.people.listing(id).map_or(0, |(_, shown)| shown.iter().filter(is_wanted).count()) < wanted.len();
        }
        Ok(written)
    }

    /// Writes what the partition lacks of the person's rows, but for those that are `opposed`.
    fn add<S: Sink>(&mut self, id: PersonId, opposed: &[Option<Reason>], sink: &mut S) -> Result<usize, S::Error> {
        let Some((cube, encoder)) = self.cube.as_ref().zip(self.encoder.as_ref()) else { return Ok(0) };
        let shown: Option<HashMap<&[u8], u64>> = self.people.listing(id).map(|(_, shown)| shown.iter().collect());
        let (mut written, mut added, mut outcome) = (0, 0, Ok(()));
        for row in self.people.rows(id).unopposed(cube.columns().len(), opposed) {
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
        outcome.map(|()| written)
    }
}
