//! Dead letters, and the records that close them. The outcome goes into the log, so every rebuild agrees.

use assent_codec::encode;
use assent_core::{ConsentEvent, Position, Timestamp};

use crate::{Client, Input, LetterId, producer::Outgoing};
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

    /// Puts `events` in the place of an unreadable consent record, which ends its hold.
    ///
    /// None of them counts later than that record did, so a corrected yes cannot outvote a withdrawal made since.
    pub fn correct(&self, letter: &DeadLetter, events: &[ConsentEvent<'_>]) -> Result<Position, StreamError> {
        let LetterId { input, position } = letter.id;
        if input != Input::Consents {
            return Err(StreamError::Refused(format!(
                "{} is not a consent event: send the right record anew, and dismiss this one",
                letter.id
            )));
        }
        let Some((last, others)) = events.split_last() else {
            return Err(StreamError::Refused("a correction needs an event: without one, dismiss the letter".into()));
        };
        let send = |event: &ConsentEvent<'_>, header| {
            let event = ConsentEvent { registered_on: event.registered_on.min(letter.timestamp), ..event.clone() };
            let (key, value) = (Some(event.subject.as_str().as_bytes()), &encode::consent_json(&event));
            let mut batch = self.batch(input, 1)?;
            batch.push(Outgoing { key, value, partition: Some(position.partition), header })?;
            Ok(batch.wait()?.1[0])
        };
        // The hold ends with the last event, behind the others in one partition.
        others.iter().try_for_each(|event| send(event, None).map(drop))?;
        send(last, Some((wire::CORRECTS, &position.to_string())))
    }

    /// Declares that the records meant nothing, which ends their holds.
    pub fn dismiss(&self, letters: &[LetterId]) -> Result<(), StreamError> {
        for input in Input::ALL.into_iter().filter(|input| letters.iter().any(|id| id.input == *input)) {
            let mut batch = self.batch(input, 0)?;
            for LetterId { position, .. } in letters.iter().filter(|id| id.input == input) {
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

impl DeadLetter {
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
        })
    }
}
