//! Reading dataset topics as their users do.

use std::{collections::HashMap, sync::LazyLock};

use anyhow::{Context, Result, ensure};
use memchr::memmem::Finder;
use rdkafka::{Message, Offset};
use serde_json::{Value, json};

use crate::{
    event::now,
    kafka::{Cluster, PATIENCE},
    stats::digest,
};

/// The person in an observation's IRI, which ends in `#` and their number.
pub fn person_in_key(key: Option<&[u8]>) -> Result<u64> {
    let person = key.and_then(|key| number_at(&key[memchr::memrchr(b'#', key)? + 1..]));
    person.context("a key is not an observation's IRI")
}

/// Checks that an observation has this person's identifier and this person's address.
pub fn check_value(person: u64, value: &[u8]) -> Result<()> {
    static MARKS: LazyLock<[Finder; 2]> = LazyLock::new(|| ["example.com/user/", "mailto:user_"].map(Finder::new));
    let names_person = |mark: &Finder| {
        mark.find(value).and_then(|start| number_at(&value[start + mark.needle().len()..])) == Some(person)
    };
    ensure!(MARKS.iter().all(names_person), "the observation of {person} is {}", String::from_utf8_lossy(value));
    Ok(())
}

fn number_at(text: &[u8]) -> Option<u64> {
    let digits = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    str::from_utf8(&text[..digits]).ok()?.parse().ok()
}

#[derive(clap::Args)]
pub struct Content {
    #[command(flatten)]
    cluster: Cluster,
    #[arg(long)]
    topic: String,
}

impl Content {
    pub fn run(&self) -> Result<Value> {
        let (mut present, mut bytes) = (HashMap::new(), 0);
        self.cluster.read_all(&self.topic, |message| {
            let person = person_in_key(message.key())?;
            message.payload().map_or(Ok(()), |value| check_value(person, value))?;
            present.insert(person, message.payload().is_some());
            bytes += message.key_len() + message.payload_len();
            Ok(())
        })?;
        let people = present.into_iter().filter_map(|(person, present)| present.then_some(person));
        Ok(json!({ "digest": digest(people), "bytes": bytes }))
    }
}

#[derive(clap::Args)]
pub struct Tombstones {
    #[command(flatten)]
    cluster: Cluster,
    #[arg(long, num_args = 1..)]
    topics: Vec<String>,
    #[arg(long)]
    count: u64,
}

impl Tombstones {
    /// Prints a line once it is watching. Its result is in seconds since 1970.
    pub fn run(&self) -> Result<Value> {
        let (consumer, _) = self.cluster.consumer(&self.topics, Offset::End, false)?;
        println!("{}", json!({ "watching": true }));
        let mut seen = 0;
        while seen < self.count {
            let message = consumer.poll(PATIENCE).with_context(|| format!("only {seen} tombstones came"))??;
            seen += u64::from(message.payload().is_none());
        }
        Ok(json!({ "last_seen": now() as f64 / 1e6 }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_joined_to_another_person_is_noticed() {
        let value = |id, email| format!("http://data.example.com/user/{id} mailto:user_{email}@example.org");
        assert!(check_value(12, value(12, 12).as_bytes()).is_ok());
        assert!(check_value(12, value(12, 123).as_bytes()).is_err());
        assert!(check_value(12, value(1, 12).as_bytes()).is_err());
    }
}
