//! The table of (policy, version, purpose, source) combinations, so that an event stores one small number for them.

use std::sync::OnceLock;

use hashbrown::HashMap;
use parking_lot::Mutex;

use crate::varint;

/// Past these limits, names are stored with each event.
const CAPACITY: usize = 16_384;
const LONGEST: usize = 1024;

pub type Names<'a> = [Option<&'a str>; 4];
pub type Shape = [Option<Box<str>>; 4];

/// It only grows, so reading takes no lock. Ids start at 1.
pub struct Shapes {
    by_id: Box<[OnceLock<Box<Shape>>]>,
    by_names: Mutex<HashMap<Box<[u8]>, u32>>,
}

/// A writer's own copy of the ids that it has used.
#[derive(Default)]
pub struct ShapeCache {
    known: HashMap<Box<[u8]>, u32>,
    spelled: Vec<u8>,
}

impl Shapes {
    pub fn new(stored: &[Shape]) -> Self {
        let shapes = Self { by_id: (0..CAPACITY).map(|_| OnceLock::new()).collect(), by_names: Mutex::default() };
        let mut cache = ShapeCache::default();
        for shape in stored {
            cache.id(&shapes, shape.each_ref().map(Option::as_deref));
        }
        shapes
    }

    #[inline]
    pub fn get(&self, id: u64) -> Option<Names<'_>> {
        let shape = self.by_id.get(usize::try_from(id.checked_sub(1)?).ok()?)?.get()?;
        Some(shape.each_ref().map(Option::as_deref))
    }

    pub fn to_vec(&self) -> Vec<Shape> {
        self.by_id.iter().map_while(OnceLock::get).map(|shape| Shape::clone(shape)).collect()
    }

    fn intern(&self, spelled: &[u8], names: Names<'_>) -> Option<u32> {
        let mut by_names = self.by_names.lock();
        if let Some(&id) = by_names.get(spelled) {
            return Some(id);
        }
        self.by_id.get(by_names.len())?.get_or_init(|| Box::new(names.map(|name| name.map(Box::from))));
        let id = by_names.len() as u32 + 1;
        by_names.insert(spelled.into(), id);
        Some(id)
    }
}

impl ShapeCache {
    /// The id of these names, or else how they are stored without one.
    #[inline]
    pub fn id(&mut self, shapes: &Shapes, names: Names<'_>) -> (u32, &[u8]) {
        self.spelled.clear();
        for name in names {
            varint::put_text(&mut self.spelled, name);
        }
        if let Some(&id) = self.known.get(self.spelled.as_slice()) {
            return (id, &[]);
        }
        match (self.spelled.len() <= LONGEST).then(|| shapes.intern(&self.spelled, names)).flatten() {
            Some(id) => (*self.known.entry(self.spelled.as_slice().into()).or_insert(id), &[]),
            None => (0, &self.spelled),
        }
    }
}
