//! The rows that a change topic adds up to. They are held once, however many datasets use them.

use std::hash::BuildHasher;

use assent_core::{Row, RowBuf};
use assent_engine::{Faults, Unknown};
use assent_source::RowChange;
use hashbrown::{DefaultHashBuilder, HashTable};

/// Where a row is in the table. It is used again once the row has gone.
pub(super) type Place = u32;

/// It is told of a row after that is stored, and before it is taken out.
pub(super) type Listener<'l> = &'l mut dyn FnMut(&Table, Place, Happened);

#[derive(Clone, Copy)]
pub(super) enum Happened {
    Added,
    Removed,
}

#[derive(Default)]
pub(super) struct Table {
    rows: Vec<Stored>,
    vacant: Vec<Place>,
    by_id: HashTable<Place>,
    hasher: DefaultHashBuilder,
    /// Only its counts of unknown rows are used.
    pub faults: Faults,
}

/// A byte that is 0 for a row and else tells why that is unknown, four of the id's length, the id and the packed row.
/// A vacant place has no bytes.
#[derive(Default)]
struct Stored(Box<[u8]>);

impl Stored {
    fn new(id: &[u8], content: Result<Row<'_>, Unknown>) -> Self {
        let (state, row) = content.map_or_else(|why| (1 + why as u8, ""), |row| (0, row.packed()));
        Self([&[state][..], &(id.len() as u32).to_le_bytes(), id, row.as_bytes()].concat().into())
    }

    fn parts(&self) -> Option<(u8, &[u8], &[u8])> {
        let (&[state, a, b, c, d], rest) = self.0.split_first_chunk()?;
        let (id, row) = rest.split_at_checked(u32::from_le_bytes([a, b, c, d]) as usize)?;
        Some((state, id, row))
    }

    fn id(&self) -> &[u8] {
        self.parts().map_or(&[], |(_, id, _)| id)
    }

    fn why_unknown(&self) -> Option<Unknown> {
        Unknown::ALL.get(usize::from(self.parts()?.0).checked_sub(1)?).copied()
    }
}

impl Table {
    pub fn count(&self) -> usize {
        self.by_id.len()
    }

    pub fn places(&self) -> std::ops::Range<Place> {
        0..self.rows.len() as Place
    }

    /// `None` where the place is vacant, or its row is unknown.
    pub fn row(&self, place: Place) -> Option<Row<'_>> {
        let (0, _, row) = self.rows.get(place as usize)?.parts()? else { return None };
        str::from_utf8(row).ok().map(Row::from_packed)
    }

    pub fn apply(&mut self, change: RowChange, tell: Listener<'_>) {
        match change {
            RowChange::Put { id, row } => self.put(&id, Ok(row.row()), tell),
            RowChange::Delete { id } => self.delete(&id, tell),
            RowChange::Clear => {
                self.places().for_each(|place| tell(self, place, Happened::Removed));
                *self = Self::default();
            }
            RowChange::Nothing => {}
        }
    }

    /// An update whose `untouched` columns keep the values that they had.
    pub fn amend(&mut self, id: &[u8], (row, untouched): (&RowBuf, &[usize]), tell: Listener<'_>) {
        let Some(earlier) = self.find(id).and_then(|place| self.row(place)) else {
            return self.leave_out(Some(id), Unknown::UnavailableValue, tell);
        };
        let mut whole = RowBuf::default();
        for (column, (new, old)) in row.row().cells().zip(earlier.cells()).enumerate() {
            match if untouched.contains(&column) { old } else { new } {
                Some(cell) => whole.push(cell.text, cell.datatype),
                None => whole.push_null(),
            }
        }
        self.put(id, Ok(whole.row()), tell);
    }

    /// Takes the row out, and counts it until its key has another record.
    pub fn leave_out(&mut self, id: Option<&[u8]>, why: Unknown, tell: Listener<'_>) {
        if let Some(id) = id {
            self.put(id, Err(why), tell);
        }
        self.faults.add_unknown(why);
    }

    fn find(&self, id: &[u8]) -> Option<Place> {
        self.by_id.find(self.hasher.hash_one(id), |place| self.rows[*place as usize].id() == id).copied()
    }

    fn put(&mut self, id: &[u8], content: Result<Row<'_>, Unknown>, tell: Listener<'_>) {
        self.delete(id, tell);
        let place = self.vacant.pop().unwrap_or_else(|| {
            self.rows.push(Stored::default());
            self.places().end - 1
        });
        self.rows[place as usize] = Stored::new(id, content);
        let hash = |place: &Place| self.hasher.hash_one(self.rows[*place as usize].id());
        self.by_id.insert_unique(hash(&place), place, hash);
        tell(self, place, Happened::Added);
    }

    fn delete(&mut self, id: &[u8], tell: Listener<'_>) {
        let is_it = |place: &Place| self.rows[*place as usize].id() == id;
        let Ok((place, _)) = self.by_id.find_entry(self.hasher.hash_one(id), is_it).map(|entry| entry.remove()) else {
            return;
        };
        tell(self, place, Happened::Removed);
        if let Some(why) = std::mem::take(&mut self.rows[place as usize]).why_unknown() {
            self.faults.remove_unknown(why);
        }
        self.vacant.push(place);
    }
}
