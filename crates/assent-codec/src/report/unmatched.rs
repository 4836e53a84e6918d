//! One page of the noes that reach nobody.

use std::collections::BTreeMap;

use assent_core::{Act, Position, Subject, Timestamp, Unmatched};
use serde::Serialize;

/// It is shown all of them in any order, and keeps those of its page.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct UnmatchedPage {
    /// On all pages together.
    pub total: u64,
    pub by_cause: BTreeMap<Unmatched, u64>,
    /// In the order of the log's partitions and offsets. Those from files go by their time.
    pub unmatched: Vec<UnmatchedNo>,
    /// The `after` of the next page, if there is one.
    pub next: Option<String>,
    #[serde(skip)]
    after: After,
    #[serde(skip)]
    limit: usize,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[non_exhaustive]
pub struct UnmatchedNo {
    #[serde(serialize_with = "as_text")]
    pub position: Option<Position>,
    pub registered_on: Timestamp,
    pub subject: String,
    pub status: &'static str,
    pub policy: Option<String>,
    pub version: Option<String>,
    pub purpose: Option<String>,
    pub cause: Unmatched,
    pub because: &'static str,
}

#[derive(Clone, Copy, Debug)]
enum After {
    Position(Position),
    /// Events from files have no position, and do not change between pages.
    Count(usize),
}

impl UnmatchedPage {
    /// `after` is the `next` of the page before. From files it is how many to pass over.
    pub fn new(after: Option<&str>, limit: usize) -> Result<Self, &'static str> {
        let after = match after.map(|text| (text.parse(), text.parse::<u32>())) {
            None => After::Count(0),
            Some((Ok(position), _)) => After::Position(position),
            Some((_, Ok(count))) => After::Count(count as usize),
            Some(_) => return Err("`after` must be the `next` of the page before, like 2:157"),
        };
        Ok(Self { total: 0, by_cause: BTreeMap::new(), unmatched: Vec::new(), next: None, after, limit: limit.max(1) })
    }

    pub fn add(&mut self, subject: &Subject<'_>, no: &Act<'_>, cause: Unmatched) {
        self.total += 1;
        *self.by_cause.entry(cause).or_default() += 1;
        let position = no.origin.map(|origin| origin.position);
        if matches!(self.after, After::Position(after) if position <= Some(after)) {
            return;
        }
        let [policy, version, purpose] = [no.policy, no.version, no.purpose].map(|name| Some(name?.to_string()));
        let (subject, status, because) = (subject.to_string(), no.kind.as_str(), cause.sentence());
        let registered_on = no.at;
        self.unmatched.push(UnmatchedNo {
            position,
            registered_on,
            subject,
            status,
            policy,
            version,
            purpose,
            cause,
            because,
        });
        if self.unmatched.len() >= 2 * (self.end() + 1) {
            self.unmatched.sort_unstable();
            self.unmatched.truncate(self.end() + 1);
        }
    }

    pub fn finish(mut self) -> Self {
        let (end, has_more) = (self.end(), self.unmatched.len() > self.end());
        self.unmatched.sort_unstable();
        self.unmatched.truncate(end);
        self.unmatched.drain(..self.unmatched.len().min(end - self.limit));
        let last = self.unmatched.last().filter(|_| has_more);
        self.next = last.map(|last| last.position.map_or_else(|| end.to_string(), |position| position.to_string()));
        self
    }

    fn end(&self) -> usize {
        self.limit + if let After::Count(count) = self.after { count } else { 0 }
    }
}

fn as_text<S: serde::Serializer>(position: &Option<Position>, serializer: S) -> Result<S::Ok, S::Error> {
    position.map(|position| position.to_string()).serialize(serializer)
}
