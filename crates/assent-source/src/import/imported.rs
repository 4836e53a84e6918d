//! What each row said last, and so which events a new reading of it gives. It is pure: times are arguments.

use std::collections::{BTreeMap, BTreeSet};

use assent_codec::{Decoder, Record, encode};
use assent_core::{ConsentEvent, Status, Timestamp, Zone};
use serde::{Deserialize, Serialize};

use super::{
    Event, Grant, Import,
    event::Doubt,
    mapping::{About, Reading, hash},
    table::Reload,
};

/// For a topic, a hash of the record's key. For a table, one of whom and what the row is about.
pub type RowId = u128;

pub struct Imported<'i> {
    pub(super) import: &'i Import,
    pub(super) rows: BTreeMap<RowId, Known>,
    /// The rows that have a grant to be dated.
    waiting: BTreeSet<RowId>,
    /// Those whose yes needs no dating, and waits only for the row to be stored.
    sure: BTreeSet<RowId>,
    /// Those that are not stored as they are here.
    changed: BTreeSet<RowId>,
    events: Vec<Event>,
    pub(super) reload: Option<Reload>,
    /// What the ids of the withdrawals for deleted rows start with.
    deletion_ids: String,
}

/// Its JSON is the value of a record in the imports topic.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Known {
    identity: String,
    digest: u64,
    /// The time of its last event, and the time that the row stated then.
    at: Timestamp,
    stated: Option<Timestamp>,
    /// Since when the row has said yes, as far as is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    yes_since: Option<Timestamp>,
    /// Only for a row whose going would end something. So no name is kept of those who said no.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub about: Option<About>,
    /// A yes or a verified link that is not known to be in the log yet.
    #[serde(skip_serializing_if = "Option::is_none")]
    grant: Option<(String, Option<Doubt>)>,
    /// When the last change that a topic has shown of it was made.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub changed: Option<Timestamp>,
    /// Whether it has yet to come again since its table was truncated.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub truncated: Option<Timestamp>,
}

/// When and how a row was met.
#[derive(Clone, Copy)]
pub(super) struct Seen<'s> {
    pub at: Timestamp,
    pub how: How,
    /// It is the same when the row is met again after a crash, so that the event gets the same id.
    pub occasion: &'s str,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum How {
    /// With no word of when it came to be so.
    Snapshot,
    /// In a table that was last read whole at this time.
    Again(Timestamp),
    Insert,
    Update,
}

impl<'i> Imported<'i> {
    pub fn new(import: &'i Import) -> Self {
        let (rows, waiting, sure, changed, events, reload) = Default::default();
        Self { import, rows, waiting, sure, changed, events, reload, deletion_ids: import.label() + ":deleted:" }
    }

    pub fn rows(&self) -> usize {
        self.rows.len()
    }

    /// Takes back what [`take_changes`](Self::take_changes) gave. `false` where it cannot be read.
    pub fn load(&mut self, id: RowId, stored: Option<&[u8]>) -> bool {
        let Ok(known) = stored.map(serde_json::from_slice::<Known>).transpose() else { return false };
        self.set(id, known);
        self.changed.remove(&id)
    }

    /// For a log that may lack the events so far: each row gives its event again.
    pub fn forget_answers(&mut self) {
        self.rows.values_mut().for_each(|known| (known.digest, known.stated) = (0, None));
    }

    /// They must be in the log before the changes are stored.
    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    /// Up to `most` rows with their new values.
    pub fn take_changes(&mut self, most: usize) -> Vec<(RowId, Option<Vec<u8>>)> {
        let ids = std::iter::from_fn(|| self.changed.pop_first()).take(most);
        ids.map(|id| (id, self.rows.get(&id).and_then(|known| serde_json::to_vec(known).ok()))).collect()
    }

