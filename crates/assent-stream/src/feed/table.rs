//! The rows that a change topic adds up to.

use std::{collections::BTreeSet, hash::BuildHasher};

use assent_core::RowBuf;
use assent_cube::{Cube, LeftOut};
use assent_engine::{Faults, SourcePerson, Spellings, Unknown, classify, resolved};
use assent_source::RowChange;
use assent_view::Keyer;
use hashbrown::{HashMap, HashSet};

type RowId = Box<[u8]>;

/// Up to this many rows, delivering all of a person's again costs less than keeping track.
const FEW_ROWS: usize = 16;

enum Owner {
    /// Whose row it is, and its place among theirs.
    Person(Spellings, usize),
    /// In which slot it is counted, and why.
    LeftOut(u16, LeftOut),
    /// Counted in slot 0.
    Unknown(Unknown),
}

pub(super) struct Table<'c> {
    cube: &'c Cube,
    keyer: Keyer,
    owners: HashMap<RowId, Owner>,
    people: HashMap<Spellings, Rows>,
    changed: BTreeSet<Spellings>,
    /// By slot.
    pub faults: Vec<Faults>,
    pub has_admitted_a_row: bool,
    scratch: String,
}

#[derive(Default)]
struct Rows {
    rows: Vec<(RowId, RowBuf)>,
    /// What is counted for this person's repeats and conflicts.
    faults: Vec<LeftOut>,
    /// For a person with many rows of append-only data, until one of them changes or goes.
    delivered: Option<Box<Delivered>>,
}

/// The first so many of a person's rows, with hashes of their dimensions.
#[derive(Default)]
struct Delivered {
    count: usize,
    dimensions: HashSet<u64>,
}

impl Delivered {
    /// Takes in the rows that have come since, and says whether each has dimensions of its own.
    fn extend(&mut self, cube: &Cube, rows: &[(RowId, RowBuf)]) -> bool {
        let new = &rows[std::mem::replace(&mut self.count, rows.len())..];
        let mut is_new =
            |row: &RowBuf| self.dimensions.insert(self.dimensions.hasher().hash_one(cube.dimensions(row.row()).row()));
        new.iter().filter(|(_, row)| !is_new(row)).count() == 0
    }
}

impl<'c> Table<'c> {
    pub fn new(cube: &'c Cube, keyer: Keyer, slots: u16) -> Self {
        let (owners, people, faults) = (HashMap::new(), HashMap::new(), vec![Faults::default(); slots.into()]);
        Self {
            cube,
            keyer,
            owners,
            people,
            changed: BTreeSet::new(),
            faults,
            has_admitted_a_row: false,
            scratch: String::new(),
        }
    }

    pub fn rows(&self) -> usize {
        self.owners.len()
    }

    fn slots(&self) -> u16 {
        self.faults.len() as u16
    }

    pub fn apply(&mut self, change: RowChange) {
        match change {
            RowChange::Put { id, row } => {
                self.delete(&id);
                let owner = match classify(self.cube, (self.keyer, self.slots()), row.row(), &mut self.scratch) {
                    Ok(spellings) => {
                        let rows = &mut self.people.entry(spellings).or_default().rows;
                        // Most people have one row, and a vector would start with room for four.
                        rows.reserve_exact(usize::from(rows.is_empty()));
                        rows.push((id.as_slice().into(), row));
                        self.changed.insert(spellings);
                        self.has_admitted_a_row = true;
                        Owner::Person(spellings, rows.len() - 1)
                    }
                    Err((slot, fault)) => {
                        self.faults[usize::from(slot)].add(fault);
                        Owner::LeftOut(slot, fault)
                    }
                };
                self.owners.insert(id.into(), owner);
            }
            RowChange::Delete { id } => self.delete(&id),
            RowChange::Clear => {
                self.owners.clear();
                self.faults.fill(Faults::default());
                self.changed.extend(self.people.drain().map(|(spellings, _)| spellings));
            }
            RowChange::Nothing => {}
        }
    }

    /// An update whose `untouched` columns keep the values that they had.
    pub fn amend(&mut self, id: Vec<u8>, row: &RowBuf, untouched: &[usize]) {
        let earlier = match self.owners.get(id.as_slice()) {
            Some(Owner::Person(spellings, place)) => self.people.get(spellings).and_then(|own| own.rows.get(*place)),
            _ => None,
        };
        let Some((_, earlier)) = earlier else { return self.leave_out(Some(id), Unknown::UnavailableValue) };
        let mut whole = RowBuf::default();
        for (place, (new, old)) in row.row().cells().zip(earlier.row().cells()).enumerate() {
            match if untouched.contains(&place) { old } else { new } {
                Some(cell) => whole.push(cell.text, cell.datatype),
                None => whole.push_null(),
            }
        }
        self.apply(RowChange::Put { id, row: whole });
    }

    /// Takes the row out, and counts it until its key has another record.
    pub fn leave_out(&mut self, id: Option<Vec<u8>>, why: Unknown) {
        if let Some(id) = id {
            self.delete(&id);
            self.owners.insert(id.into(), Owner::Unknown(why));
        }
        self.faults[0].add_unknown(why);
    }

    pub fn unknown(&self, why: Unknown) -> u64 {
        self.faults[0].unknown(why)
    }

    fn delete(&mut self, id: &[u8]) {
        match self.owners.remove(id) {
            Some(Owner::Person(spellings, place)) => {
                if let Some(Rows { rows, delivered, .. }) = self.people.get_mut(&spellings) {
                    *delivered = None;
                    rows.swap_remove(place);
                    if let Some(moved) = rows.get(place).and_then(|(id, _)| self.owners.get_mut(id)) {
                        *moved = Owner::Person(spellings, place);
                    }
                }
                self.changed.insert(spellings);
            }
            Some(Owner::LeftOut(slot, fault)) => self.faults[usize::from(slot)].remove(fault),
            Some(Owner::Unknown(why)) => self.faults[0].remove_unknown(why),
            None => {}
        }
    }

    /// Makes the next [`changes`](Self::changes) list everybody.
    pub fn mark_all(&mut self) {
        self.changed.extend(self.people.keys());
        self.people.values_mut().for_each(|own| own.delivered = None);
    }

    /// By slot and in key order: the people whose rows may have changed since the last call.
    pub fn changes(&mut self) -> Vec<Vec<SourcePerson>> {
        let mut shares: Vec<_> = self.faults.iter().map(|_| Vec::new()).collect();
        for spellings in std::mem::take(&mut self.changed) {
            let slot = usize::from(spellings.slot(self.slots()));
            let Rows { rows, faults, delivered } = self.people.entry(spellings).or_default();
            if rows.len() > FEW_ROWS && self.cube.conditions().collected_at.is_some() {
                let delivered = delivered.get_or_insert_default();
                let before = delivered.count;
                if delivered.extend(self.cube, rows) && before > 0 {
                    shares[slot]
                        .push(SourcePerson::appended(spellings, rows[before..].iter().map(|(_, row)| row.row())));
                    continue;
                }
            }
            faults.drain(..).for_each(|fault| self.faults[slot].remove(fault));
            let all = rows.iter().map(|(_, row)| row.row()).collect();
            shares[slot].push(resolved(self.cube, spellings, all, &mut |fault| faults.push(fault)));
            faults.iter().for_each(|&fault| self.faults[slot].add(fault));
            if rows.is_empty() {
                self.people.remove(&spellings);
            }
        }
        shares
    }
}
