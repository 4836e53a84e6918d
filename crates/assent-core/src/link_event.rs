//! The link event, which says that a subject holds an identifier.

use std::{borrow::Cow, collections::BTreeMap, fmt};

use serde::Serialize;

use crate::{Subject, Timestamp, event::time_and_period};

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LinkEvent<'a> {
    pub subject: Subject<'a>,
    pub identifier: Subject<'a>,
    pub action: LinkAction,
    /// Whether the subject has shown that the identifier is theirs.
    pub verified: bool,
    #[serde(flatten, serialize_with = "time_and_period")]
    pub registered_on: Timestamp,
    /// The system that sent it, by which a void can choose it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<Cow<'a, str>>,
}

/// Of two at one instant the later variant decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "UPPERCASE")]
#[non_exhaustive]
pub enum LinkAction {
    Link,
    Unlink,
}

/// The names that programs write where they have none. A link with one would join strangers, so it is skipped.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Placeholders(Vec<String>);

/// How many link events were skipped for each placeholder.
#[derive(Clone, Debug, Default, Serialize)]
pub struct SkippedLinks(BTreeMap<String, u64>);

#[rustfmt::skip]
const PLACEHOLDERS: [&str; 16] = [
    "undefined", "null", "(null)", "<null>", "\\N", "none", "nil", "NaN", "n/a", "#N/A", "-", "unknown", "anonymous",
    "[object Object]", "00000000-0000-0000-0000-000000000000", "000000000000000000000000",
];

impl<'a> LinkEvent<'a> {
    /// A link that is not verified.
    pub fn new(subject: Subject<'a>, identifier: Subject<'a>, registered_on: Timestamp) -> Self {
        Self { subject, identifier, action: LinkAction::Link, verified: false, registered_on, source: None }
    }

    /// Whether it can let a yes cross. Every other link event can only keep rows out, or end that.
    pub fn is_verified_link(&self) -> bool {
        self.action == LinkAction::Link && self.verified
    }

    pub fn into_owned(self) -> LinkEvent<'static> {
        LinkEvent {
            subject: self.subject.into_owned(),
            identifier: self.identifier.into_owned(),
            action: self.action,
            verified: self.verified,
            registered_on: self.registered_on,
            source: self.source.map(|source| source.into_owned().into()),
        }
    }
}

impl Placeholders {
    /// The usual ones, and these.
    pub fn with(more: &[String]) -> Self {
        Self(more.iter().filter_map(|name| Some(Subject::new(name.as_str())?.identity().to_owned())).collect())
    }

    /// The placeholder that the name is, as the list spells it.
    #[inline]
    pub fn find(&self, name: &Subject<'_>) -> Option<&str> {
        let find = |text: &str| {
            let mut all = PLACEHOLDERS.into_iter().chain(self.0.iter().map(String::as_str));
            all.find(|placeholder| placeholder.eq_ignore_ascii_case(text))
        };
        // As in `"null"` with its quotes, `mailto:undefined`, or an IRI that a template has made of it.
        let (whole, is_mark) = (name.identity(), |byte: u8| matches!(byte, b':' | b'"' | b'\''));
        let within = || whole.trim_matches(['"', '\'']).rsplit([':', '/', '#']).next();
        find(whole).or_else(|| whole.bytes().any(is_mark).then(within)?.and_then(find))
    }

    /// The placeholder at either end of the link.
    #[inline]
    pub fn in_link(&self, link: &LinkEvent<'_>) -> Option<&str> {
        self.find(&link.identifier).or_else(|| self.find(&link.subject))
    }
}

impl SkippedLinks {
    /// Says whether the link is to be skipped, and counts it if so.
    #[inline]
    pub fn skips(&mut self, link: &LinkEvent<'_>, placeholders: &Placeholders) -> bool {
        placeholders.in_link(link).inspect(|name| *self.0.entry((*name).to_owned()).or_default() += 1).is_some()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl fmt::Display for SkippedLinks {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counts: Vec<_> = self.0.iter().map(|(name, count)| format!("{count} with {name:?}")).collect();
        write!(formatter, "links with a placeholder in the place of a name are skipped: {}", counts.join(", "))
    }
}
