//! Sorts source rows by slot and person, and counts those that can never be published.

use assent_core::Row;
use assent_cube::{Cube, LeftOut};
use assent_view::Keyer;

use crate::job::Spellings;

pub(crate) struct SourcePerson {
    pub spellings: Spellings,
    /// Packed end to end. They are admitted, distinct, and do not disagree.
    pub rows: Box<str>,
    pub row_count: u32,
}

/// Rows that are out whatever their person says, by reason.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Faults([u64; LeftOut::ALL.len()]);

impl Faults {
    pub fn count(&self, fault: LeftOut) -> u64 {
        self.0[fault as usize]
    }

    pub fn add(&mut self, fault: LeftOut) {
        self.0[fault as usize] += 1;
    }

    pub fn remove(&mut self, fault: LeftOut) {
        self.0[fault as usize] -= 1;
    }
}

/// Whose row it is. A row that is not admitted counts in its person's slot, or in slot 0 if it has no person.
#[inline]
pub(super) fn classify(
    cube: &Cube,
    (keyer, slots): (Keyer, u16),
    row: Row<'_>,
    scratch: &mut String,
) -> Result<Spellings, (u16, LeftOut)> {
    let spellings = cube.person(row, scratch).map(|person| Spellings::new(keyer, &person.term, person.bare.as_ref()));
    let slot = || spellings.map_or(0, |spellings| spellings.slot(slots));
    cube.admit(row).map_err(|fault| (slot(), fault))?;
    spellings.ok_or((0, LeftOut::MissingDimension))
}

/// One person's admitted rows, without the repeats and the conflicts.
pub(super) fn resolved(
    cube: &Cube,
    spellings: Spellings,
    mut rows: Vec<Row<'_>>,
    left_out: &mut dyn FnMut(LeftOut),
) -> SourcePerson {
    if rows.len() > 1 {
        cube.resolve(&mut rows, left_out);
        // A source may give its rows in any order, and that is no change.
        rows.sort_unstable();
    }
    let packed: String = rows.iter().map(|row| row.packed()).collect();
    SourcePerson { spellings, rows: packed.into(), row_count: rows.len() as u32 }
}

/// Gathers one snapshot.
pub(crate) struct Sorter<'c> {
    cube: &'c Cube,
    keyer: Keyer,
    /// By slot; `None` for those that are not wanted.
    shares: Vec<Option<(Vec<SourcePerson>, Faults)>>,
    scratch: String,
    pub rows_kept: u64,
}

impl<'c> Sorter<'c> {
    pub fn new(cube: &'c Cube, keyer: Keyer, slots: u16, is_wanted: impl Fn(u16) -> bool) -> Self {
        let shares = (0..slots).map(|slot| is_wanted(slot).then(Default::default)).collect();
        Self { cube, keyer, shares, scratch: String::new(), rows_kept: 0 }
    }

    #[inline]
    pub fn push(&mut self, row: Row<'_>) {
        let slots = self.shares.len() as u16;
        let class = classify(self.cube, (self.keyer, slots), row, &mut self.scratch);
        let slot = class.map_or_else(|(slot, _)| slot, |spellings| spellings.slot(slots));
        let Some((people, faults)) = &mut self.shares[usize::from(slot)] else { return };
        match class {
            Ok(spellings) => {
                people.push(SourcePerson { spellings, rows: row.packed().into(), row_count: 1 });
                self.rows_kept += 1;
            }
            Err((_, fault)) => faults.add(fault),
        }
    }

    /// Each wanted slot's people in key order, which is the view's order.
    pub fn finish(self) -> impl Iterator<Item = (u16, Vec<SourcePerson>, Faults)> {
        (0..).zip(self.shares).filter_map(move |(slot, share)| {
            let (mut people, mut faults) = share?;
            people.sort_unstable_by_key(|person| person.spellings);
            for same in people.chunk_by_mut(|one, other| one.spellings == other.spellings).filter(|same| same.len() > 1)
            {
                let rows = same.iter().map(|person| Row::from_packed(&person.rows)).collect();
                same[0] = resolved(self.cube, same[0].spellings, rows, &mut |fault| faults.add(fault));
            }
            people.dedup_by_key(|person| person.spellings);
            Some((slot, people, faults))
        })
    }
}
