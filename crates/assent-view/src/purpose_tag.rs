//! A few bits of a purpose, by which a job passes over most events that cannot concern it.

use assent_core::Name;

/// Equal names have equal tags. It is never stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PurposeTag {
    hash: u32,
    wants_every_no: bool,
    wants_every_yes: bool,
}

impl PurposeTag {
    pub const ALL: Self = Self { hash: 0, wants_every_no: false, wants_every_yes: false };
    /// For a look-up about several purposes.
    #[doc(hidden)]
    pub const SEVERAL: Self = Self { hash: 0, wants_every_no: true, wants_every_yes: true };

    #[inline]
    pub fn of(purpose: Option<Name<'_>>) -> Self {
        let hash = |text: &str| {
            let step = |hash: u32, byte: u8| hash.wrapping_mul(31).wrapping_add(byte.to_ascii_lowercase().into());
            Self { hash: text.bytes().fold(1, step), ..Self::ALL }
        };
        match purpose {
            None => Self::ALL,
            Some(name) if name.as_str().is_ascii() => hash(name.as_str()),
            Some(name) => hash(&name.folded()),
        }
    }

    #[inline]
    pub fn may_concern(self, purpose: Self) -> bool {
        self == Self::ALL || self.hash == purpose.hash || purpose.wants_every_yes
    }

    /// For a look-up that also gives the noes to other purposes, since the rule may read their names as this one.
    pub fn with_every_no(self) -> Self {
        Self { wants_every_no: true, ..self }
    }

    pub(crate) fn wants_every_no(self) -> bool {
        self.wants_every_no
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_purpose_concerns_its_job() {
        for (one, other) in [(" Newsletter", "NEWSLETTER"), ("Straße", "STRASSE"), ("cafe\u{301}", "CAFÉ")] {
            assert_eq!(Name::new(one), Name::new(other));
            assert!(PurposeTag::of(Some(Name::new(one))).may_concern(PurposeTag::of(Some(Name::new(other)))));
        }
    }
}
