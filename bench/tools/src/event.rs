//! A consent event, in JSON and in Avro's single-object encoding.

use std::io::{self, Write};

use chrono::{DateTime, Utc};

use crate::stats::mix;

pub const POLICY: &str = "shop";

/// In the order of the schema's symbols.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Status {
    Given,
    Refused,
    Withdrawn,
}

/// Times are microseconds since 1970.
pub struct Event<'a> {
    pub person: u64,
    pub status: Status,
    /// A withdrawal without one covers every purpose.
    pub purpose: Option<&'a str>,
    pub at: i64,
    pub until: Option<i64>,
    /// The seed of the event's id, a random UUID.
    pub serial: u64,
    pub source: &'a str,
}

pub fn now() -> i64 {
    Utc::now().timestamp_micros()
}

impl Event<'_> {
    pub fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        let time = |micros| DateTime::from_timestamp_micros(micros).unwrap_or_default();
        let status = ["GIVEN", "REFUSED", "WITHDRAWN"][self.status as usize];
        write!(out, r#"{{"subject":"{}","status":"{status}","policy":"{POLICY}""#, self.person)?;
        if let Some(purpose) = self.purpose {
            write!(out, r#","purpose":"{purpose}""#)?;
        }
        write!(out, r#","registered_on":"{:?}""#, time(self.at))?;
        if let Some(until) = self.until {
            write!(out, r#","valid_until":"{:?}""#, time(until))?;
        }
        out.write_all(br#","event_id":""#)?;
        out.write_all(&self.id())?;
        writeln!(out, r#"","source":"{}"}}"#, self.source)
    }

    /// Follows schemas/consent-event.avsc. `subject` is the person's number as text.
    pub fn write_avro(&self, fingerprint: u64, subject: &str, out: &mut Vec<u8>) {
        out.extend([0xC3, 0x01]);
        out.extend(fingerprint.to_le_bytes());
        text(subject.as_bytes(), out);
        long(self.status as i64, out);
        optional(Some(POLICY.as_bytes()), text, out);
        optional(None, text, out); // version
        optional(self.purpose.map(str::as_bytes), text, out);
        long(self.at, out);
        optional(self.until, long, out);
        optional(Some(&self.id()[..]), text, out);
        optional(None, text, out); // given_by
        optional(Some(self.source.as_bytes()), text, out);
    }

    fn id(&self) -> [u8; 36] {
        let mut bits = u128::from(mix(self.serial)) << 64 | u128::from(mix(!self.serial));
        let mut id = *b"xxxxxxxx-xxxx-4xxx-axxx-xxxxxxxxxxxx";
        for digit in id.iter_mut().filter(|digit| **digit == b'x') {
            *digit = b"0123456789abcdef"[(bits & 15) as usize];
            bits >>= 4;
        }
        id
    }
}

fn long(number: i64, out: &mut Vec<u8>) {
    let mut zigzag = ((number << 1) ^ (number >> 63)) as u64;
    while zigzag > 0x7F {
        out.push(zigzag as u8 | 0x80);
        zigzag >>= 7;
    }
    out.push(zigzag as u8);
}

fn text(bytes: &[u8], out: &mut Vec<u8>) {
    long(bytes.len() as i64, out);
    out.extend(bytes);
}

fn optional<T>(value: Option<T>, write: fn(T, &mut Vec<u8>), out: &mut Vec<u8>) {
    long(value.is_some().into(), out);
    if let Some(value) = value {
        write(value, out);
    }
}
