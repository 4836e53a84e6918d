//! The table of (policy, version, purpose, source) combinations, so that an event stores one small number for them.

use std::{
    hash::{BuildHasher, Hasher},
    sync::OnceLock,
};

use assent_core::Name;
use hashbrown::{DefaultHashBuilder, HashMap, HashTable};
use parking_lot::Mutex;

use crate::{PurposeTag, varint};

/// Past these limits, names are stored with each event.
const CAPACITY: usize = 16_384;
const LONGEST: usize = 1024;

pub type Names<'a> = [Option<&'a str>; 4];
pub type Shape = [Option<Box<str>>; 4];
type Entry = (Box<Shape>, PurposeTag);

/// It only grows, so reading takes no lock. Ids start at 1.
pub struct Shapes {
    by_id: Box<[OnceLock<Entry>]>,
    by_names: Mutex<HashMap<Vec<u8>, u32>>,
}

/// A writer's own index of the ids that it has used, each with the hash of its names.
#[derive(Default)]
pub struct ShapeCache {
    known: HashTable<(u64, u32)>,
    hasher: DefaultHashBuilder,
    spelled: Vec<u8>,
}

impl Shapes {
    pub fn new(stored: &[Shape]) -> Self {
        let shapes = Self { by_id: (0..CAPACITY).map(|_| OnceLock::new()).collect(), by_names: Mutex::default() };
        for shape in stored {
            shapes.intern(shape.each_ref().map(Option::as_deref), &mut Vec::new());
        }
        shapes
    }

    #[inline]
    pub fn get(&self, id: u64) -> Option<Names<'_>> {
        self.entry(id).map(|(shape, _)| shape.each_ref().map(Option::as_deref))
    }

    #[inline]
    pub fn purpose(&self, id: u64) -> Option<PurposeTag> {
        self.entry(id).map(|(_, purpose)| *purpose)
    }

    #[inline]
    fn entry(&self, id: u64) -> Option<&Entry> {
        self.by_id.get(usize::try_from(id.checked_sub(1)?).ok()?)?.get()
    }

    pub fn to_vec(&self) -> Vec<Shape> {
        self.by_id.iter().map_while(OnceLock::get).map(|(shape, _)| Shape::clone(shape)).collect()
    }

    /// `spelled` is room to work in.
    fn intern(&self, names: Names<'_>, spelled: &mut Vec<u8>) -> Option<u32> {
        spelled.clear();
        spell(spelled, names);
        if spelled.len() > LONGEST {
            return None;
        }
        let mut by_names = self.by_names.lock();
        if let Some(&id) = by_names.get(spelled) {
            return Some(id);
        }
        let [_, _, purpose, _] = names;
        let entry = || (Box::new(names.map(|name| name.map(Box::from))), PurposeTag::of(purpose.map(Name::new)));
        self.by_id.get(by_names.len())?.get_or_init(entry);
        let id = by_names.len() as u32 + 1;
        by_names.insert(spelled.clone(), id);
        Some(id)
    }
}

/// How names are stored without an id.
pub fn spell(out: &mut Vec<u8>, names: Names<'_>) {
    names.into_iter().for_each(|name| varint::put_text(out, name));
}

impl ShapeCache {
    /// The id of these names, if this writer has used it.
    #[inline]
    pub fn known(&self, shapes: &Shapes, names: Names<'_>) -> Option<u32> {
        let hash = self.hash(names);
        self.known.find(hash, |&(own, id)| own == hash && shapes.get(id.into()) == Some(names)).map(|&(_, id)| id)
    }

    /// The id of these names, unless they are too long or the table is full.
    pub fn id(&mut self, shapes: &Shapes, names: Names<'_>) -> Option<u32> {
        self.known(shapes, names).or_else(|| {
            let (id, hash) = (shapes.intern(names, &mut self.spelled)?, self.hash(names));
            // Empty text gets the id of absent text, and must not get an entry each time.
            self.known.entry(hash, |&entry| entry == (hash, id), |&(hash, _)| hash).or_insert((hash, id));
            Some(id)
        })
    }

    #[inline]
    fn hash(&self, names: Names<'_>) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        for name in names {
            hasher.write(name.unwrap_or_default().as_bytes());
        }
        hasher.finish()
    }
}
