//! What the follower tells the jobs about an event.

use assent_core::{Name, Timestamp};
use assent_view::PersonKey;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Change {
    pub key: PersonKey,
    pub purpose: PurposeTag,
    /// When it reached the log, if it is a no.
    pub no_arrived: Option<Timestamp>,
}

/// A few bits of a purpose, by which a job skips most events that cannot concern it. Equal names have equal tags.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PurposeTag(u32);

impl PurposeTag {
    pub const ALL: Self = Self(0);

    #[inline]
    pub fn of(purpose: Option<Name<'_>>) -> Self {
        let hash = |text: &str| {
            let step = |hash: u32, byte: u8| hash.wrapping_mul(31).wrapping_add(byte.to_ascii_lowercase().into());
            Self(text.bytes().fold(1, step))
        };
        match purpose {
            None => Self::ALL,
            Some(name) if name.as_str().is_ascii() => hash(name.as_str()),
            Some(name) => hash(&name.folded()),
        }
    }

    #[inline]
    pub fn may_concern(self, purpose: Self) -> bool {
        self == Self::ALL || self == purpose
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
