//! Writes the records that take a partition from what it shows of a person to what their rulings allow.

use std::{cell::RefCell, iter::repeat};

use assent_core::{RowBuf, Timestamp};
use assent_cube::{Person, Rewritten, Scratch};
use hashbrown::HashMap;

use super::{
    Job,
    listing::{Entry, Listing, ONLY_ABORTED, digest, listed_name, record_digest},
    people::Shown,
    person_id::PersonId,
    rulings::Rulings,
};
use crate::{Ruling, rows::Boundary, spellings::Spellings};

pub enum Output<'a> {
    Observation { key: &'a [u8], value: &'a [u8], person: &'a Person<'a>, conditions: Option<&'a str> },
    Tombstone { key: &'a [u8] },
}

/// Where a job's records go.
pub trait Sink {
    fn write(&mut self, output: Output<'_>);

    /// The records just written answer a no that reached the log at this time.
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
    scratch: Scratch,
    header: String,
    pub subject: RefCell<String>,
}

/// Each of these gives the number of records written, and where there is a flag, whether an addition is still due.
impl Job {
    pub(super) fn take_back<S: Sink>(&mut self, id: PersonId, sink: &mut S) -> usize {
        let rulings = self.rulings.take(id);
        match self.people[id].shown() {
            Shown::Nothing => 0,
            Shown::Listed => self.restrict_listed(id, |_, _| Ruling::NOT_SHOWN, sink),
            Shown::Current => {
                let shown = rulings.iter().take(self.shown_rows(id));
                let written = self.write_changes(id, Boundary::default(), shown.zip(repeat(Ruling::NOT_SHOWN)), sink);
                self.appended.remove(&id);
                self.people.show(id, None, &Listing::default());
                written
            }
        }
    }

    /// For a person whose rows are shown. A removal gives them no value and no row that they did not have.
    pub(super) fn change_rulings<S: Sink>(
        &mut self,
        id: PersonId,
        decided: Rulings,
        permit: Permit,
        sink: &mut S,
    ) -> (usize, bool) {
        let (old, shown) = (self.rulings.take(id), self.shown_rows(id));
        if old == decided && !self.appended.contains_key(&id) {
            self.rulings.insert(id, old);
            return (0, false);
        }
        let new = if permit == Permit::Add { decided.clone() } else { decided.and(&old) };
        let before = old.iter().take(shown).chain(repeat(Ruling::NOT_SHOWN));
        let rows = if permit == Permit::Add { usize::MAX } else { shown };
        let written = self.write_changes(id, Boundary::default(), before.zip(new.iter()).take(rows), sink);
        if permit == Permit::Add {
            self.appended.remove(&id);
        }
        let lacks_some = new != decided || self.appended.contains_key(&id);
        self.rulings.insert(id, new);
        (written, lacks_some)
    }

    pub(super) fn add_appended<S: Sink>(
        &mut self,
        id: PersonId,
        from: Boundary,
        rulings: &Rulings,
        sink: &mut S,
    ) -> usize {
        self.appended.remove(&id);
        self.rulings.append(id, from.rows, rulings);
        self.write_changes(id, from, repeat(Ruling::NOT_SHOWN).zip(rulings.iter()), sink)
    }

    /// For a person of whom nothing is shown, or listed records. It removes what may not stay, and if permitted adds the rest.
    pub(super) fn bring_in_line<S: Sink>(
        &mut self,
        id: PersonId,
        (on_rows, on_records): (Rulings, &Rulings),
        permit: Permit,
        sink: &mut S,
    ) -> (usize, bool) {
        // Until the source has answered, what was found stays as far as its person consents.
        let (knows_rows, has_rows) = (self.intake.is_complete, self.people[id].has_rows());
        let (mut written, mut is_right) = (0, false);
        if self.people[id].shown() == Shown::Listed {
            let wanted = if knows_rows { self.listing_of_rows(id, on_rows.iter(), false) } else { Listing::default() };
            is_right = self.people.listing(id).is_some_and(|(_, shown)| shown.iter().eq(wanted.borrowed().iter()));
            if !is_right {
                let wanted: HashMap<&[u8], u64> = wanted.borrowed().iter().collect();
                let ruling = |place, entry: &Entry<'_>| match wanted.get(entry.key) {
                    Some(digest) if *digest == entry.digest || permit == Permit::Add => Ruling::default(),
                    None if knows_rows => Ruling::NOT_SHOWN,
                    _ => on_records.get(place),
                };
                written = self.restrict_listed(id, ruling, sink);
                let shown = self.people.listing(id).map(|(_, shown)| shown).unwrap_or_default();
                is_right = shown.iter().count() == wanted.len()
                    && shown.iter().all(|(key, own)| wanted.get(key) == Some(&own));
            }
        }
        let is_current = knows_rows && has_rows && (is_right || permit == Permit::Add);
        if is_current {
            written += if is_right { 0 } else { self.add(id, &on_rows, sink) };
            self.people.show_rows(id);
        }
        self.rulings.take(id);
        self.rulings.insert(id, if has_rows { on_rows } else { Rulings::default() });
        (written, has_rows && !is_current)
    }

    /// For a person whose rows are shown, and are about to change.
    pub(super) fn list_what_is_shown(&mut self, id: PersonId, spellings: Option<Spellings>) {
        let rulings = self.rulings.take(id);
        let listing = self.listing_of_shown_rows(id, &rulings, true);
        self.appended.remove(&id);
        self.people.show(id, spellings, &listing);
    }

    pub(super) fn listing_of_shown_rows(&mut self, id: PersonId, rulings: &Rulings, is_to_stay: bool) -> Listing {
        self.listing_of_rows(id, rulings.iter().take(self.shown_rows(id)), is_to_stay)
    }

    fn shown_rows(&self, id: PersonId) -> usize {
        self.appended.get(&id).map_or(usize::MAX, |appended| appended.from.rows)
    }

    /// The records that the person's rows make under these rulings.
    ///
    /// A listing that `is_to_stay` has all that it takes to judge them, since they may outlive their rows: a changed row
    /// waits for a fresh view, and a no does not.
    fn listing_of_rows(&mut self, id: PersonId, rulings: impl Iterator<Item = Ruling>, is_to_stay: bool) -> Listing {
        let (mut listing, mut names) = (Listing::default(), Vec::new());
        let Some((cube, encoder)) = self.cube.as_ref().zip(self.encoder.as_ref()) else { return listing };
        let Workspace { scratch, header, subject } = &mut self.workspace;
        for (row, ruling) in self.people.rows(id).iter(cube.columns().len()).zip(rulings) {
            let (Some(withheld), header) = (ruling.if_in(), cube.header(row, header)) else { continue };
            names.clear();
            if is_to_stay {
                cube.other_names(row, subject.get_mut(), |name| names.push(listed_name(self.keyer, name)));
            }
            let person = if is_to_stay && header.is_some() { cube.person(row, subject.get_mut()) } else { None };
            encoder.encode_without((row, withheld), scratch, &mut |key, value| {
                let kept =
                    person.as_ref().map_or_else(RowBuf::default, |person| cube.keep((key, value), header, person));
                listing.push(key, record_digest(value, header), &names, kept.row().packed().as_bytes());
            });
        }
        listing
    }

    /// Takes each listed record back, or writes it again without some values, as its ruling says. It needs no row.
    fn restrict_listed<S: Sink>(
        &mut self,
        id: PersonId,
        ruling: impl Fn(usize, &Entry<'_>) -> Ruling,
        sink: &mut S,
    ) -> usize {
        let Some((spellings, shown)) = self.people.listing(id) else { return 0 };
        let (mut stays, mut rewritten, mut removed, mut mended) = (Listing::default(), 0, 0, 0);
        for (place, entry) in shown.entries().enumerate() {
            let (key, kept) = (entry.key, entry.kept());
            let outcome = self
                .cube
                .as_ref()
                .zip(ruling(place, &entry).if_in())
                .map(|(cube, withheld)| (cube, cube.rewrite(kept, withheld)));
            match outcome {
                Some((_, Rewritten::Same)) => stays.push_entry(entry),
                Some((cube, Rewritten::Value(value))) if let Some(person) = kept.person() => {
                    let conditions = kept.header();
                    sink.write(Output::Observation { key, value: &value, person: &person, conditions });
                    let (kept, mut entry) = (cube.keep((key, &value), conditions, &person), entry);
                    (entry.digest, entry.kept) = (record_digest(&value, conditions), kept.row().packed().as_bytes());
                    stays.push_entry(entry);
                    rewritten += 1;
                }
                _ => {
                    sink.write(Output::Tombstone { key });
                    removed += 1;
                    mended += u64::from(entry.digest == ONLY_ABORTED);
                }
            }
        }
        if rewritten + removed > 0 {
            self.people.counts.observations -= removed as u64;
            self.people.counts.only_aborted -= mended;
            self.people.show(id, spellings, &stays);
        }
        rewritten + removed
    }

    /// Writes what the partition lacks of the person's rows.
    fn add<S: Sink>(&mut self, id: PersonId, rulings: &Rulings, sink: &mut S) -> usize {
        let Some((cube, encoder)) = self.cube.as_ref().zip(self.encoder.as_ref()) else { return 0 };
        let shown: Option<HashMap<&[u8], u64>> = self.people.listing(id).map(|(_, shown)| shown.iter().collect());
        let (Workspace { scratch, header, subject }, mut written, mut added, mut mended) =
            (&mut self.workspace, 0, 0, 0);
        for (row, ruling) in self.people.rows(id).iter(cube.columns().len()).zip(rulings.iter()) {
            let (Some(withheld), Some(person)) = (ruling.if_in(), cube.person(row, subject.get_mut())) else {
                continue;
            };
            let conditions = cube.header(row, header);
            encoder.encode_without((row, withheld), scratch, &mut |key, value| {
                let before = shown.as_ref().and_then(|shown| shown.get(key));
                if before.is_none_or(|before| *before != record_digest(value, conditions)) {
                    sink.write(Output::Observation { key, value, person: &person, conditions });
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

    /// `rulings` has, for each row `from` there on, the one that it is shown under and the one that it is to be.
    fn write_changes<S: Sink>(
        &mut self,
        id: PersonId,
        from: Boundary,
        rulings: impl Iterator<Item = (Ruling, Ruling)>,
        sink: &mut S,
    ) -> usize {
        let Some((cube, encoder)) = self.cube.as_ref().zip(self.encoder.as_ref()) else { return 0 };
        let (Workspace { scratch, header, subject }, mut written, mut added, mut removed) =
            (&mut self.workspace, 0, 0, 0);
        let mut before: Vec<(Vec<u8>, u64)> = Vec::new();
        let rows = self.people.rows(id).after(from).iter(cube.columns().len());
        for (row, (old, new)) in rows.zip(rulings).filter(|(_, (old, new))| old.if_in() != new.if_in()) {
            if let Some(withheld) = old.if_in() {
                encoder.encode_without((row, withheld), scratch, &mut |key, value| {
                    before.push((key.to_vec(), digest(value)))
                });
            }
            if let Some(withheld) = new.if_in()
                && let Some(person) = cube.person(row, subject.get_mut())
            {
                let conditions = cube.header(row, header);
                encoder.encode_without((row, withheld), scratch, &mut |key, value| {
                    let old = before.iter().position(|(own, _)| own == key).map(|place| before.remove(place).1);
                    if old.is_none_or(|old| old != digest(value)) {
                        sink.write(Output::Observation { key, value, person: &person, conditions });
                        written += 1;
                        added += u64::from(old.is_none());
                    }
                });
            }
            removed += before.len();
            before.drain(..).for_each(|(key, _)| sink.write(Output::Tombstone { key: &key }));
        }
        self.people.counts.observations = self.people.counts.observations + added - removed as u64;
        written + removed
    }
}
