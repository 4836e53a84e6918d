//! The checker's model of links, for an owner who surely knows some link events and may know the others.
//! Where all are known, it is exact.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    Time,
    inputs::{Action, Event, Inputs, Name},
};

#[derive(Clone, Copy)]
struct Link {
    subject: Name,
    identifier: Name,
    action: Action,
    at: Time,
    committed: Time,
    is_known: bool,
}

pub struct Links(Vec<Link>);

impl Links {
    pub fn new(inputs: &Inputs, is_known: impl Fn(&Event) -> bool) -> Self {
        let link = |event: &Event| {
            let ((action, identifier), committed) = event.link.zip(event.committed)?;
            Some(Link { subject: event.name, identifier, action, at: event.at, committed, is_known: is_known(event) })
        };
        Self(inputs.events.iter().filter_map(link).collect())
    }

    /// When each verified link was committed.
    pub fn verifications(&self) -> impl Iterator<Item = Time> {
        self.0.iter().filter(|link| link.action == Action::Verified).map(|link| link.committed)
    }

    fn of_pair(&self, link: Link) -> impl DoubleEndedIterator<Item = &Link> {
        self.0.iter().filter(move |other| (other.subject, other.identifier) == (link.subject, link.identifier))
    }

    fn known_links(&self) -> impl Iterator<Item = Link> {
        self.0.iter().copied().filter(|link| link.is_known && link.action != Action::Unlink)
    }

    fn earliest_end(&self, link: Link) -> Time {
        self.of_pair(link)
            .find(|other| other.action == Action::Unlink && other.at > link.at)
            .map_or(Time::MAX, |end| end.at)
    }

    fn earliest_start(&self, link: Link) -> Time {
        let before = self.of_pair(link).rev().filter(|other| other.at <= link.at);
        let period = before.take_while(|other| !(other.is_known && other.action == Action::Unlink));
        period.last().map_or(link.at, |first| first.at)
    }

    /// Until when the noes under each name surely count for the person: up to holders, and then down.
    pub fn noes_for(&self, person: Name) -> BTreeMap<Name, Time> {
        let mut until = BTreeMap::from([(person, Time::MAX)]);
        let links: Vec<_> =
            self.known_links().map(|link| (link.subject, link.identifier, self.earliest_end(link))).collect();
        for is_upward in [true, false] {
            let mut has_grown = true;
            while std::mem::take(&mut has_grown) {
                for &(subject, identifier, end) in &links {
                    let (from, to) = if is_upward { (identifier, subject) } else { (subject, identifier) };
                    let Some(time) = until.get(&from).map(|time| end.min(*time)) else { continue };
                    if until.get(&to) < Some(&time) {
                        until.insert(to, time);
                        has_grown = true;
                    }
                }
            }
        }
        until
    }

    /// The names whose yeses may count for the person, through the verified links that were committed by `horizon`.
    pub fn yeses_for(&self, person: Name, horizon: Time) -> BTreeSet<Name> {
        let may_pass = |link: &&Link| {
            let undoes = |other: &Link| other.is_known && other.action != Action::Verified && other.at >= link.at;
            let shares = |other: Link| {
                other.identifier == link.identifier
                    && other.subject != link.subject
                    && self.earliest_end(other) == Time::MAX
            };
            link.action == Action::Verified
                && link.committed <= horizon
                && !self.of_pair(**link).any(undoes)
                && !self.known_links().any(shares)
        };
        let (links, mut names): (Vec<_>, _) = (self.0.iter().filter(may_pass).collect(), BTreeSet::from([person]));
        while let Some(link) =
            links.iter().find(|link| names.contains(&link.subject) != names.contains(&link.identifier))
        {
            names.extend([link.subject, link.identifier]);
        }
        names
    }

    /// Whether a second subject has surely linked the name after a link began that lasted until the yes.
    pub fn is_for_nobody(&self, yes: &Event) -> bool {
        let holders = || self.known_links().filter(|link| link.identifier == yes.name);
        holders().filter(|first| self.earliest_end(*first) >= yes.at).any(|first| {
            holders().any(|second| second.subject != first.subject && self.earliest_start(second) >= first.at)
        })
    }
}
