//! Applies the records of a topic, plain or from Debezium.

use assent_codec::{DecodeError, Decoder, Record};
use assent_core::Timestamp;
use serde_json::Value;
use siphasher::sip128::SipHasher13;

use super::{
    Imported,
    imported::{How, Seen},
    table::{EMPTY, RELOADING, Reload},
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
        match change {
            RowChange::Put { id, row } => self.put(row_id(&id), self.import.read(row.row(), seen.at), false, seen),
            RowChange::Delete { id } if is_deletion => self.delete(row_id(&id), seen),
            RowChange::Delete { id } => self.hold(row_id(&id), seen),
            RowChange::Nothing if !is_deletion && operation.is_none() => {
                self.hold(row_id(record.place.as_bytes()), seen)
            }
            RowChange::Nothing => {}
            RowChange::Clear => {
                for (id, mut known) in self.rows.clone() {
                    known.truncated = Some(seen.at);
                    self.set(id, Some(known));
                }
                self.note_outage(now);
            }
        }
        Ok(())
    }

    /// For a record that cannot be read: whomever its key's row was about is held.
    fn hold(&mut self, id: u128, seen: Seen<'_>) {
        let about = self.rows.get(&id).and_then(|known| known.about.clone()).unwrap_or_default();
        let fields =
            serde_json::to_value(&about).ok().and_then(|fields| fields.as_object().cloned()).unwrap_or_default();
        let reading = self.import.unreadable(about, fields, &format!("the record at {} cannot be read", seen.occasion));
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
