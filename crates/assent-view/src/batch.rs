//! Changes that are packed outside the view's lock, and then applied together.

use std::{ops::RangeFrom, sync::Arc};

use assent_core::{Act, LinkEvent, Origin, Subject, Timestamp};

use crate::{
    Keyer, Letter, LetterId, PersonKey,
    letter::Stored,
    links, pack,
    shape::{ShapeCache, Shapes},
};

/// Made by [`View::batch`](crate::View::batch), and good for that view only.
pub struct Batch {
    keyer: Keyer,
    is_erasable: bool,
    shapes: Arc<Shapes>,
    cache: ShapeCache,
    /// Each change's subject, and then its item.
    bytes: Vec<u8>,
    /// Each change's key, and where its subject and its item end.
    changes: Vec<(PersonKey, usize, usize)>,
    /// The latest time of any act that it has ever had.
    pub(crate) latest_act: Timestamp,
    pub(crate) has_links: bool,
    scratch: Vec<u8>,
}

/// How an act was filed.
pub struct Filed {
    pub key: PersonKey,
    /// A small number that only acts with the very same policy, version and purpose share. Not every act has one.
    pub shape: Option<usize>,
}

impl Batch {
    pub(crate) fn new(keyer: Keyer, is_erasable: bool, shapes: Arc<Shapes>) -> Self {
        Self {
            keyer,
            is_erasable,
            shapes,
            cache: ShapeCache::default(),
            bytes: Vec::new(),
            changes: Vec::new(),
            latest_act: Timestamp::MIN,
            has_links: false,
            scratch: Vec::new(),
        }
    }

    /// A no under a doubtful spelling is also filed under the key that [`Keyer::shared_key`] gives.
    #[inline]
    pub fn push(&mut self, subject: &Subject<'_>, act: &Act<'_>) -> Filed {
        if let Some(key) = self.keyer.shared_key(subject, act) {
            self.put_copy(key, act);
        }
        let key = self.keyer.key(subject);
        Filed { key, shape: self.put(key, subject.as_str(), act, false) }
    }

    /// Files a link event under both of its ends, and shows `each` every key for which it may change an answer.
    /// The origin is in the links topic.
    #[inline]
    pub fn push_link(&mut self, event: &LinkEvent<'_>, origin: Option<Origin>, mut each: impl FnMut(PersonKey)) {
        let mut shared_key = |name: &Subject<'_>| {
            let keys = [Some(self.keyer.key(name)), name.shared_spelling().map(|shared| self.keyer.key(&shared))];
            keys.into_iter().flatten().inspect(|key| each(*key)).last()
        };
        let (subject, identifier) = (shared_key(&event.subject), shared_key(&event.identifier));
        links::put_event(&mut self.scratch, event, origin);
        for key in subject.into_iter().chain(identifier.filter(|key| Some(*key) != subject)) {
            let start = self.bytes.len();
            pack::put_link(&mut self.bytes, &self.scratch);
            self.changes.push((key.of_links(), start, self.bytes.len()));
        }
        self.has_links = true;
    }

    /// A copy has no subject, so that an erasure of the person who made the no leaves no name behind.
    #[cold]
    pub(crate) fn put_copy(&mut self, key: PersonKey, act: &Act<'_>) {
        if let Some(no) = if self.is_erasable { self.keyer.without_evidence(act) } else { act.under_another_name() } {
            self.put(key, "", &no, true);
        }
    }

    #[inline(always)]
    pub(crate) fn put(&mut self, key: PersonKey, subject: &str, act: &Act<'_>, is_copy: bool) -> Option<usize> {
        self.latest_act = self.latest_act.max(act.latest());
        self.bytes.extend_from_slice(subject.as_bytes());
        let subject_end = self.bytes.len();
        let shape = pack::put_act(&mut self.bytes, act, subject, is_copy, &self.shapes, &mut self.cache);
        self.changes.push((key, subject_end, self.bytes.len()));
        shape
    }

    /// Files an item as it was stored.
    pub(crate) fn put_item(&mut self, key: PersonKey, subject: &[u8], item: &[u8]) {
        self.bytes.extend_from_slice(subject);
        let subject_end = self.bytes.len();
        self.bytes.extend_from_slice(item);
        self.changes.push((key, subject_end, self.bytes.len()));
    }

    /// Notes an unreadable record. Its holds are acts of their own.
    pub fn open_letter(&mut self, letter: &Letter) {
        self.open_letter_sharing(letter, &[]);
    }

    /// The same for a letter whose holds also count under the `shared` spellings of its people.
    pub fn open_letter_sharing(&mut self, letter: &Letter, shared: &[PersonKey]) {
        let (start, stored) = (self.bytes.len(), Stored { letter: letter.clone(), shared: shared.to_vec() });
        pack::put_letter(&mut self.bytes, &serde_json::to_vec(&stored).unwrap_or_default());
        self.changes.push((letter.id.key(), start, self.bytes.len()));
    }

    /// Closes a dead letter and ends its holds, whether it is noted before or after.
    pub fn resolve_letter(&mut self, id: LetterId) {
        let start = self.bytes.len();
        pack::put_resolved(&mut self.bytes);
        self.changes.push((id.key(), start, self.bytes.len()));
    }

    /// Each change's key, subject and item.
    pub(crate) fn changes(&self) -> impl Iterator<Item = (PersonKey, &[u8], &[u8])> {
        let mut start = 0;
        self.changes.iter().map(move |&(key, subject_end, end)| {
            (key, &self.bytes[std::mem::replace(&mut start, end)..subject_end], &self.bytes[subject_end..end])
        })
    }

    pub(crate) fn keys(&self, from: RangeFrom<usize>) -> impl Iterator<Item = PersonKey> {
        self.changes[from].iter().map(|&(key, ..)| key)
    }

    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
        self.changes.clear();
    }
}
