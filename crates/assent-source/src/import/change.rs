//! Applies the records of a topic, plain or from Debezium.

use assent_codec::{DecodeError, Decoder, Record, connect};
use assent_core::{Identifier, Timestamp};
use serde_json::Value;
use siphasher::sip128::SipHasher13;

use super::{
    Imported, RowId,
    imported::{How, Seen},
    mapping::Reading,
    table::{EMPTY, RELOADING, Reload},
    template::member,
};
use crate::{RowChange, SourceError, row_change};

pub struct RowRecord<'r> {
    pub key: Option<Record<'r>>,
    pub value: Option<Record<'r>>,
    pub timestamp: Timestamp,
    /// Tells it from every other record.
    pub place: String,
    /// Whether it was in the topic before the import began.
    pub is_old: bool,
}

impl Imported<'_> {
    pub fn apply_record(
        &mut self,
        decoder: &mut Decoder,
        record: RowRecord<'_>,
        now: Timestamp,
    ) -> Result<(), SourceError> {
        let change = row_change(decoder, &self.import.columns, record.key, record.value)?;
        let value = match record.value.map(|value| decoder.json(value)) {
            Some(Err(DecodeError::Unavailable(cause))) => return Err(SourceError::Unavailable(cause)),
            other => other.map(Result::ok),
        };
        let whole = value.as_ref().and_then(Option::as_ref).unwrap_or(&Value::Null);
        let fields = whole.get("payload").filter(|_| whole.get("schema").is_some()).unwrap_or(whole);
        // Debezium's transform that flattens the envelope can keep these two.
        let is_envelope = fields.get("source").is_some_and(Value::is_object)
            || fields.get("after").is_some()
            || fields.get("before").is_some();
        let operation = fields[if is_envelope { "op" } else { "__op" }].as_str();
        let committed =
            fields["source"]["ts_ms"].as_i64().or(fields["__source_ts_ms"].as_i64()).filter(|millis| *millis > 0);
        let how = match operation {
            _ if self.reload.is_some() => How::Snapshot,
            Some("c") => How::Insert,
            Some("u") => How::Update,
            None if record.is_old => How::Update,
            None => How::Insert,
            Some(_) => How::Snapshot,
        };
        let seen = Seen {
            at: committed.map_or(record.timestamp, Timestamp::from_millis).min(now),
            how,
            occasion: &record.place,
        };
        let is_deletion = value.is_none()
            || operation == Some("d")
            || fields.get("__deleted").is_some()
            || value == Some(Some(Value::Null));
        let key = record.key.and_then(|key| decoder.json(key).ok()).map(connect::payload).unwrap_or_default();
        match change {
            RowChange::Put { id, row } => {
                let mut reading = self.import.read(row.row(), seen.at);
                // With no key, the records about one person, policy and purpose are those of one row.
                let has_key = record.key.is_some_and(|key| !key.value.is_empty());
                let id = if has_key { row_id(&id) } else { reading.about.identity() };
                let is_lacking =
                    |column: &&Identifier| [&fields["after"], &key].iter().all(|own| member(own, column).is_none());
                let is_whole_yes = operation.is_some() && fields["after"].is_object() && reading.is_yes();
                if let Some(column) = self.import.columns.iter().filter(|_| is_whole_yes).find(is_lacking) {
                    reading = self.import.held(reading.about, &format!("its table has no column `{column}`"));
                } else if operation.is_none()
                    && reading.stated.is_none()
                    && !reading.is_yes()
                    && !self.import.makes_links()
                {
                    // Nothing tells it from the last no but that it is another record.
                    reading.digest ^= row_id(record.place.as_bytes()) as u64;
                }
                self.apply_change(id, reading, operation.is_some(), seen);
            }
            RowChange::Delete { id } if is_deletion => {
                let id = row_id(&id);
                match self.rows.get(&id) {
                    Some(known) if known.changed <= Some(seen.at) => self.delete(id, seen),
                    Some(known) => known.about.clone().iter().for_each(|about| self.end(id, about, seen)),
                    None => {
                        let before = self.import.read_object(&fields["before"], seen.at);
                        if before.is_yes() {
                            self.end(id, &before.about, seen);
                        }
                    }
                }
            }
            RowChange::Delete { id } => self.hold(row_id(&id), (&key, record.key), seen),
            RowChange::Nothing if !is_deletion && operation.is_none() => {
                self.hold(row_id(record.place.as_bytes()), (&key, None), seen)
            }
            RowChange::Nothing => {}
            RowChange::Clear => self.expect_reload(seen.at, now),
        }
        Ok(())
    }

    /// For a table that was truncated `at` that time, or a topic that was made anew: rows that do not come again are deleted.
    pub fn expect_reload(&mut self, at: Timestamp, now: Timestamp) {
        for (id, mut known) in self.rows.clone() {
            (known.truncated, known.changed) = (Some(at), None);
            self.set(id, Some(known));
        }
        self.note_outage(now);
    }

    /// `is_of_table` says that the record is a row's new state. Any other may be an event that is of no interest.
    fn apply_change(&mut self, id: RowId, reading: Reading, is_of_table: bool, seen: Seen<'_>) {
        let known = self.rows.get(&id);
        if known.is_some_and(|known| known.changed > Some(seen.at)) {
            return self.put_outdated(id, reading, seen);
        } else if is_of_table && reading.event.is_none() && known.is_some_and(|known| known.about.is_some()) {
            return self.delete(id, seen);
        }
        let (is_answer, before) = (reading.event.is_some(), known.and_then(|known| known.changed));
        self.put(id, reading, false, seen);
        // A snapshot's time is not that of a change.
        let changed = if is_answer && seen.how != How::Snapshot { Some(seen.at) } else { before };
        if let Some(mut known) = self.rows.get(&id).filter(|known| known.changed != changed).cloned() {
            known.changed = changed;
            self.set(id, Some(known));
        }
    }

    /// For a record that cannot be read: whomever its key's row was about is held, or else whomever the key names.
    fn hold(&mut self, id: RowId, (key, raw): (&Value, Option<Record<'_>>), seen: Seen<'_>) {
        let of_key = || {
            let mut about = self.import.read_object(key, seen.at).about;
            let plain = raw.filter(|_| !key.is_object()).and_then(|raw| str::from_utf8(raw.value).ok());
            about.subject = about.subject.or_else(|| key.as_str().or(plain).map(str::to_owned));
            about
        };
        let about = self.rows.get(&id).and_then(|known| known.about.clone()).unwrap_or_else(of_key);
        let reading = self.import.held(about, &format!("the record at {} cannot be read", seen.occasion));
        self.put(id, reading, false, seen);
    }

    /// Call it once at the start, and whenever the topic is read to its end. After a TRUNCATE it gives the cause of the
    /// outage, until the rows are back or count as deleted.
    pub fn settle_truncation(&mut self, is_start: bool, now: Timestamp) -> Result<(), &'static str> {
        if self.reload.is_none() && !is_start {
            return Ok(());
        }
        let missing: Vec<_> = self.rows.iter().filter_map(|(id, known)| Some((*id, known.truncated?))).collect();
        let reload = self.reload.get_or_insert(Reload { since: now, missing: missing.len(), is_likely: true });
        if missing.len() != std::mem::replace(&mut reload.missing, missing.len()) {
            reload.since = now;
        }
        if !missing.is_empty() && missing.len() == self.rows.len() && !self.import.settings.allow_empty {
            return Err(EMPTY);
        } else if !missing.is_empty() && now.since(reload.since) < self.import.settings.reload_time() {
            return Err(RELOADING);
        }
        missing.into_iter().for_each(|(id, at)| self.delete(id, Seen { at, how: How::Update, occasion: "truncated" }));
        self.reload = None;
        Ok(())
    }
}

fn row_id(key: &[u8]) -> u128 {
    SipHasher13::new().hash(key).as_u128()
}
