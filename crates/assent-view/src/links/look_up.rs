//! Follows one person's links, and fetches the events under the names that they lead to.

use std::{collections::BTreeMap, sync::Arc};

use assent_core::{
    Act, Kind, Policies, Position, Subject,
    links::{AsOf, Excess, Link, LinkEnd, LinkStore, LinkedHistory, NameKey, Reach},
};

use crate::{
    Keyer, PersonKey, PurposeTag, Reader, ViewError,
    pack::{self, Item},
    reader::{Acts, hold_position, unpack},
    shape::Shapes,
};

#[derive(Clone, Copy)]
pub struct LinkQuestion<'q> {
    pub as_of: AsOf,
    /// For their voids.
    pub policies: &'q Arc<Policies>,
    /// See [`LinkStore::other_spelling`].
    pub other_spelling: &'q dyn Fn(&Subject<'_>) -> Option<Subject<'static>>,
}

/// All that counts for a person who has links, apart from the view.
pub struct Linked {
    pub reach: Reach,
    /// Every key under which a further event could change it.
    pub keys: Vec<PersonKey>,
    items: BTreeMap<NameKey, Vec<u8>>,
    /// The hashes of erased grants under any of the names, as items.
    erased_grants: Vec<u8>,
    released: Vec<Position>,
    policies: Arc<Policies>,
    shapes: Arc<Shapes>,
    keyer: Keyer,
}

struct InView<'s, 'v> {
    /// It stays near the person's own keys, so that a sweep goes on reading in order.
    near: &'s mut Reader<'v>,
    far: Option<Reader<'v>>,
    own: &'s [LinkEnd],
    question: LinkQuestion<'s>,
    keys: Vec<PersonKey>,
    items: BTreeMap<NameKey, Vec<u8>>,
}

impl<'q> LinkQuestion<'q> {
    /// For a person whose names have no other spellings.
    pub fn new(as_of: AsOf, policies: &'q Arc<Policies>) -> Self {
        Self { as_of, policies, other_spelling: &|_| None }
    }
}

impl Reader<'_> {
    /// `None` where the person who has these names has no links.
    #[doc(hidden)]
    pub fn linked(&mut self, own: &[LinkEnd], question: LinkQuestion<'_>) -> Result<Option<Linked>, ViewError> {
        let view = self.view();
        let mut store = InView { near: self, far: None, own, question, keys: Vec::new(), items: BTreeMap::new() };
        let Some(reach) = Reach::find(&mut store, own, question.as_of)? else { return Ok(None) };
        reach.keys().try_for_each(|(key, needs_yeses)| store.events(key, needs_yeses).map(drop))?;
        let InView { mut keys, items, .. } = store;
        keys.sort_unstable();
        keys.dedup();

        let (mut released, mut erased_grants) = (Vec::new(), Vec::new());
        for items in items.values() {
            let mut has_hold = false;
            for item in pack::items(items, &view.shapes) {
                match item.ok_or_else(ViewError::unreadable_entry)? {
                    (Item::ErasedGrant(_), bytes) => erased_grants.extend_from_slice(bytes),
                    (Item::Act(act) | Item::Copy(act), _) => has_hold |= act.kind == Kind::Held,
                    _ => {}
                }
            }
            if has_hold {
                released.extend(self.standing_acts(items, &mut Acts::new())?);
            }
        }
        released.sort_unstable();
        let (policies, shapes) = (question.policies.clone(), view.shapes.clone());
        Ok(Some(Linked { reach, keys, items, erased_grants, released, policies, shapes, keyer: view.keyer }))
    }

    pub(super) fn erasures(&mut self, key: PersonKey) -> Result<Vec<Act<'static>>, ViewError> {
        let mut items = Vec::new();
        self.gather(&[key], &mut items)?;
        Ok(erasures_in(&items, &self.view().shapes))
    }
}

fn erasures_in(items: &[u8], shapes: &Shapes) -> Vec<Act<'static>> {
    let erasure = |(item, _)| match item {
        Item::Act(Act { kind: Kind::Erased, at, origin, .. }) => Some(Act::blanket(Kind::Erased, at, origin)),
        _ => None,
    };
    pack::items(items, shapes).flatten().filter_map(erasure).collect()
}

impl<'v> InView<'_, 'v> {
    fn reader(&mut self, key: NameKey) -> &mut Reader<'v> {
        self.keys.push(key.into());
        if self.own.iter().any(|own| own.key == key) {
            return self.near;
        }
        self.far.get_or_insert_with(|| self.near.sparing_cache())
    }

    fn events(&mut self, key: NameKey, needs_yeses: bool) -> Result<&[u8], ViewError> {
        if !self.items.contains_key(&key) {
            let (reader, mut items) = (self.reader(key), Vec::new());
            if !needs_yeses && !reader.view().may_have_no(key.into()) {
                return Ok(&[]);
            }
            reader.gather(&[key.into()], &mut items)?;
            self.items.insert(key, items);
        }
        Ok(&self.items[&key])
    }
}

impl LinkStore for InView<'_, '_> {
    type Error = ViewError;

    fn links(&mut self, shared: NameKey) -> Result<Result<Vec<Link>, Excess>, ViewError> {
        let (view, LinkQuestion { as_of, policies, .. }) = (self.near.view(), self.question);
        let is_present = as_of.known_at.is_none();
        if let Some(excess) = view.crowded.get(policies, shared).filter(|_| is_present) {
            return Ok(Err(excess));
        }
        let mut items = Vec::new();
        self.reader(shared).gather(&[PersonKey::from(shared).of_links()], &mut items)?;
        let links = Link::counting(view.unpack_links(&items)?, shared, as_of.known_at, policies);
        if let (Err(excess), true) = (&links, is_present) {
            view.crowded.note(policies, shared, *excess);
        }
        Ok(links)
    }

    fn erasures(&mut self, key: NameKey) -> Result<Vec<Act<'static>>, ViewError> {
        let view = self.near.view();
        Ok(erasures_in(self.events(key, false)?, &view.shapes))
    }

    fn other_spelling(&self, name: &Subject<'_>) -> Option<LinkEnd> {
        (self.question.other_spelling)(name).map(|other| self.near.view().keyer.link_end(&other))
    }
}

impl Linked {
    /// With `only`, it may lack the answers to other purposes.
    pub fn history(&self, only: Option<PurposeTag>) -> LinkedHistory<'_> {
        self.reach.history(&self.policies, |key| self.acts_under(key, only))
    }

    /// As they are stored, whether or not they count.
    pub(crate) fn acts_under(&self, key: NameKey, only: Option<PurposeTag>) -> Vec<Act<'_>> {
        let (mut acts, items) = (Acts::new(), self.items.get(&key).map_or(&[][..], Vec::as_slice));
        // The items were unpacked once when they were read, so this cannot fail.
        if unpack(items, &self.shapes, self.keyer, only, &mut acts).is_err()
            || unpack(&self.erased_grants, &self.shapes, self.keyer, None, &mut acts).is_err()
        {
            acts.clear();
        }
        acts.retain(|act| hold_position(act).is_none_or(|position| self.released.binary_search(&position).is_err()));
        acts.into_vec()
    }
}
