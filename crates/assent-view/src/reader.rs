//! Look-ups of one person's history.

use std::{cmp::Reverse, collections::HashSet, sync::Arc};

use assent_core::{Act, Erasure, Kind, Position, Subject, Timestamp, erased_until};
use smallvec::SmallVec;

use crate::{
    Input, Keyer, Letter, LetterId, PersonKey, PurposeTag, View, ViewError,
    cursor::Cursor,
    letter,
    pack::{Item, past_unrelated, take_item},
    scan::Scan,
    shape::Shapes,
    view::Layers,
};

/// Most people have so few that a look-up allocates nothing.
type Acts<'a> = SmallVec<[Act<'a>; 12]>;

/// Every look-up sees all that was applied before it. Look-ups in key order are much the cheapest.
///
/// A reader keeps superseded runs on the disk, so it should not be kept idle.
pub struct Reader<'v> {
    view: &'v View,
    layers: Arc<Layers>,
    /// One for each run.
    cursors: Vec<Cursor>,
    items: Vec<u8>,
}

/// A person's history, apart from the view.
pub struct History {
    items: Vec<u8>,
    shapes: Arc<Shapes>,
    keyer: Keyer,
    released: HashSet<Position>,
}

impl<'v> Reader<'v> {
    pub(crate) fn new(view: &'v View, layers: Arc<Layers>) -> Self {
        Self { view, cursors: vec![Cursor::default(); layers.runs.len()], layers, items: Vec::new() }
    }

