//! One record of the index: a range of offsets, and a Bloom filter of what is in it. Its bytes are part of the topics' format.

use std::ops::Range;

use assent_core::{Subject, Timestamp};
use assent_kafka::TopicId;
use siphasher::sip::SipHasher13;

const VERSION: u8 = 1;
/// With these, a filter errs about once in 2,000 times.
const BITS_PER_ENTRY: usize = 16;
const PROBES: u64 = 8;

/// The hash of something that a record can be found by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Entry(u64);

pub(crate) struct Segment {
    pub topic_id: TopicId,
    pub offsets: Range<i64>,
    /// When the first segment of this pass over the partition was read.
    pub pass_began: Timestamp,
    pub bits: Vec<u8>,
}

impl Entry {
    /// Every tombstone has it.
    pub const TOMBSTONE: Self = Self(u64::MAX / 3);

    /// A bare id and the IRI that ends in it have the same one.
    pub fn of_name(name: &Subject<'_>) -> Self {
        let spelling = name.spelling_for_noes();
        Self::of_bytes(
            spelling
                .rsplit(['/', '#'])
                .find(|part| !part.is_empty())
                .filter(|part| !part.bytes().all(|byte| byte.is_ascii_alphabetic()))
                .unwrap_or(&spelling)
                .as_bytes(),
        )
    }

    pub fn of_bytes(bytes: &[u8]) -> Self {
        Self(SipHasher13::new().hash(bytes))
    }

    fn places(self, bytes: usize) -> impl Iterator<Item = (usize, u8)> {
        let step = self.0.rotate_left(32) | 1;
        (0..PROBES).map(move |probe| {
            let bit = (u128::from(self.0.wrapping_add(probe.wrapping_mul(step))) * (bytes as u128 * 8)) >> 64;
            (bit as usize / 8, 1 << (bit % 8))
        })
    }
}

impl Segment {
    pub fn new(topic_id: TopicId, offsets: Range<i64>, pass_began: Timestamp, entries: &[Entry]) -> Self {
        let mut bits = vec![0; entries.len() * BITS_PER_ENTRY / 8 + 8];
        for entry in entries {
            entry.places(bits.len()).for_each(|(byte, bit)| bits[byte] |= bit);
        }
        Self { topic_id, offsets, pass_began, bits }
    }

    pub fn may_have(&self, entry: Entry) -> bool {
        entry.places(self.bits.len()).all(|(byte, bit)| self.bits.get(byte).is_none_or(|own| own & bit != 0))
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.bits.len()
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let numbers = [self.offsets.start, self.offsets.end, self.pass_began.millis()].map(i64::to_be_bytes);
        [&[VERSION][..], &self.topic_id.to_be_bytes(), numbers.as_flattened(), &self.bits].concat()
    }

    /// `None` for one of another version.
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let (topic_id, rest) = bytes.strip_prefix(&[VERSION])?.split_first_chunk()?;
        let (numbers, bits) = rest.split_at_checked(24)?;
        let [start, end, began] = <[_; 3]>::try_from(numbers.as_chunks().0).ok()?.map(i64::from_be_bytes);
        let (topic_id, pass_began) = (TopicId::from_be_bytes(*topic_id), Timestamp::from_millis(began));
        Some(Self { topic_id, offsets: start..end, pass_began, bits: bits.to_vec() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(name: impl ToString) -> Entry {
        Entry::of_name(&Subject::new(name.to_string()).unwrap())
    }

    #[test]
    fn a_filter_has_all_that_went_in_and_little_else() {
        let entries: Vec<_> = (0..10_000).map(entry).collect();
        let segment = Segment::read(&Segment::new(7, 3..9, Timestamp::from_millis(5), &entries).to_bytes()).unwrap();
        assert_eq!((segment.topic_id, segment.offsets.clone(), segment.pass_began.millis()), (7, 3..9, 5));
        assert!(entries.iter().all(|own| segment.may_have(*own)));
        assert!((10_000..110_000).filter(|number| segment.may_have(entry(number))).count() < 200);
    }

    #[test]
    fn spellings_that_share_their_noes_share_an_entry() {
        assert_eq!([entry("10.0"), entry("http://data.example.com/user/10")], [entry(10); 2]);
        assert_ne!(entry("http://example.org/1#me"), entry("http://example.org/2#me"));
    }
}
