//! One slot's share of a whole source, and the sorting of rows into those.

use std::sync::Arc;

use assent_core::Row;
use assent_cube::{Cube, Encoder};
use assent_view::Keyer;

use crate::rows::{Faults, PersonRows, SourcePerson, classify, resolved};
use crate::{
    pages::{Pages, Spot, take_array},
    spellings::Spellings,
};

/// One for each value of a key's first byte.
const PILES: u16 = 256;

/// One slot's share of the source, or of what changed in it.
pub struct Delivery {
    pub encoder: Arc<Encoder>,
    /// People who are not in it have no rows.
    pub snapshot: Option<Snapshot>,
    /// What came after that. A later entry replaces an earlier one of the same person, or is appended to it.
    pub changes: Vec<SourcePerson>,
    /// Of the whole share.
    pub faults: Faults,
}

/// Packed so that a job can keep it as it is.
#[derive(Default)]
pub struct Snapshot {
    pub(crate) pages: Pages,
    /// Each person once, in key order, which is the view's order.
    pub(crate) people: Vec<Spot>,
}

impl Snapshot {
    #[inline]
    fn push(&mut self, rows: PersonRows<'_>) {
        if rows.count > 0 {
            self.people.push(rows.store(|parts| self.pages.pack(parts)));
        }
    }
}

impl FromIterator<SourcePerson> for Snapshot {
    fn from_iter<I: IntoIterator<Item = SourcePerson>>(people: I) -> Self {
        let mut snapshot = Self::default();
        people.into_iter().for_each(|person| snapshot.push(person.rows()));
        snapshot
    }
}

/// Gathers one snapshot.
pub struct Sorter<'c> {
    cube: &'c Cube,
    keyer: Keyer,
    /// By slot; `None` for those that are not wanted.
    shares: Vec<Option<Share>>,
    /// Rows after the first half of their key, by its first byte. Each is sorted within the processor's cache, and
    /// freed as the snapshot grows.
    piles: Vec<Pages>,
    scratch: String,
    pub rows_kept: u64,
}

#[derive(Default)]
struct Share {
    rows: usize,
    piles: Vec<usize>,
    faults: Faults,
}

/// The first half of a row's key, and the row.
type Piled<'p> = (u64, &'p [u8]);

impl<'c> Sorter<'c> {
    pub fn new(cube: &'c Cube, keyer: Keyer, slots: u16, is_wanted: impl Fn(u16) -> bool) -> Self {
        let shares = (0..slots).map(|slot| is_wanted(slot).then(Share::default)).collect();
        let piles = (0..PILES).map(|_| Pages::default()).collect();
        Self { cube, keyer, shares, piles, scratch: String::new(), rows_kept: 0 }
    }

    #[inline]
    pub fn push(&mut self, row: Row<'_>) {
        let slots = self.shares.len() as u16;
        let class = classify(self.cube, (self.keyer, slots), row, &mut self.scratch);
        let slot = class.map_or_else(|(slot, _)| slot, |spellings| spellings.slot(slots));
        let Some(share) = &mut self.shares[usize::from(slot)] else { return };
        match class {
            Ok(spellings) => {
                let pile = usize::from(spellings.slot(PILES));
                share.piles.extend(self.piles[pile].is_empty().then_some(pile));
                let head = (u128::from(spellings.keys()[0]) >> 64) as u64;
                self.piles[pile].pack(&[&head.to_le_bytes(), row.packed().as_bytes()]);
                share.rows += 1;
                self.rows_kept += 1;
            }
            Err((_, fault)) => share.faults.add(fault),
        }
    }

    pub fn finish(mut self) -> impl Iterator<Item = (u16, Snapshot, Faults)> {
        (0..).zip(std::mem::take(&mut self.shares)).filter_map(move |(slot, share)| {
            let Share { rows, mut piles, mut faults } = share?;
            let mut snapshot = Snapshot { people: Vec::with_capacity(rows), ..Snapshot::default() };
            piles.sort_unstable();
            for pile in piles {
                let pile = std::mem::take(&mut self.piles[pile]);
                let mut rows: Vec<_> = pile.iter().filter_map(unpile).collect();
                rows.sort_unstable_by_key(|(head, _)| *head);
                for alike in rows.chunk_by(|one, other| one.0 == other.0) {
                    match *alike {
                        [(_, packed)] => snapshot.push(PersonRows::one(packed)),
                        _ => self.tell_apart(alike, &mut snapshot, &mut faults),
                    }
                }
            }
            snapshot.people.shrink_to_fit();
            Some((slot, snapshot, faults))
        })
    }

    /// Rows whose keys begin alike are nearly always one person's, but only their whole keys can say so.
    fn tell_apart(&mut self, alike: &[Piled<'_>], snapshot: &mut Snapshot, faults: &mut Faults) {
        let rows = alike.iter().map(|(_, packed)| Row::from_packed(PersonRows::one(packed).text()));
        let owned = |row| Some((Spellings::of_row(self.cube, self.keyer, row, &mut self.scratch)?, row));
        let mut rows: Vec<_> = rows.filter_map(owned).collect();
        rows.sort_unstable_by_key(|(spellings, _)| *spellings);
        for same in rows.chunk_by(|one, other| one.0 == other.0) {
            let rows = same.iter().map(|(_, row)| *row).collect();
            let person = resolved(self.cube, same[0].0, rows, &mut |fault| faults.add(fault));
            snapshot.push(person.rows());
        }
    }
}

#[inline]
fn unpile(mut entry: &[u8]) -> Option<Piled<'_>> {
    Some((u64::from_le_bytes(take_array(&mut entry)?), entry))
}
