//! Decides one person, and writes the difference between what is shown of them and what should be.

use std::cell::RefCell;

use assent_core::{Position, Reason, Timestamp};
use assent_cube::{Person, Scratch};
use assent_view::{Linked, Reader, ViewError};
use hashbrown::HashMap;

use super::{
    Job, Moment,
    listing::{Entry, Listing, ONLY_ABORTED, digest},
    other_names::{InView, Objections},
    people::{Flags, Shown},
    person_id::PersonId,
};
use crate::{judge::Judge, spellings::Spellings};

pub enum Output<'a> {
    Observation { key: &'a [u8], value: &'a [u8], person: &'a Person<'a> },
    Tombstone { key: &'a [u8] },
}

/// Where a job's records go.
pub trait Sink {
    fn write(&mut self, output: Output<'_>);

    /// The tombstones just written answer a no that reached the log at this time.
    fn withdrawal_served(&mut self, arrived: Timestamp);
}

/// What a step may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Permit {
    Remove,
    /// The same, for a person whose no has just come.
    RemoveAfterNo,
    Add,
}

#[derive(Default)]
pub struct Workspace {
    pub scratch: Scratch,
    pub subject: RefCell<String>,
}

enum Verdict {
    In,
    /// The person consents, but some of their rows or records have a no under another name.
    Partly(Objections),
    Out,
    /// No yes was found, but the view may just not have come to it.
    Unproven,
    /// The yes or some links are newer than the probe, so the view may lack what was committed together with them.
    TooNew(Vec<Position>),
}

/// Whether a link is known to have taken a yes away, or may have.
fn has_lost_yes(linked: &Linked) -> bool {
    linked.reach.links().any(|link| !link.passes_yeses)
}

impl Job {
    /// Gives the number of records written.
    pub(super) fn settle<S: Sink>(
        &mut self,
        id: PersonId,
        permit: Permit,
        view: &mut Reader,
        sink: &mut S,
        moment: Moment,
    ) -> Result<usize, ViewError> {
        // An earlier mark has come to a person who was marked again since. The later one will do it.
        if permit == Permit::Add && self.question.is_some() && self.awaited.get(&id).copied() > moment.fresh {
            return Ok(0);
        }
        let spellings = self.spellings(id);
        let verdict = self.decide(id, spellings, permit, view, moment)?;
        let mut lacks_rows = false;
        let written = match (&verdict, self.people[id].shown()) {
            (Verdict::TooNew(events), _) => {
                self.deferred.insert(id, events.clone());
                self.mark(id, None, moment);
                return Ok(0);
            }
            (Verdict::Unproven, _) | (Verdict::Out, Shown::Nothing) | (Verdict::In, Shown::Current) => 0,
            (Verdict::Out, _) => self.take_back(id, |_| true, sink),
            (Verdict::Partly(objections), _) => self.show_unopposed(id, objections, permit, sink, &mut lacks_rows),
            // Until the source has answered, what was found stays as long as its person consents.
            (Verdict::In, _) if !self.intake.is_complete => 0,
            (Verdict::In, _) => self.bring_in_line(id, permit, sink),
        };
        let person = &mut self.people[id];
        person.set(Flags::CHECK_REMOVAL, false);
        lacks_rows |= matches!(verdict, Verdict::In) && person.shown() != Shown::Current && person.has_rows();
        if lacks_rows {
            self.additions.push(id, moment, None);
        }
        person.set(Flags::CHECK_ADDITION, lacks_rows);
        self.people.release_if_empty(id, spellings);
        Ok(written)
    }

    fn decide(
        &mut self,
        id: PersonId,
        spellings: Option<Spellings>,
        permit: Permit,
        view: &mut Reader,
        moment: Moment,
    ) -> Result<Verdict, ViewError> {
        self.forget_findings(id);
        let linked = spellings.map_or(Ok(None), |own| self.follow_links(id, own, view))?;
        let (Some(question), Some(cube), Some(own)) = (&self.question, &self.cube, spellings) else {
            return Ok(Verdict::Out);
        };
        let (judge, rows, scratch) =
            (Judge::new(cube, &question.rule), self.people.rows(id), self.workspace.subject.get_mut());
        let mut evidence =
            InView::new(view, (self.keyer, question.purpose), (id, own, linked.as_ref()), &mut self.other_names);
        let answer = if permit == Permit::RemoveAfterNo {
            judge.person_after_no(&mut evidence)?
        } else {
            judge.person(&mut evidence)?
        };
        let verdict = match answer.reason {
            Reason::Given => {
                let is_new = |event: &Position| {
                    permit == Permit::Add && self.read_before_probe.as_ref().is_some_and(|read| !read.has(*event))
                };
                let links = linked.iter().flat_map(|linked| linked.reach.positions.iter().copied());
                let mut new: Vec<_> = answer.by.into_iter().chain(links).filter(is_new).collect();
                new.sort_unstable();
                let awaited = if permit == Permit::Add { self.deferred.remove(&id) } else { None }.unwrap_or_default();
                if new.iter().any(|event| awaited.binary_search(event).is_err()) {
                    Verdict::TooNew(new)
                } else {
                    let listing = self.people.listing(id).map(|(_, listing)| listing);
                    evidence.objections(&judge, rows, listing, scratch)?.map_or(Verdict::In, Verdict::Partly)
                }
            }
            Reason::NoConsent | Reason::UnknownPolicy
                if !moment.is_whole && !linked.as_ref().is_some_and(has_lost_yes) =>
            {
                Verdict::Unproven
            }
            _ => Verdict::Out,
        };
        self.with_too_many_links.extend(answer.has_too_many_links.then_some(id));
        if answer.reason != Reason::Given {
            self.deferred.remove(&id);
        }
        if !answer.is_known && self.with_float_id.is_none() && rows.text().contains(['.', ',']) {
            let first = rows.first(cube.columns().len());
            self.with_float_id = first.and_then(|row| cube.person(row, scratch)?.float_id().map(|_| id));
        }
        self.people.set_decision(id, answer.reason, answer.is_known);
        self.people.set_timer(id, answer.due);
        Ok(verdict)
    }

