//! Dead letters: what the view notes about records that could not be read. Their bytes stay in Kafka.

use assent_core::{Position, Timestamp, erased_until};
use serde::{Deserialize, Serialize};

use crate::{
    Input, PersonKey, View, ViewError,
    pack::{Item, take_item},
    scan::Scan,
    shape::Shapes,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct LetterId {
    pub input: Input,
    pub position: Position,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Letter {
    pub id: LetterId,
    pub arrived: Timestamp,
    /// It never holds personal data.
    pub cause: String,
    /// Those whom the record names, and who are held.
    pub people: Vec<PersonKey>,
}

impl LetterId {
    pub(crate) fn key(self) -> PersonKey {
        let partition = u64::from(self.position.partition.cast_unsigned() & 0x3fff_ffff);
        PersonKey(((self.input as u64) << 30) | partition, self.position.offset.cast_unsigned())
    }
}

/// The letter among the items filed under its key, and whether it is resolved.
pub(crate) fn read<'a>(mut items: &'a [u8], shapes: &'a Shapes) -> Result<(Option<Letter>, bool), ViewError> {
    let (mut letter, mut resolved) = (None, false);
    while !items.is_empty() {
        match take_item(&mut items, shapes) {
            Some(Item::Letter(json)) => {
                letter = Some(serde_json::from_slice(json).map_err(|_| ViewError::unreadable_entry())?);
            }
            Some(Item::Resolved) => resolved = true,
            _ => return Err(ViewError::unreadable_entry()),
        }
    }
    Ok((letter, resolved))
}

impl View {
    /// The dead letter with this id, open or not.
    pub fn letter(&self, id: LetterId) -> Result<Option<Letter>, ViewError> {
        Ok(self.reader().letter(id)?.0)
    }

    /// Visits, in order, the letters that are neither resolved nor about somebody who has since been erased.
    pub fn letters(&self, mut each: impl FnMut(Letter)) -> Result<(), ViewError> {
        let (buffers, runs) = self.snapshot(|buffer| buffer.letters().into());
        let mut scan = Scan::new(&buffers, &runs)?;
        let mut reader = self.reader();
        while let Some((key, entry)) = scan.next()? {
            if key >= PersonKey::FIRST_PERSON {
                break;
            }
            if let (Some(letter), false) = read(entry.items, &self.shapes)?
                && reader.with_acts(&letter.people, erased_until)?.is_none_or(|until| until < letter.arrived)
            {
                each(letter);
            }
        }
        Ok(())
    }
}
