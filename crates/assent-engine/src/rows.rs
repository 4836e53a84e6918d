//! Source rows by person, and the counts of those that can never be published.

use assent_core::Row;
use assent_cube::{Cube, LeftOut};
use assent_view::Keyer;

use crate::{
    pages::{Number, Pages, Spot},
    spellings::Spellings,
};

/// One person's rows, packed end to end. They are admitted, distinct, and do not disagree.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct PersonRows<'r> {
    pub count: usize,
    packed: &'r [u8],
}

/// A place between two of a person's rows.
#[derive(Clone, Copy, Default)]
pub(crate) struct Boundary {
    pub rows: usize,
    bytes: usize,
}

impl<'r> PersonRows<'r> {
    pub fn one(packed: &'r [u8]) -> Self {
        Self { count: 1, packed }
    }

    /// Takes back what [`store`](Self::store) gave.
    #[inline]
    pub fn read(mut entry: &'r [u8]) -> Self {
        Self { count: Number::take(&mut entry), packed: entry }
    }

    #[inline]
    pub fn store(self, add: impl FnOnce(&[&[u8]]) -> Spot) -> Spot {
        add(&[Number::of(self.count).as_ref(), self.packed])
    }

    /// Its cost does not grow with the number of rows.
    #[inline]
    pub fn first(self, width: usize) -> Option<Row<'r>> {
        let within = |bytes: usize| Row::split(self.packed[..bytes].utf8_chunks().next()?.valid(), width).next();
        let wider = |bytes: &usize| (*bytes < self.packed.len()).then(|| self.packed.len().min(bytes * 4));
        if self.count == 1 {
            return Some(Row::from_packed(self.text()));
        }
        std::iter::successors(Some(self.packed.len().min(256)), wider).find_map(within)
    }

    #[inline]
    pub fn iter(self, width: usize) -> impl Iterator<Item = Row<'r>> {
        Row::split(self.text(), width)
    }

    pub fn end(self) -> Boundary {
        Boundary { rows: self.count, bytes: self.packed.len() }
    }

    #[inline]
    pub fn after(self, boundary: Boundary) -> Self {
        Self {
            count: self.count.saturating_sub(boundary.rows),
            packed: self.packed.get(boundary.bytes..).unwrap_or_default(),
        }
    }

    /// Adds them to the entry at `spot`, and gives its new place. Only a short entry is ever copied.
    pub fn append_to(self, pages: &mut Pages, spot: Spot) -> Spot {
        let before = PersonRows::read(pages.get(spot)).count;
        let (old, new) = (Number::of(before), Number::of(before + self.count));
        if old.as_ref().len() == new.as_ref().len()
            && let Some(entry) = pages.extend(spot, self.packed)
        {
            entry[..new.as_ref().len()].copy_from_slice(new.as_ref());
            return spot;
        }
        let earlier = PersonRows::read(pages.get(spot)).packed.to_vec();
        pages.remove(spot);
        pages.put(&[new.as_ref(), &earlier, self.packed])
    }

    #[inline]
    pub fn text(self) -> &'r str {
        std::str::from_utf8(self.packed).unwrap_or_default()
    }
}

pub struct SourcePerson {
    pub spellings: Spellings,
    packed: Box<str>,
    count: usize,
    /// Whether the rows come on top of those that the person has, and not in their place.
    pub(crate) is_appended: bool,
}

impl SourcePerson {
    /// Further admitted rows, each with other dimensions than all that the person has.
    pub fn appended<'r>(spellings: Spellings, rows: impl ExactSizeIterator<Item = Row<'r>>) -> Self {
        Self { spellings, count: rows.len(), packed: rows.map(Row::packed).collect(), is_appended: true }
    }

    pub(crate) fn rows(&self) -> PersonRows<'_> {
        PersonRows { count: self.count, packed: self.packed.as_bytes() }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.packed.len()
    }
}

/// Rows that are out whatever their person says, by reason.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Faults([u64; LeftOut::ALL.len()], [u64; Unknown::ALL.len()]);

/// Why a change topic does not tell what a row holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unknown {
    Unreadable,
    /// An update lacks a large value that it did not touch, and no earlier record has it.
    UnavailableValue,
}

impl Unknown {
    pub const ALL: [Self; 2] = [Self::Unreadable, Self::UnavailableValue];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Unreadable => "unreadable",
            Self::UnavailableValue => "unavailable_value",
        }
    }
}

impl Faults {
    pub fn count(&self, fault: LeftOut) -> u64 {
        self.0[fault as usize]
    }

    pub fn unknown(&self, why: Unknown) -> u64 {
        self.1[why as usize]
    }

    pub fn with_unknown_of(self, other: Self) -> Self {
        Self(self.0, other.1)
    }

    pub fn add_unknown(&mut self, why: Unknown) {
        self.1[why as usize] += 1;
    }

    pub fn remove_unknown(&mut self, why: Unknown) {
        self.1[why as usize] -= 1;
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
pub fn classify(
    cube: &Cube,
    (keyer, slots): (Keyer, u16),
    row: Row<'_>,
    scratch: &mut String,
) -> Result<Spellings, (u16, LeftOut)> {
    let spellings = Spellings::of_row(cube, keyer, row, scratch);
    let slot = || spellings.map_or(0, |spellings| spellings.slot(slots));
    cube.admit(row).map_err(|fault| (slot(), fault))?;
    spellings.ok_or((0, LeftOut::MissingDimension))
}

/// One person's admitted rows, without the repeats and the conflicts.
pub fn resolved(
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
    SourcePerson { spellings, packed: packed.into(), count: rows.len(), is_appended: false }
}

#[cfg(test)]
mod tests {
    use assent_core::RowBuf;

    use super::*;

    #[test]
    fn the_first_row_is_found_however_long_it_is() {
        for letters in [0, 120, 125, 126, 127, 600, 9000] {
            let row: RowBuf = [Some("1"), Some(&"é".repeat(letters)), None].into_iter().collect();
            let packed = row.row().packed().repeat(3);
            assert!(PersonRows { count: 3, packed: packed.as_bytes() }.first(3) == Some(row.row()), "{letters}");
        }
    }
}