    /// Drops what the manifest says because of this person, until they are decided again.
    #[inline]
    pub(super) fn forget_findings(&mut self, id: PersonId) {
        self.opposed_rows.remove(&id);
        self.with_too_many_links.remove(&id);
        self.with_float_id.take_if(|own| *own == id);
    }

    /// Writes a tombstone for each of the person's records that `goes`. Only a listed one may stay.
    fn take_back<S: Sink>(&mut self, id: PersonId, goes: impl Fn(&Entry<'_>) -> bool, sink: &mut S) -> usize {
        let current =
            if self.people[id].shown() == Shown::Current { self.listing_of_rows(id, &[]) } else { Listing::default() };
        let shown = self.people.listing(id).map_or(current.borrowed(), |(_, shown)| shown);
        let (mut stays, mut written, mut mended) = (Listing::default(), 0, 0);
        for entry in shown.entries() {
            if goes(&entry) {
                sink.write(Output::Tombstone { key: entry.key });
                written += 1;
                mended += u64::from(entry.digest == ONLY_ABORTED);
            } else {
                stays.push_entry(entry);
            }
        }
        self.people.counts.observations -= written as u64;
        self.people.counts.only_aborted -= mended;
        let spellings = if stays.is_empty() { None } else { self.spellings(id) };
        self.people.show(id, spellings, &stays);
        written
    }

    /// For a person who consents: removes the records that have no row, and if permitted adds those that are missing.
    fn bring_in_line<S: Sink>(&mut self, id: PersonId, permit: Permit, sink: &mut S) -> usize {
        let mut written = 0;
        if self.people[id].shown() == Shown::Listed {
            let wanted = self.listing_of_rows(id, &[]);
            let is_right = |(_, shown): (_, Listing<&[u8]>)| shown.iter().eq(wanted.borrowed().iter());
            if !wanted.is_empty() && self.people.listing(id).is_some_and(is_right) {
                self.people.show_rows(id);
                return 0;
            }
            let wanted: HashMap<&[u8], u64> = wanted.borrowed().iter().collect();
            written = self.take_back(id, |entry| !wanted.contains_key(entry.key), sink);
        }
        if permit == Permit::Add && self.people[id].has_rows() {
            written += self.add(id, &[], sink);
            self.people.show_rows(id);
        }
        written
    }

    /// The same where the rows and records that have an objection must stay out.
    fn show_unopposed<S: Sink>(
        &mut self,
        id: PersonId,
        objections: &Objections,
        permit: Permit,
        sink: &mut S,
        lacks_rows: &mut bool,
    ) -> usize {
        let (spellings, opposed) = (self.spellings(id), &objections.by_row);
        self.opposed_rows.insert(id, opposed.iter().flatten().copied().collect());
        let listing = self.listing_of_rows(id, opposed);
        let wanted: HashMap<&[u8], u64> = listing.borrowed().iter().collect();
        let knows_rows = self.intake.is_complete;
        let goes = |entry: &Entry<'_>| match wanted.get(entry.key) {
            Some(digest) if *digest == entry.digest => false,
            found => (knows_rows && found.is_none()) || entry.other_names().any(|name| objections.is_under(name)),
        };
        let mut written = self.take_back(id, goes, sink);
        if permit == Permit::Add && knows_rows {
            written += self.add(id, opposed, sink);
            self.people.show(id, spellings, &listing);
        } else if knows_rows {
            let is_wanted = |(key, digest): &(&[u8], u64)| wanted.get(key) == Some(digest);
            *lacks_rows =
                self.people.listing(id).map_or(0, |(_, shown)| shown.iter().filter(is_wanted).count()) < wanted.len();
        }
        written
    }

    /// Writes what the partition lacks of the person's rows, but for those that are `opposed`.
    fn add<S: Sink>(&mut self, id: PersonId, opposed: &[Option<Reason>], sink: &mut S) -> usize {
        let Some((cube, encoder)) = self.cube.as_ref().zip(self.encoder.as_ref()) else { return 0 };
        let shown: Option<HashMap<&[u8], u64>> = self.people.listing(id).map(|(_, shown)| shown.iter().collect());
        let (mut written, mut added, mut mended) = (0, 0, 0);
        for row in self.people.rows(id).unopposed(cube.columns().len(), opposed) {
            let Some(person) = cube.person(row, self.workspace.subject.get_mut()) else { continue };
            encoder.encode(row, &mut self.workspace.scratch, &mut |key, value| {
                let before = shown.as_ref().and_then(|shown| shown.get(key));
                if before.is_none_or(|before| *before != digest(value)) {
                    sink.write(Output::Observation { key, value, person: &person });
                    written += 1;
                    added += u64::from(before.is_none());
                    mended += u64::from(before == Some(&ONLY_ABORTED));
                }
            });
        }
        drop(shown);
        self.people.counts.observations += added;
        self.people.counts.only_aborted -= mended;
        written
    }
}
