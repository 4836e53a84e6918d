//! What a dataset asks of a person's consent.

use std::{collections::BTreeMap, fmt, ops::BitOr};

use serde::{Deserialize, Serialize};

use crate::{Name, Timestamp};

/// A manifest has them as `structure.conditions`, unless there is only one purpose.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Conditions {
    /// A row needs them all.
    pub purposes: Vec<String>,
    /// By column: what its value needs besides.
    pub column_purposes: BTreeMap<String, Vec<String>>,
    /// The source's column with the time at which a row needs consent too.
    pub collected_at: Option<String>,
}

/// Some of a dataset's [column purposes](Conditions::of_columns).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct PurposeSet(u16);

/// The first and the last moment at which a row may have been collected. They differ where its time is a day or a minute.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Period {
    pub first: Timestamp,
    pub last: Timestamp,
}

impl Conditions {
    /// For rows, and as many again for columns.
    pub const MOST_PURPOSES: usize = u16::BITS as usize;

    pub fn is_plain(&self) -> bool {
        self.purposes.len() < 2 && !self.differ_by_record()
    }

    /// Whether a record's own content or time bears on the consent that it needs.
    #[inline]
    pub fn differ_by_record(&self) -> bool {
        !self.column_purposes.is_empty() || self.collected_at.is_some()
    }

    /// Each purpose that some column needs, once.
    pub fn of_columns(&self) -> Vec<Name<'_>> {
        let mut all = Vec::new();
        for purpose in self.column_purposes.values().flatten().map(|purpose| Name::new(purpose)) {
            if !all.contains(&purpose) {
                all.push(purpose);
            }
        }
        all
    }

    pub fn needed_by(&self, column: &str) -> PurposeSet {
        let own = Vec::from_iter(self.column_purposes.get(column).into_iter().flatten().map(|own| Name::new(own)));
        let places = self.of_columns().into_iter().enumerate().filter(|(_, purpose)| own.contains(purpose));
        places.fold(PurposeSet::NONE, |set, (place, _)| set | PurposeSet::of(place))
    }
}

impl fmt::Display for Conditions {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.purposes.join(" and "))?;
        for (column, purposes) in &self.column_purposes {
            write!(out, "; {column} also needs {}", purposes.join(" and "))?;
        }
        self.collected_at.iter().try_for_each(|column| write!(out, "; now and at the time in the column {column}"))
    }
}

impl PurposeSet {
    pub const NONE: Self = Self(0);

    /// The purpose at this place. One past the limit stands for all, so that it is never overlooked.
    pub fn of(place: usize) -> Self {
        Self(if place < Conditions::MOST_PURPOSES { 1 << place } else { u16::MAX })
    }

    #[inline]
    pub fn overlaps(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    #[inline]
    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl BitOr for PurposeSet {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}
