//! Fixed-size stand-ins for people's names.

use std::hash::{BuildHasher, Hash, Hasher, RandomState};

use assent_core::{EventId, Subject, links::NameKey};
use siphasher::{sip::SipHasher13, sip128};

/// 96 bits of a hash whose key is random, so that two people do not share one by chance or by design.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key([u32; 3]);

/// Those of a person's term and of their bare value.
pub(super) type Keys = [Option<Key>; 2];

#[derive(Clone, Copy)]
pub(super) struct Keyer(u64, u64);

impl Key {
    pub fn shard(self, shards: usize) -> usize {
        self.0[2] as usize % shards
    }

    /// One of so many buckets, by other bits than those of the shard.
    pub fn bucket(self, buckets: usize) -> usize {
        ((u64::from(self.0[0]) * buckets as u64) >> 32) as usize
    }

    pub fn spread(self) -> u64 {
        u64::from(self.0[0]) << 32 | u64::from(self.0[1])
    }
}

impl From<Key> for NameKey {
    fn from(key: Key) -> Self {
        key.0.into_iter().fold(0, |whole, part| whole << 32 | Self::from(part))
    }
}

impl From<NameKey> for Key {
    fn from(key: NameKey) -> Self {
        Self([64, 32, 0].map(|shift| (key >> shift) as u32))
    }
}

impl Keyer {
    pub fn random() -> Self {
        let secret = RandomState::new();
        Self(secret.hash_one(0), secret.hash_one(1))
    }

    #[inline]
    pub fn key(self, subject: &Subject<'_>) -> Key {
        let hash = sip128::SipHasher13::new_with_keys(self.0, self.1).hash(subject.identity().as_bytes());
        Key([hash.h1 as u32, (hash.h1 >> 32) as u32, hash.h2 as u32])
    }

    /// Much quicker than a key, and only for warnings. All subjects that share a spelling have the same.
    #[inline]
    pub fn mark(self, subject: &Subject<'_>) -> u64 {
        let shared = subject.shared_spelling();
        foldhash::quality::FixedState::with_seed(self.0)
            .hash_one(shared.as_ref().map_or(subject.identity(), Subject::identity))
    }

    pub fn id(self, id: EventId<'_>) -> u64 {
        let mut hasher = SipHasher13::new_with_keys(self.0, self.1);
        id.hash(&mut hasher);
        hasher.finish()
    }
}
