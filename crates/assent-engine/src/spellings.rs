//! Who a row or a record is about, in the view's terms.

use assent_core::{Row, Subject};
use assent_cube::Cube;
use assent_view::{Keyer, PersonKey};

use crate::pages::take_array;

/// The keys of a row's person: first the bare value's, then the term's. They may be equal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Spellings(
    [PersonKey; 2],
    /// See [`Keyer::part`].
    u8,
);

/// Some bits of a keyed hash. Different keys seldom have the same, and nobody can make them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Tag(pub u32);

impl Tag {
    #[inline]
    pub fn of(key: PersonKey) -> Self {
        Self((key.fingerprint() >> 32) as u32)
    }

    #[inline]
    pub fn hash(self) -> u64 {
        u64::from(self.0).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }
}

/// The start of a key: enough to sort people into the view's order, and mostly the same for both spellings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rank(pub u32);

impl Rank {
    #[inline]
    pub fn of(key: PersonKey) -> Self {
        Self((u128::from(key) >> 96) as u32)
    }
}

impl Spellings {
    #[inline]
    pub fn new(keyer: Keyer, term: &Subject<'_>, bare: Option<&Subject<'_>>) -> Self {
        let key = keyer.key(term);
        Self([bare.map_or(key, |bare| keyer.key(bare)), key], Keyer::part(bare.unwrap_or(term)))
    }

    #[inline]
    pub fn of_row(cube: &Cube, keyer: Keyer, row: Row<'_>, scratch: &mut String) -> Option<Self> {
        cube.person(row, scratch).map(|person| Self::new(keyer, &person.term, person.bare.as_ref()))
    }

    #[inline]
    pub fn keys(&self) -> &[PersonKey] {
        if self.0[0] == self.0[1] { &self.0[..1] } else { &self.0 }
    }

    #[inline]
    pub(crate) fn term(&self) -> PersonKey {
        self.0[1]
    }

    pub fn slot(&self, slots: u16) -> u16 {
        ((u32::from(self.1) * u32::from(slots)) >> 8) as u16
    }

    pub(crate) fn rank(&self) -> Rank {
        Rank::of(self.0[0])
    }

    /// Nobody is written as zeros, which no person's keys are.
    pub(crate) fn to_bytes(person: Option<Self>) -> [u8; 33] {
        let mut bytes = [0; 33];
        if let Some(Self(keys, part)) = person {
            bytes[..32].copy_from_slice(keys.map(u128::from).map(u128::to_be_bytes).as_flattened());
            bytes[32] = part;
        }
        bytes
    }

    #[inline]
    pub(crate) fn take(bytes: &mut &[u8]) -> Option<Self> {
        let keys = [take_array(bytes)?, take_array(bytes)?].map(u128::from_be_bytes);
        let [part] = take_array(bytes)?;
        (keys != [0; 2]).then(|| Self(keys.map(PersonKey::from), part))
    }
}
