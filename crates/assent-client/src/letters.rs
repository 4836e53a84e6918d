//! Dead letters, and the records that close them. The outcome goes into the log, so every rebuild agrees.

use std::collections::BTreeSet;

use assent_codec::{DecodeError, Decoder, Record, encode};
use assent_core::{ConsentEvent, LinkEvent, Position, Status, Subject, Timestamp};

use crate::{
    BulkSender, Client, InputTopic, LetterId,
    producer::{Batch, Outgoing},
};
use assent_kafka::{
    Message, StreamError,
    wire::{self, dead_letter},
};

/// It has no `Debug`, since its bytes may be personal data.
#[derive(Clone)]
#[non_exhaustive]
pub struct DeadLetter {
    pub id: LetterId,
    /// The original record's timestamp.
    pub timestamp: Timestamp,
    pub cause: String,
    /// Whether the record named somebody, who is now held.
    pub holds: bool,
    pub key: Option<Vec<u8>>,
    pub value: Vec<u8>,
    pub truncated: bool,
    schema_header: Option<Vec<u8>>,
}

impl Client {
    /// Calls `each` with every open dead letter, oldest first. An error from it ends the reading.
    pub fn dead_letters<E: From<StreamError>>(
        &self,
        mut each: impl FnMut(DeadLetter) -> Result<(), E>,
    ) -> Result<(), E> {
        self.read_current(&self.connection.dead_letters_topic(), |message| {
            DeadLetter::read(message).map_or(Ok(()), &mut each)
        })
    }

