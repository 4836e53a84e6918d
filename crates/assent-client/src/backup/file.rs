//! A backup's format: JSON Lines, with a start, one line for each record, and an end that counts them.

use std::{
    collections::BTreeMap,
    io::{BufRead, Read, Write},
};

use assent_core::Timestamp;
use assent_kafka::{LogRecord, StreamError, WholeRecord, wire};
use assent_view::Residue;
use base64::{Engine, engine::general_purpose::STANDARD};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

use crate::InputTopic;

pub const VERSION: u32 = 1;
const LONGEST_LINE: u64 = 64 << 20;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Line {
    #[serde(rename = "assent_backup")]
    Start {
        version: u32,
        partitions: BTreeMap<InputTopic, u16>,
    },
    Record(Stored),
    End {
        records: u64,
    },
}

#[derive(Serialize, Deserialize)]
pub struct Stored {
    pub input: InputTopic,
    pub partition: i32,
    pub offset: i64,
    pub arrived: Option<Timestamp>,
    pub key: Option<Bytes>,
    pub value: Option<Bytes>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub headers: Vec<(String, Bytes)>,
}

/// Written in Base64.
pub struct Bytes(pub Vec<u8>);

impl Serialize for Bytes {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&STANDARD.encode(&self.0))
    }
}

impl<'de> Deserialize<'de> for Bytes {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        STANDARD.decode(String::deserialize(deserializer)?).map(Self).map_err(D::Error::custom)
    }
}

impl Stored {
    pub fn of(input: InputTopic, record: LogRecord<'_>) -> Self {
        let own = |bytes: &[u8]| Bytes(bytes.to_vec());
        Self {
            input,
            partition: record.position.partition,
            offset: record.position.offset,
            arrived: record.timestamp,
            key: record.key.map(own),
            value: record.value.map(own),
            headers: record
                .headers()
                .map(|(name, value)| (String::from_utf8_lossy(name).into_owned(), own(value)))
                .collect(),
        }
    }

    /// The id of the secret that it was made with, if it is the residue of an erased record.
    pub fn secret_of_residue(&self) -> Option<String> {
        self.headers.iter().find(|(name, _)| name == wire::RESIDUE)?;
        Some(serde_json::from_slice::<Residue>(&self.value.as_ref()?.0).ok()?.secret)
    }

    pub fn into_record(self) -> WholeRecord {
        WholeRecord {
            key: self.key.map(|key| key.0),
            value: self.value.map(|value| value.0),
            headers: self.headers.into_iter().map(|(name, value)| (name, value.0)).collect(),
            timestamp: self.arrived,
        }
    }
}

impl Line {
    pub fn write(&self, out: &mut dyn Write) -> Result<(), StreamError> {
        let written = serde_json::to_writer(&mut *out, self).map_err(std::io::Error::from).and_then(|()| writeln!(out));
        written.map_err(|error| StreamError::Refused(format!("cannot write the backup: {error}")))
    }
}

/// Visits the records, and gives each topic's number of partitions. It fails unless the file is whole.
pub fn read(
    file: &mut dyn BufRead,
    mut each: impl FnMut(Stored) -> Result<(), StreamError>,
) -> Result<BTreeMap<InputTopic, u16>, StreamError> {
    let (mut text, mut partitions, mut count, mut is_whole) = (Vec::new(), None, 0, false);
    for number in 1.. {
        let wrong = |cause: &str| StreamError::Refused(format!("line {number} of the backup {cause}"));
        text.clear();
        if file
            .take(LONGEST_LINE)
            .read_until(b'\n', &mut text)
            .map_err(|error| wrong(&format!("cannot be read: {error}")))?
            == 0
        {
            break;
        }
        // The parser's own message could quote a record.
        match serde_json::from_slice(text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&text))
            .ok()
            .filter(|_| !is_whole)
        {
            None if text.trim_ascii().is_empty() => {}
            Some(Line::Start { version: VERSION, partitions: counts }) if partitions.is_none() => {
                partitions = Some(counts)
            }
            Some(Line::Start { version: 2.., .. }) => return Err(wrong("is of a later format: use a later Assent")),
            Some(Line::Record(record)) if partitions.is_some() => (count, ()) = (count + 1, each(record)?),
            Some(Line::End { records }) if records == count => is_whole = true,
            Some(Line::End { .. }) => return Err(wrong("counts other records than the file has: use another copy")),
            _ => return Err(wrong("is not as `assent backup` writes it: use another copy")),
        }
    }
    partitions.filter(|_| is_whole).ok_or_else(|| {
        StreamError::Refused("the backup is cut off, and may lack a withdrawal: use another copy".into())
    })
}