    /// Calls `visit` with the acts under all of a person's keys that the rule needs for this purpose, in no order,
    /// and with whether the person has any acts at all.
    #[inline]
    pub fn with_acts<R>(
        &mut self,
        keys: &[PersonKey],
        purpose: PurposeTag,
        visit: impl FnOnce(&[Act<'_>], bool) -> R,
    ) -> Result<R, ViewError> {
        let mut items = std::mem::take(&mut self.items);
        self.gather(keys, &mut items)?;
        self.visit(items, purpose, visit)
    }

    /// The same with only the acts of the last moments, which need no disk. No other act is later than the time given.
    pub fn with_recent_acts<R>(
        &mut self,
        keys: &[PersonKey],
        purpose: PurposeTag,
        visit: impl FnOnce(&[Act<'_>], Timestamp) -> R,
    ) -> Result<R, ViewError> {
        let (mut items, state) = (std::mem::take(&mut self.items), self.view.state.read());
        items.clear();
        state.buffer.gather(keys, &mut items);
        let latest_other = state.latest_in_layers;
        drop(state);
        self.visit(items, purpose, |acts, _| visit(acts, latest_other))
    }

    /// Brings what the runs have of a person into memory, for a look-up that will come soon.
    pub fn warm(&mut self, keys: &[PersonKey]) -> Result<(), ViewError> {
        let mut items = std::mem::take(&mut self.items);
        self.gather(keys, &mut items)?;
        self.items = items;
        Ok(())
    }

    #[inline]
    fn visit<R>(
        &mut self,
        items: Vec<u8>,
        purpose: PurposeTag,
        visit: impl FnOnce(&[Act<'_>], bool) -> R,
    ) -> Result<R, ViewError> {
        let mut acts = Acts::new();
        let has_unrelated = unpack(&items, &self.view.shapes, self.view.keyer, Some(purpose), &mut acts)?;
        self.drop_ended_holds(&mut acts)?;
        let result = visit(&acts, has_unrelated || !acts.is_empty());
        drop(acts);
        self.items = items;
        Ok(result)
    }

    /// Fills `acts`, without the holds that have ended, and gives the positions of those.
    fn standing_acts<'a>(&mut self, items: &'a [u8], acts: &mut Acts<'a>) -> Result<Vec<Position>, ViewError>
    where
        'v: 'a,
    {
        unpack(items, &self.view.shapes, self.view.keyer, None, acts)?;
        self.drop_ended_holds(acts)
    }

    #[inline]
    fn drop_ended_holds(&mut self, acts: &mut Acts<'_>) -> Result<Vec<Position>, ViewError> {
        let mut holds: Vec<_> = acts.iter().filter_map(hold_position).collect();
        holds.sort_unstable();
        let (mut released, mut noted) = (Vec::new(), Vec::new());
        for position in holds {
            self.gather(&[LetterId { input: Input::Consents, position }.key()], &mut noted)?;
            if letter::parts(&noted, &self.view.shapes)?.1 {
                released.push(position);
            }
        }
        if !released.is_empty() {
            acts.retain(|act| hold_position(act).is_none_or(|position| released.binary_search(&position).is_err()));
        }
        Ok(released)
    }

    pub(crate) fn letter(&mut self, id: LetterId) -> Result<Option<Letter>, ViewError> {
        let mut items = Vec::new();
        self.gather(&[id.key()], &mut items)?;
        letter::parts(&items, &self.view.shapes)?.0.map(letter::read).transpose()
    }

    /// The time of the person's latest erasure, and how many acts were read to find it.
    pub(crate) fn erased_until(&mut self, key: PersonKey) -> Result<(Option<Timestamp>, usize), ViewError> {
        let mut items = Vec::new();
        self.gather(&[key], &mut items)?;
        let mut acts = Acts::new();
        unpack(&items, &self.view.shapes, self.view.keyer, None, &mut acts)?;
        Ok((erased_until(&acts), acts.len()))
    }

    fn gather(&mut self, keys: &[PersonKey], items: &mut Vec<u8>) -> Result<(), ViewError> {
        items.clear();
        // The buffer and the layers must be of one moment, or an event on its way between them could be missed.
        let state = self.view.state.read();
        let newer = (!Arc::ptr_eq(&state.layers, &self.layers)).then(|| state.layers.clone());
        state.buffer.gather(keys, items);
        // Letting go of the old layers may delete files, for which nobody else must wait.
        drop(state);
        if let Some(layers) = newer {
            (self.cursors, self.layers) = (vec![Cursor::default(); layers.runs.len()], layers);
        }
        if let Some(sealed) = &self.layers.sealed {
            sealed.buffer.gather(keys, items);
        }
        // The two spellings are neighbours, and the wrong order would send a sweep back to the block before.
        let ascending = if let [one, other] = *keys { &[one.min(other), one.max(other)] } else { keys };
        for (run, cursor) in self.layers.runs.iter().zip(&mut self.cursors) {
            for &key in ascending {
                cursor.read(run, &self.view.cache, key, items)?;
            }
        }
        Ok(())
    }
}

#[inline]
fn hold_position(act: &Act<'_>) -> Option<Position> {
    act.origin.filter(|_| act.kind == Kind::Held).map(|origin| origin.position)
}

/// Fills `acts` with those among the items, without the retries of grants that have been purged.
/// Says whether it has passed over any because they are about another purpose than `only`.
#[inline]
fn unpack<'a>(
    mut items: &'a [u8],
    shapes: &'a Shapes,
    keyer: Keyer,
    only: Option<PurposeTag>,
    acts: &mut Acts<'a>,
) -> Result<bool, ViewError> {
    let (mut erased_grants, mut has_unrelated) = (Vec::new(), false);
    while !items.is_empty() {
        if let Some(rest) = only.and_then(|purpose| past_unrelated(items, shapes, purpose)) {
            (items, has_unrelated) = (rest, true);
            continue;
        }
        match take_item(&mut items, shapes) {
            Some(Item::Act(act)) => acts.push(act),
            Some(Item::ErasedGrant(hash)) => erased_grants.push(hash),
            Some(Item::Letter(_) | Item::Resolved) | None => return Err(ViewError::unreadable_entry()),
        }
    }
    if !erased_grants.is_empty() {
        erased_grants.sort_unstable();
        let is_retry = |act: &Act, id| erased_grants.binary_search(&keyer.grant(id, act.purpose)).is_ok();
        acts.retain(|act| act.kind != Kind::Given || act.event_id.is_none_or(|id| !is_retry(act, id)));
    }
    Ok(has_unrelated)
}

/// Oldest first, and without what an erasure covers, whether or not that has left the disk yet.
fn for_showing(acts: Acts<'_>) -> Vec<Act<'_>> {
    let mut acts = acts.into_vec();
    if let Some(erasure) = Erasure::of(&acts) {
        let erasures = acts.iter().filter(|act| act.kind == Kind::Erased);
        let latest = erasures.max_by_key(|act| (act.at, Reverse(act.origin))).copied();
        acts.retain(|act| !erasure.covers(act));
        acts.extend(latest);
    }
    acts.sort_by_key(|act| (act.at, act.kind, act.origin, act.purpose.map(|name| name.as_str()), act.event_id));
    acts
}

impl History {
    /// Oldest first. Of erased events only the erasure is left, and holds that have ended are gone.
    pub fn acts(&self) -> Vec<Act<'_>> {
        let mut acts = Acts::new();
        // The items were unpacked once when they were read, so this cannot fail.
        if unpack(&self.items, &self.shapes, self.keyer, None, &mut acts).is_err() {
            acts.clear();
        }
        acts.retain(|act| hold_position(act).is_none_or(|position| !self.released.contains(&position)));
        for_showing(acts)
    }
}

impl View {
    /// The history of the person who has these spellings.
    pub fn history(&self, spellings: &[Subject<'_>]) -> Result<History, ViewError> {
        let mut keys: Vec<_> = spellings.iter().map(|subject| self.keyer.key(subject)).collect();
        keys.sort_unstable();
        keys.dedup();
        let (mut reader, mut items) = (self.reader(), Vec::new());
        reader.gather(&keys, &mut items)?;
        let released = reader.standing_acts(&items, &mut Acts::new())?.into_iter().collect();
        Ok(History { items, shapes: self.shapes.clone(), keyer: self.keyer, released })
    }

    /// Visits each spelling with its acts, as [`History::acts`] gives them, in no order that means anything.
    /// People who were erased, and have said no yes since, are passed over.
    pub fn for_each_person(&self, mut each: impl FnMut(&Subject<'_>, &[Act<'_>])) -> Result<(), ViewError> {
        let (buffers, runs) = self.snapshot(Arc::clone);
        let (mut scan, mut reader) = (Scan::new(&buffers, &runs)?, self.reader());
        while let Some((_, entry)) = scan.next()? {
            let subject = std::str::from_utf8(entry.subject).map_err(|_| ViewError::unreadable_entry())?;
            if let Some(subject) = Subject::new(subject) {
                let mut acts = Acts::new();
                reader.standing_acts(entry.items, &mut acts)?;
                let acts = for_showing(acts);
                if erased_until(&acts).is_none() || acts.iter().any(|act| act.kind == Kind::Given) {
                    each(&subject, &acts);
                }
            }
        }
        Ok(())
    }
}
