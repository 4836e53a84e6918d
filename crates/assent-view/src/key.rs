//! The keyed hash by which the view files a person.

use std::hash::Hasher;

use assent_core::{Act, ErasureSecret, EventId, Kind, Name, Subject, links::LinkEnd};
use serde::{Deserialize, Serialize};
use siphasher::sip128::{Hasher128, SipHasher13};

/// 8 bits that pick the slot, 24 bits from the subject's last segment, and 96 bits from the whole subject.
///
/// So `10` and `http://data.example.com/user/10` lie side by side, and a slot's people form one range of the view.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PersonKey(pub(crate) u64, pub(crate) u64);

/// Makes keys with one view's secret, which keeps anyone who chooses subjects from making two collide.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Keyer([u64; 2]);

impl PersonKey {
    /// Keys below this one belong to dead letters.
    pub(crate) const FIRST_PERSON: Self = Self(1 << 32, 0);

    /// The key as one number, which compares without a branch.
    #[inline]
    pub(crate) fn wide(self) -> u128 {
        (u128::from(self.0) << 64) | u128::from(self.1)
    }

    /// Where the links of this shared spelling are filed: next to its events, and out of the way of those who want only these.
    #[inline]
    pub(crate) fn of_links(self) -> Self {
        Self(self.0, self.1 ^ 1)
    }

    /// Evenly spread bits, for hash tables.
    #[inline]
    pub fn fingerprint(self) -> u64 {
        (self.0 ^ self.1).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }

    /// The dataset partition of the person's rows, unless they spell the person unusually: see [`Keyer::part`].
    pub fn slot(self, slots: u16) -> u16 {
        (((self.0 >> 56) * u64::from(slots)) >> 8) as u16
    }
}

impl From<PersonKey> for u128 {
    #[inline]
    fn from(key: PersonKey) -> Self {
        key.wide()
    }
}

impl From<u128> for PersonKey {
    #[inline]
    fn from(wide: u128) -> Self {
        Self((wide >> 64) as u64, wide as u64)
    }
}

#[inline]
fn last_segment(subject: &[u8]) -> &[u8] {
    subject.iter().rposition(|byte| matches!(byte, b'/' | b'#' | b':')).map_or(subject, |at| match &subject[at + 1..] {
        // What ends like …/{id}#me or …/{id}/ must not put everybody in one slot.
        tail if subject[at] != b':' && tail.iter().all(u8::is_ascii_alphabetic) => subject,
        tail => tail,
    })
}

/// FNV-1a, mixed once more because its top bits barely see the last byte.
#[inline]
fn slot_byte(segment: &[u8]) -> u64 {
    let step = |hash: u64, byte: &u8| (hash ^ u64::from(*byte)).wrapping_mul(0x100_0000_01b3);
    let hash = segment.iter().fold(0xcbf2_9ce4_8422_2325, step);
    (hash ^ (hash >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56
}

impl Keyer {
    pub(crate) fn random() -> Self {
        use std::hash::{BuildHasher, RandomState};
        // The standard library's keys come from the same source, and serve should the direct call fail.
        Self([0, 1].map(|index| getrandom::u64().unwrap_or_else(|_| RandomState::new().hash_one(index))))
    }

    pub(crate) fn from_seed(seed: u64) -> Self {
        Self([seed, !seed])
    }

    pub(crate) fn derived(secret: &ErasureSecret, purpose: &str) -> Self {
        let wide = secret.hash(purpose, &[]);
        Self([(wide >> 64) as u64, wide as u64])
    }

    fn hasher(&self) -> SipHasher13 {
        SipHasher13::new_with_keys(self.0[0], self.0[1])
    }

    #[inline]
    pub fn key(&self, subject: &Subject<'_>) -> PersonKey {
        self.key_of_text(subject.identity().as_bytes())
    }

    /// The key of the subject's [shared spelling](Subject::shared_spelling), if the act is a no and so counts there.
    #[inline]
    pub fn shared_key(&self, subject: &Subject<'_>, act: &Act<'_>) -> Option<PersonKey> {
        (act.kind != Kind::Given).then(|| subject.shared_spelling())?.map(|shared| self.key(&shared))
    }

    #[doc(hidden)]
    pub fn link_end(&self, name: &Subject<'_>) -> LinkEnd {
        LinkEnd::of(name, |name| self.key(name).into())
    }

    /// The key that the first release made, where that is another one.
    pub(crate) fn former_key(&self, subject: &Subject<'_>) -> Option<PersonKey> {
        (subject.as_str() != subject.identity()).then(|| self.key_of_text(subject.as_str().as_bytes()))
    }

    /// Which of 256 parts of a dataset has the rows of a person who is spelt this way. It is the same in every release.
    #[inline]
    pub fn part(subject: &Subject<'_>) -> u8 {
        slot_byte(last_segment(subject.as_str().as_bytes())) as u8
    }

    #[inline]
    pub(crate) fn key_of_text(&self, subject: &[u8]) -> PersonKey {
        let segment = last_segment(subject);
        let (high, low) = self.hasher().hash(subject).as_u64();
        let near = if segment.len() == subject.len() { high } else { self.hasher().hash(segment).as_u64().0 };
        PersonKey((slot_byte(segment) << 56) | (((near >> 40) | 1) << 32) | (high & 0xffff_ffff), low)
    }

    /// The no without its evidence, as an erasable log keeps it. Its id becomes a hash, by which repeats are still known.
    pub(crate) fn without_evidence<'a>(&self, act: &Act<'a>) -> Option<Act<'a>> {
        let hashed = |id: EventId<'a>| if id.is_from_producer() { EventId::of_hash(self.grant(id, None)) } else { id };
        act.under_another_name().map(|no| Act { event_id: no.event_id.map(hashed), ..no })
    }

    pub(crate) fn check(&self, bytes: &[u8]) -> u64 {
        self.hasher().hash(bytes).h2
    }

    /// What is kept of an erased grant, to know its retries by.
    pub(crate) fn grant(&self, id: EventId<'_>, purpose: Option<Name<'_>>) -> u64 {
        let mut hasher = self.hasher();
        hasher.write(id.to_string().as_bytes());
        hasher.write(&[0xff]);
        hasher.write(purpose.map(Name::folded).unwrap_or_default().as_bytes());
        hasher.finish128().h1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn slot(text: &str) -> u16 {
        Keyer::random().key(&Subject::new(text).unwrap()).slot(4)
    }

    #[test]
    fn slots_are_even_for_every_usual_kind_of_subject() {
        for pattern in
            ["#", "user_#@example.org", "http://example.org/u/#", "http://example.org/u/#/profile", "urn:x:#/"]
        {
            let mut counts = [0; 4];
            (0..4000).for_each(|id| counts[usize::from(slot(&pattern.replace('#', &id.to_string())))] += 1);
            assert!(counts.iter().all(|count| (850..1150).contains(count)), "{pattern}: {counts:?}");
        }
    }

    #[test]
    fn a_persons_partition_never_changes() {
        assert_eq!(
            ["1", "2", "10", "user_10@example.org", "http://data.example.com/user/10"].map(slot),
            [3, 2, 3, 0, 3]
        );
    }

    #[test]
    fn the_key_gives_the_same_slot_under_any_secret() {
        let subject = Subject::new("http://data.example.com/user/77").unwrap();
        assert_eq!(Keyer::random().key(&subject).slot(7), Keyer::random().key(&subject).slot(7));
    }
}