    pub fn has_grants(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Whether there are yeses to be written. Store their rows first: a yes that no stored row knows of could never be withdrawn.
    pub fn has_yeses(&self) -> bool {
        self.has_grants() || !self.sure.is_empty()
    }

    /// Makes events of the yeses that need no dating.
    pub fn release_sure_yeses(&mut self) {
        std::mem::take(&mut self.sure).into_iter().for_each(|id| self.release(id));
    }

    fn release(&mut self, id: RowId) {
        let sure = self.rows.get_mut(&id).and_then(|known| known.grant.take_if(|(_, doubt)| doubt.is_none()));
        let Some((json, _)) = sure else { return };
        let (mut decoder, record) = (Decoder::new(Zone::Utc, None), Record::new(json.as_bytes()));
        self.events.extend(match self.import.makes_links() {
            true => decoder.link(record).ok().map(|link| Event::Link(link.into_owned())),
            false => decoder.consent(record).ok().map(|yes| Event::Consent(yes.into_owned())),
        });
        self.changed.insert(id);
    }

    /// Makes events of up to `most` of the grants that wait, each as `date` gives it back.
    pub fn date_grants<E>(
        &mut self,
        most: usize,
        mut date: impl FnMut(Grant<'_>) -> Result<Option<ConsentEvent<'static>>, E>,
    ) -> Result<(), E> {
        let mut decoder = Decoder::new(Zone::Utc, None);
        for id in std::iter::from_fn(|| self.waiting.pop_first()).take(most) {
            let Some((known, (json, Some(doubt)))) =
                self.rows.get_mut(&id).and_then(|known| known.grant.take().map(|grant| (known, grant)))
            else {
                continue;
            };
            let Ok(event) = decoder.consent(Record::new(json.as_bytes())) else { continue };
            let dated = date(Grant { event: event.into_owned(), doubt, deletion_ids: &self.deletion_ids })?;
            known.yes_since = Some(dated.as_ref().map_or(doubt.after, |event| event.registered_on));
            self.events.extend(dated.map(Event::Consent));
            self.changed.insert(id);
        }
        Ok(())
    }

    pub(super) fn set(&mut self, id: RowId, known: Option<Known>) {
        self.waiting.remove(&id);
        match known.as_ref().and_then(|known| known.grant.as_ref()) {
            Some((_, Some(_))) => self.waiting.insert(id),
            Some((_, None)) => self.sure.insert(id),
            None => self.sure.remove(&id),
        };
        match known {
            Some(known) => self.rows.insert(id, known),
            None => self.rows.remove(&id),
        };
        self.changed.insert(id);
    }

    pub(super) fn delete(&mut self, id: RowId, seen: Seen<'_>) {
        // A yes that ends before it is written still belongs in the log, beside its ending.
        self.release(id);
        let Some(known) = self.rows.get(&id) else { return };
        if let Some(about) = known.about.clone() {
            self.end(id, &about, Seen { at: seen.at.max(known.at), ..seen });
        }
        self.set(id, None);
    }

    /// Writes what follows from the going of a row that was `about` this.
    pub(super) fn end(&mut self, id: RowId, about: &About, seen: Seen<'_>) {
        let event_id = self.event_id(&self.deletion_ids, id, seen);
        self.events.extend(about.ending(seen.at, self.import.label()).map(|event| with_id(event, event_id)));
    }

    /// For a record that is older than what is known of its row: a no still counts, from its own time.
    pub(super) fn put_outdated(&mut self, id: RowId, reading: Reading, seen: Seen<'_>) {
        let event_id = self.event_id(&self.own_ids(), id, seen);
        let no = reading.event.filter(|event| !event.is_yes() && !matches!(event, Event::Link(_)));
        self.events.extend(no.map(|no| with_id(no, event_id)));
    }

    fn own_ids(&self) -> String {
        self.import.label() + ":"
    }

    /// `has_yes` says that a no is only the strongest of several rows, of which another says yes.
    pub(super) fn put(&mut self, id: RowId, reading: Reading, has_yes: bool, seen: Seen<'_>) {
        let Reading { about, event, stated, digest } = reading;
        let identity = format!("{:x}", about.identity());
        if self.rows.get(&id).is_some_and(|known| known.identity != identity) {
            self.delete(id, seen);
        }
        let (before, event_id) = (self.rows.get(&id), self.event_id(&self.own_ids(), id, seen));
        let Some(event) = event.filter(|_| before.is_none_or(|known| known.digest != digest)) else {
            if let Some(known) = before.filter(|known| known.truncated.is_some()) {
                self.set(id, Some(Known { truncated: None, ..known.clone() }));
            }
            return;
        };
        let mut known = Known { identity, digest, at: seen.at, stated, about: Some(about), ..Known::default() };
        match with_id(event, event_id) {
            Event::Consent(yes) if yes.status == Status::Given => {
                let doubt = if self.import.settings.time_is_consent { None } else { doubt(before, seen.how) };
                (known.at, known.yes_since) =
                    (yes.registered_on, Some(doubt.map_or(yes.registered_on, |doubt| doubt.after)));
                known.grant = Some((text(encode::consent_json(&yes)), doubt));
            }
            Event::Consent(mut no) => {
                // The row's time may not have moved with its answer.
                let was_no = |before: &Known| before.about.is_none() && before.yes_since.is_none();
                let has_not_moved = |before: &Known| stated <= before.stated || stated < Some(before.at);
                if let Some(before) =
                    before.filter(|before| before.digest != 0 && !was_no(before) && has_not_moved(before))
                {
                    no.registered_on = seen.at.max(before.at);
                }
                (known.at, known.about, known.yes_since) = (no.registered_on, None, has_yes.then(Timestamp::default));
                self.events.push(Event::Consent(no));
            }
            Event::Link(mut link) => {
                // An old row that is back must be later than the UNLINK of its going.
                if seen.how != How::Snapshot {
                    link.registered_on = seen.at;
                }
                known.at = link.registered_on;
                match link.is_verified_link() {
                    true => known.grant = Some((text(encode::link_json(&link)), None)),
                    false => self.events.push(Event::Link(link)),
                }
            }
            unreadable => {
                known.yes_since = before.map_or(Some(Timestamp::default()), |before| before.yes_since);
                self.events.push(unreadable);
            }
        }
        self.release(id);
        self.set(id, Some(known));
    }

    fn event_id(&self, start: &str, id: RowId, seen: Seen<'_>) -> String {
        let before = self.rows.get(&id).filter(|_| seen.how != How::Snapshot).map(|known| known.at.to_string());
        format!("{start}{:016x}", hash(&[Some(&id.to_string()), Some(seen.occasion), before.as_deref()]) as u64)
    }
}

/// `None` for a yes that was surely given at its time.
fn doubt(before: Option<&Known>, how: How) -> Option<Doubt> {
    let after = |after| Some(Doubt { after, follows_deletions: false });
    match (before, how) {
        (Some(Known { yes_since: Some(since), .. }), _) => after(*since),
        (_, How::Snapshot) | (None, How::Update) => Some(Doubt::default()),
        (None, How::Again(_)) => Some(Doubt { follows_deletions: true, ..Doubt::default() }),
        (Some(no), How::Again(last_read)) => after(last_read.max(no.at)),
        (_, How::Insert | How::Update) => None,
    }
}

fn text(json: Vec<u8>) -> String {
    String::from_utf8_lossy(&json).into_owned()
}

fn with_id(mut event: Event, id: String) -> Event {
    if let Event::Consent(consent) = &mut event {
        consent.event_id.get_or_insert(id.into());
    }
    event
}
