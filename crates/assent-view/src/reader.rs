//! Look-ups of the acts that decide for one person.

use std::sync::Arc;

use assent_core::{Act, Kind, Position, Timestamp, erased_until};
use smallvec::SmallVec;

use crate::{
    Input, Keyer, Letter, LetterId, Linked, PersonKey, PurposeTag, View, ViewError,
    cursor::Cursor,
    letter,
    pack::{Item, past_unrelated, take_item},
    purge::Parts,
    shape::Shapes,
    view::Layers,
};

/// Most people have so few that a look-up allocates nothing.
pub(crate) type Acts<'a> = SmallVec<[Act<'a>; 12]>;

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

impl<'v> Reader<'v> {
    pub(crate) fn new(view: &'v View, layers: Arc<Layers>) -> Self {
        Self { view, cursors: vec![Cursor::default(); layers.runs.len()], layers, items: Vec::new() }
    }

    /// For look-ups that lie anywhere in the view, where the cursors of a sweep must not follow them.
    pub(crate) fn sparing_cache(&self) -> Self {
        let cursors = vec![Cursor::sparing_cache(); self.cursors.len()];
        Self { view: self.view, layers: self.layers.clone(), cursors, items: Vec::new() }
    }

    pub fn view(&self) -> &'v View {
        self.view
    }

    /// Calls `visit` with the acts under all of a person's keys that name this purpose or none, in no order, and with
    /// whether the person has any acts at all. The rule needs more: see [`PurposeTag::with_every_no`].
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

    /// As [`with_acts`](Self::with_acts), or with what is `linked`, and with the noes under `other`: an address in one of the person's rows, or a
    /// shared spelling. `None` where there are no such noes.
    pub fn with_noes_under<R>(
        &mut self,
        other: PersonKey,
        (keys, linked): (&[PersonKey], Option<&Linked>),
        purpose: PurposeTag,
        visit: impl FnOnce(&[Act<'_>]) -> R,
    ) -> Result<Option<R>, ViewError> {
        if keys.contains(&other) || !self.view.may_have_no(other) {
            return Ok(None);
        }
        let mut items = Vec::new();
        self.sparing_cache().gather(&[other], &mut items)?;
        let mut acts = Acts::new();
        self.standing_acts(&items, &mut acts)?;
        // Under another name a no loses its source, by which a void may choose it.
        let noes: Vec<_> = self.view.policies().standing(&acts).iter().filter_map(Act::under_another_name).collect();
        if noes.is_empty() {
            return Ok(None);
        }
        match linked {
            Some(linked) => Ok(Some(visit(&[linked.history(Some(purpose)).acts, noes].concat()))),
            None => self.with_acts(keys, purpose, |own, _| Some(visit(&[own, &noes].concat()))),
        }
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
    pub(crate) fn standing_acts<'a>(&mut self, items: &'a [u8], acts: &mut Acts<'a>) -> Result<Vec<Position>, ViewError>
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

    /// The time of the person's latest erasure, or that of their holder's once it is purged, and how many acts were read to find it.
    pub(crate) fn erased_until(&mut self, key: PersonKey) -> Result<(Option<Timestamp>, usize), ViewError> {
        let mut items = Vec::new();
        self.gather(&[key], &mut items)?;
        let parts = Parts::of(&items, &self.view.shapes).ok_or_else(ViewError::unreadable_entry)?;
        Ok((erased_until(&parts.acts).max(parts.with_holder), parts.acts.len()))
    }

    pub(crate) fn gather(&mut self, keys: &[PersonKey], items: &mut Vec<u8>) -> Result<(), ViewError> {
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
pub(crate) fn hold_position(act: &Act<'_>) -> Option<Position> {
    act.origin.filter(|_| act.kind == Kind::Held).map(|origin| origin.position)
}

/// Fills `acts` with those among the items, without the retries of grants that have been purged.
/// Says whether it has passed over any because they are about another purpose than `only`.
#[inline]
pub(crate) fn unpack<'a>(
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
            Some(Item::Act(act) | Item::Copy(act)) => acts.push(act),
            Some(Item::ErasedGrant(hash)) => erased_grants.push(hash),
            Some(Item::ErasedWithHolder(_)) => {}
            Some(Item::Letter(_) | Item::Resolved | Item::Link(_)) | None => return Err(ViewError::unreadable_entry()),
        }
    }
    if !erased_grants.is_empty() {
        erased_grants.sort_unstable();
        let is_retry = |act: &Act, id| erased_grants.binary_search(&keyer.grant(id, act.purpose)).is_ok();
        acts.retain(|act| act.retry_id().is_none_or(|id| !is_retry(act, id)));
    }
    Ok(has_unrelated)
}
