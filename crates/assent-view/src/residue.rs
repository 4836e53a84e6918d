//! What an erasable log keeps in the place of an erased record: keyed hashes and times. It is part of the log's format.

use std::time::Duration;

use assent_core::{
    Act, EventId, Kind, LinkAction, Name, Origin, Position, Subject, Timestamp,
    links::{Link, LinkEnd},
};
use base64::{Engine, engine::general_purpose::STANDARD};
use serde::{Deserialize, Serialize};

use crate::{
    Batch, InputTopic, Letter, LetterId, PersonKey, View, ViewError, letter, links,
    pack::{self, Item},
};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Residue {
    /// The id of the secret that its hashes were made with.
    pub secret: String,
    pub(crate) keeps: Vec<Kept>,
    /// A keyed hash of that. A restore sends residues through the inputs, to which forms can write too.
    check: u64,
    /// Whether the record has closed the dead letter that its header names. It is not stored: the header stays or goes.
    #[serde(skip)]
    pub closes_letter: bool,
}

/// Written end to end in Base64, since one unreadable record can name thousands.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Keys(pub Vec<PersonKey>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Kept {
    /// The hash of its id and purpose, by which a replay of it is known.
    Grant {
        person: PersonKey,
        id: u64,
    },
    No(KeptNo),
    Link(KeptLink),
    /// With a hold for each of the keys.
    Letter {
        cause: String,
        people: Keys,
        shared: Keys,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct KeptNo {
    pub people: Keys,
    #[serde(with = "KindName")]
    status: Kind,
    at: Dated,
    policy: Option<String>,
    version: Option<String>,
    purpose: Option<String>,
    id: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct KeptLink {
    subject: KeptEnd,
    identifier: KeptEnd,
    unlinks: bool,
    verified: bool,
    at: Dated,
    source: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum KeptEnd {
    /// Of somebody who is not erased.
    Name(String),
    Erased {
        key: PersonKey,
        shared: PersonKey,
        also: Vec<PersonKey>,
    },
}

/// Microseconds, and the seconds of the day or minute that dates it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Dated(i64, u32);

#[derive(Serialize, Deserialize)]
#[serde(remote = "Kind", rename_all = "UPPERCASE")]
enum KindName {
    #[serde(skip_deserializing)]
    Given,
    Held,
    Refused,
    Withdrawn,
    Erased,
}

impl From<Keys> for String {
    fn from(keys: Keys) -> Self {
        STANDARD.encode(Vec::from_iter(keys.0.into_iter().flat_map(|key| key.wide().to_be_bytes())))
    }
}

impl TryFrom<String> for Keys {
    type Error = base64::DecodeError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Ok(Self(STANDARD.decode(text)?.as_chunks().0.iter().map(|bytes| u128::from_be_bytes(*bytes).into()).collect()))
    }
}

impl Dated {
    fn of(time: Timestamp) -> Self {
        Self(time.micros(), time.period().as_secs() as u32)
    }

    fn time(self) -> Timestamp {
        const LONGEST_DAY: u32 = 25 * 3600;
        Timestamp::from_micros(self.0).with_period(Duration::from_secs(self.1.min(LONGEST_DAY).into()))
    }
}

impl KeptNo {
    /// The act must be without its evidence.
    pub fn of(person: PersonKey, no: &Act<'_>) -> Self {
        let [policy, version, purpose] =
            [no.policy, no.version, no.purpose].map(|name| Some(name?.as_str().to_owned()));
        let id = match no.event_id {
            Some(EventId::Uuid(bytes)) => Some(u128::from_be_bytes(bytes) as u64),
            _ => None,
        };
        Self { people: Keys(vec![person]), status: no.kind, at: Dated::of(no.at), policy, version, purpose, id }
    }

    pub fn is_like(&self, other: &Self) -> bool {
        let origin = Origin { position: Position { partition: 0, offset: 0 }, arrived: Timestamp::MIN };
        self.act(origin) == other.act(origin)
    }

    fn act(&self, origin: Origin) -> Act<'_> {
        let [policy, version, purpose] =
            [&self.policy, &self.version, &self.purpose].map(|name| name.as_deref().map(Name::new));
        let event_id = self.id.map(EventId::of_hash);
        Act { policy, version, purpose, event_id, ..Act::blanket(self.status, self.at.time(), Some(origin)) }
    }
}

impl KeptLink {
    pub fn of(link: &Link) -> Self {
        let end = |end: &LinkEnd| match &end.name {
            Some(name) => KeptEnd::Name(name.as_str().to_owned()),
            None => KeptEnd::Erased {
                key: end.key.into(),
                shared: end.shared.into(),
                also: end.also.iter().map(|key| (*key).into()).collect(),
            },
        };
        Self {
            subject: end(&link.subject),
            identifier: end(&link.identifier),
            unlinks: link.action == LinkAction::Unlink,
            verified: link.verified,
            at: Dated::of(link.registered_on),
            source: link.source.clone(),
        }
    }

    pub fn link(&self, view: &View, origin: Origin) -> Option<Link> {
        let end = |end: &KeptEnd| match end {
            KeptEnd::Name(name) => Some(view.keyer.link_end(&Subject::new(name.as_str())?)),
            KeptEnd::Erased { key, shared, also } => Some(LinkEnd {
                also: also.iter().map(|key| (*key).into()).collect(),
                ..LinkEnd::nameless((*key).into(), (*shared).into())
            }),
        };
        Some(Link {
            subject: end(&self.subject)?,
            identifier: end(&self.identifier)?,
            action: if self.unlinks { LinkAction::Unlink } else { LinkAction::Link },
            verified: self.verified,
            registered_on: self.at.time(),
            source: self.source.clone(),
            origin: Some(origin),
        })
    }
}

impl Residue {
    pub fn is_empty(&self) -> bool {
        self.keeps.is_empty()
    }
}

impl View {
    pub(crate) fn residue(&self, keeps: Vec<Kept>, closes_letter: bool) -> Residue {
        let check = self.keyer.check(&serde_json::to_vec(&keeps).unwrap_or_default());
        Residue { secret: self.secret_id.clone().unwrap_or_default(), keeps, check, closes_letter }
    }

    /// `None` unless the bytes are a residue that was made with this view's secret, and that the topic can hold.
    #[doc(hidden)]
    pub fn read_residue(&self, input: InputTopic, json: &[u8]) -> Option<Residue> {
        let read: Residue = self.is_erasable().then(|| serde_json::from_slice(json).ok())??;
        let fits = input == InputTopic::Links || !read.keeps.iter().any(|kept| matches!(kept, Kept::Link(_)));
        Some(self.residue(read.keeps, true)).filter(|own| fits && own.check == read.check)
    }

    /// Files what the view lacks of the erased record at `id`, and gives the keys for which an answer may change.
    /// A view may have read the record itself, or this residue before, so the batch must have been applied.
    #[doc(hidden)]
    pub fn file_residue(
        &self,
        residue: &Residue,
        (id, arrived): (LetterId, Timestamp),
        batch: &mut Batch,
    ) -> Result<Vec<PersonKey>, ViewError> {
        let (origin, mut reader) = (Origin { position: id.position, arrived }, self.reader());
        let (mut changed, mut items, mut item) = (Vec::new(), Vec::new(), Vec::new());
        let mut lacks = |key: PersonKey, grant: Option<u64>| {
            reader.gather(&[key], &mut items)?;
            let is_it = |(item, _): (Item<'_>, _)| match item {
                Item::Act(act) | Item::Copy(act) => act.origin.is_some_and(|own| own.position == id.position),
                Item::Link(bytes) => links::origin_of(bytes).is_some_and(|own| own.position == id.position),
                Item::Letter(json) => letter::read(json).is_ok(),
                Item::ErasedGrant(hash) => grant == Some(hash),
                Item::Resolved | Item::ErasedWithHolder(_) => false,
            };
            Ok::<_, ViewError>(!pack::items(&items, &self.shapes).flatten().any(is_it))
        };
        let mut noes = Vec::new();
        for kept in &residue.keeps {
            item.clear();
            match kept {
                Kept::Grant { person, id } if lacks(*person, Some(*id))? => {
                    pack::put_erased_grant(&mut item, *id);
                    batch.put_item(*person, &[], &item);
                    changed.push(*person);
                }
                Kept::Link(link) => {
                    let Some(link) = link.link(self, origin) else { continue };
                    let (ends, mut bytes) = ([&link.subject, &link.identifier], Vec::new());
                    links::put_link(&mut bytes, &link);
                    pack::put_link(&mut item, &bytes);
                    for end in &ends[..if link.subject.shared == link.identifier.shared { 1 } else { 2 }] {
                        if lacks(PersonKey::from(end.shared).of_links(), None)? {
                            batch.put_item(PersonKey::from(end.shared).of_links(), &[], &item);
                        }
                    }
                    batch.has_links = true;
                    let keys = ends.into_iter().flat_map(|end| [&end.key, &end.shared].into_iter().chain(&end.also));
                    changed.extend(keys.map(|key| PersonKey::from(*key)));
                }
                Kept::No(no) => noes.extend(no.people.0.iter().map(|person| (*person, no.act(origin)))),
                Kept::Letter { cause, people: Keys(people), shared: Keys(shared) } => {
                    let hold = Act::blanket(Kind::Held, arrived, Some(origin));
                    noes.extend(people.iter().chain(shared).map(|person| (*person, hold)));
                    if lacks(id.key(), None)? {
                        batch.open_letter_sharing(
                            &Letter { id, arrived, cause: cause.clone(), people: people.clone() },
                            shared,
                        );
                    }
                }
                _ => {}
            }
        }
        for (person, no) in noes {
            if lacks(person, None)? {
                batch.put(person, "", &no, no.kind != Kind::Erased);
                changed.push(person);
            }
        }
        Ok(changed)
    }
}