    /// Puts `events` in the place of an unreadable consent or link record, which ends its hold.
    ///
    /// None of them counts later than that record did, so a corrected yes cannot outvote a withdrawal made since.
    pub fn correct(&self, letter: &DeadLetter, events: &[ConsentEvent<'_>]) -> Result<Position, StreamError> {
        let mut batch = self.batch(InputTopic::Consents, events.len())?;
        push_correction(&mut batch, letter, events)?;
        batch.wait()?.1.pop().ok_or_else(needs_event)
    }

    /// The same for any number of records, on a producer of its own.
    pub fn correct_all(&self, corrections: &[(DeadLetter, Vec<ConsentEvent<'_>>)]) -> Result<(), StreamError> {
        let BulkSender(mut batch) = self.bulk_to(InputTopic::Consents)?;
        corrections.iter().try_for_each(|(letter, events)| push_correction(&mut batch, letter, events))?;
        batch.wait().map(drop)
    }

    /// The same with link events, for unreadable link records.
    pub fn correct_links(&self, corrections: &[(DeadLetter, Vec<LinkEvent<'_>>)]) -> Result<(), StreamError> {
        let BulkSender(mut batch) = self.bulk_to(InputTopic::Links)?;
        for (letter, events) in corrections {
            if letter.id.topic() != InputTopic::Links {
                return Err(StreamError::Refused(format!("{} is not a link event", letter.id)));
            }
            let records = events.iter().map(|event| {
                let mut sent = event.clone();
                sent.registered_on = event.registered_on.min(letter.timestamp);
                (event.subject.as_str(), encode::link_json(&sent))
            });
            push_closing(&mut batch, (letter.id.place(), letter.id.place().partition), records)?;
        }
        batch.wait().map(drop)
    }

    /// Declares that the records meant nothing, which ends their holds.
    pub fn dismiss(&self, letters: &[LetterId]) -> Result<(), StreamError> {
        for input in InputTopic::ALL.into_iter().filter(|input| letters.iter().any(|id| id.topic() == *input)) {
            let mut batch = self.batch(input, 0)?;
            for position in letters.iter().filter(|id| id.topic() == input).map(|id| id.place()) {
                // The value is not null, which would read as a withdrawal.
                let value = format!(r#"{{"dismisses":"{position}"}}"#);
                let (partition, header) = (Some(position.partition), Some((wire::DISMISSES, &*position.to_string())));
                batch.push(Outgoing { key: None, value: value.as_bytes(), partition, header })?;
            }
            batch.wait()?;
        }
        Ok(())
    }
}

fn push_correction(batch: &mut Batch, letter: &DeadLetter, events: &[ConsentEvent<'_>]) -> Result<(), StreamError> {
    let partition = match letter.id.topic() {
        InputTopic::Consents => letter.id.position.partition,
        InputTopic::Links => 0,
        _ => {
            return Err(StreamError::Refused(format!(
                "{} is not a consent event: send the right record anew, and dismiss this one",
                letter.id
            )));
        }
    };
    let records = events.iter().map(|event| {
        let sent = ConsentEvent { registered_on: event.registered_on.min(letter.timestamp), ..event.clone() };
        (event.subject.as_str(), encode::consent_json(&sent))
    });
    push_closing(batch, (letter.id.position, partition), records)
}

/// The hold ends with the last record, behind the others in one partition.
fn push_closing<'r>(
    batch: &mut Batch,
    (corrected, partition): (Position, i32),
    records: impl ExactSizeIterator<Item = (&'r str, Vec<u8>)>,
) -> Result<(), StreamError> {
    let (last, corrected) = (records.len().checked_sub(1).ok_or_else(needs_event)?, corrected.to_string());
    for (index, (key, value)) in records.enumerate() {
        let header = (index == last).then_some((wire::CORRECTS, corrected.as_str()));
        batch.push(Outgoing { key: Some(key.as_bytes()), value: &value, partition: Some(partition), header })?;
    }
    Ok(())
}

fn needs_event() -> StreamError {
    StreamError::Refused("a correction needs an event: without one, dismiss the letter".into())
}

impl DeadLetter {
    /// Whom the record names, and who is therefore held.
    pub fn people(&self, decoder: &mut Decoder) -> Result<Vec<Subject<'static>>, DecodeError> {
        let record = Record { value: &self.value, schema_header: self.schema_header.as_deref() };
        let is_link = self.id.topic() == InputTopic::Links;
        let read = if is_link {
            decoder.link(record).map(|event| vec![event.subject.to_string(), event.identifier.to_string()])
        } else {
            decoder.consent(record).map(|event| vec![event.subject.to_string()])
        };
        let mut names = match read {
            Ok(names) | Err(DecodeError::Unreadable { names, .. }) => names,
            Err(outage) => return Err(outage),
        };
        names.extend(
            self.key.as_deref().map(|key| decoder.key_names(Record::new(key))).transpose()?.unwrap_or_default(),
        );
        let is_held = |name: &Subject<'_>| self.holds && !(is_link && decoder.placeholders().find(name).is_some());
        let people: BTreeSet<_> = names.into_iter().filter_map(Subject::new).filter(is_held).collect();
        Ok(people.into_iter().collect())
    }

    /// A withdrawal of everything for each person who is held, as of when the record arrived.
    #[doc(hidden)]
    pub fn as_withdrawals(&self, decoder: &mut Decoder) -> Result<Vec<ConsentEvent<'static>>, DecodeError> {
        let withdrawal = |subject| ConsentEvent {
            source: Some("dead letter".into()),
            ..ConsentEvent::new(subject, Status::Withdrawn, self.timestamp)
        };
        Ok(self.people(decoder)?.into_iter().map(withdrawal).collect())
    }

    /// `None` for a record that Assent did not write.
    fn read(message: Message<'_>) -> Option<Self> {
        let text = |name| message.header(name).map(String::from_utf8_lossy);
        Some(Self {
            id: str::from_utf8(message.key()?).ok()?.parse().ok()?,
            timestamp: text(dead_letter::TIMESTAMP)?.parse().ok()?,
            cause: text(dead_letter::CAUSE).unwrap_or_default().into_owned(),
            holds: message.header(dead_letter::HOLDS) == Some(b"true"),
            key: message.header(dead_letter::KEY).map(<[u8]>::to_vec),
            value: message.value()?.to_vec(),
            truncated: message.header(dead_letter::TRUNCATED) == Some(b"true"),
            schema_header: message.header(wire::VALUE_SCHEMA).map(<[u8]>::to_vec),
        })
    }
}
