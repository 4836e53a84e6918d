//! A person's links, and those that an event has crossed, as reports show them.

use assent_core::{
    Act, LinkAction, Origin, Timestamp,
    links::{Holding, Link, LinkEnd, LinkedHistory},
};
use serde::Serialize;

/// An event, or a decision by one, with how that event came to count. Without links it is just that.
#[derive(Clone, Debug, Serialize)]
pub struct Traced<T> {
    #[serde(flatten)]
    pub what: T,
    #[serde(flatten)]
    pub crossing: Option<Crossing>,
}

/// In all of these, a name is `None` once it is erased.
#[derive(Clone, Debug, Serialize)]
pub struct Crossing {
    /// The name that the event was made under.
    pub under: Option<String>,
    /// From the person to that name.
    pub through: Vec<Ends>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Ends {
    pub subject: Option<String>,
    pub identifier: Option<String>,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct ShownLink {
    #[serde(flatten)]
    pub ends: Ends,
    pub since: Timestamp,
    pub until: Option<Timestamp>,
    pub verified: bool,
    pub passes_yeses: bool,
    pub origin: Option<Origin>,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct ShownLinkEvent {
    #[serde(flatten)]
    pub ends: Ends,
    pub action: LinkAction,
    pub registered_on: Timestamp,
    pub origin: Option<Origin>,
}

impl<T> Traced<T> {
    pub fn new(what: T, act: Option<&Act<'_>>, history: &LinkedHistory<'_>) -> Self {
        Self { what, crossing: act.and_then(|act| Crossing::of(act, history)) }
    }
}

impl Crossing {
    /// `None` for an event under one of the person's own names.
    pub fn of(act: &Act<'_>, history: &LinkedHistory<'_>) -> Option<Self> {
        let route = history.route(act).filter(|route| route.links().len() > 0)?;
        let through = route.links().map(|link| Ends::new(&link.subject, &link.identifier)).collect();
        Some(Self { under: route.under.map(ToString::to_string), through })
    }
}

impl Ends {
    fn new(subject: &LinkEnd, identifier: &LinkEnd) -> Self {
        let [subject, identifier] = [subject, identifier].map(|end| end.name.as_ref().map(ToString::to_string));
        Self { subject, identifier }
    }
}

impl From<&Holding> for ShownLink {
    fn from(link: &Holding) -> Self {
        Self {
            ends: Ends::new(&link.subject, &link.identifier),
            since: link.since,
            until: Some(link.until).filter(|until| *until < Timestamp::MAX),
            verified: link.is_verified,
            passes_yeses: link.passes_yeses,
            origin: in_its_topic(link.origin),
        }
    }
}

impl From<&Link> for ShownLinkEvent {
    fn from(link: &Link) -> Self {
        let ends = Ends::new(&link.subject, &link.identifier);
        Self { ends, action: link.action, registered_on: link.registered_on, origin: in_its_topic(link.origin) }
    }
}

fn in_its_topic(origin: Option<Origin>) -> Option<Origin> {
    origin.and_then(|origin| Some(Origin { position: origin.position.of_link()?, ..origin }))
}
