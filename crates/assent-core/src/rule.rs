//! The decision rule. docs/decision-rule.md states it in words.

use std::{cmp::Reverse, collections::HashMap, ops::Range};

use crate::{Act, Decision, Erasure, Kind, Name, Policies, Reason, Timestamp, Version};

/// One policy and purpose at one time. It answers for any person's history, in any order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rule {
    purpose: String,
    versions: Vec<Version>,
    /// For each version, whether its IRI names this policy and no other.
    sole_iri: Vec<bool>,
    /// The versions that count, or why nobody can be used.
    counting: Result<Range<usize>, Reason>,
    time: Timestamp,
    /// When the next version after `time` takes effect.
    next_change: Option<Timestamp>,
    live: bool,
}

/// A yes or no that bears on the question, with the version that it is for.
#[derive(Clone, Copy)]
struct Vote<'h, 'a> {
    act: &'h Act<'a>,
    version: Option<usize>,
    ends: Option<Timestamp>,
}

impl Vote<'_, '_> {
    /// The later act wins, then a no, then the yes that ends first. The rest only makes the pick independent of order.
    #[inline]
    fn beats(&self, other: &Self) -> bool {
        let weight = |vote: &Self| (vote.act.kind, Reverse(vote.ends.unwrap_or(Timestamp::MAX)));
        let identity = |vote: &Self| Reverse((vote.act.origin, vote.act.event_id, vote.version, vote.ends));
        let by_time = self.act.at.cmp(&other.act.at);
        by_time.then_with(|| (weight(self), identity(self)).cmp(&(weight(other), identity(other)))).is_gt()
    }
}

impl Rule {
    pub(crate) fn new(policies: &Policies, policy: Name<'_>, purpose: Name<'_>, time: Timestamp) -> Self {
        let versions = policies.versions(policy).unwrap_or_default();
        let names_this =
            |version: &Version| policies.versions(version.name()).is_some_and(|named| std::ptr::eq(named, versions));
        Self {
            purpose: purpose.as_str().to_owned(),
            versions: versions.to_vec(),
            sole_iri: versions.iter().map(names_this).collect(),
            counting: counting_versions(versions, purpose, time),
            time,
            next_change: next_change(versions, time),
            live: false,
        }
    }

    /// For a question about the present: a no counts as soon as it is known, even where a fast clock dated it later.
    pub fn live(mut self) -> Self {
        self.live = true;
        self
    }

    /// Moves the question to another time.
    pub fn set_time(&mut self, time: Timestamp) {
        if time < self.time || self.next_change.is_some_and(|change| change <= time) {
            self.counting = counting_versions(&self.versions, Name::new(&self.purpose), time);
            self.next_change = next_change(&self.versions, time);
        }
        self.time = time;
    }

    pub fn time(&self) -> Timestamp {
        self.time
    }

    pub fn purpose(&self) -> Name<'_> {
        Name::new(&self.purpose)
    }

    /// Every version of the policy, in order.
    pub fn versions(&self) -> &[Version] {
        &self.versions
    }

    pub fn version_in_force(&self) -> Option<&Version> {
        self.versions.get(in_force(&self.versions, self.time)?)
    }

    /// Why the answer is no for everybody, if it is.
    pub fn closed(&self) -> Option<Reason> {
        self.counting.as_ref().err().copied()
    }

    /// When the next version takes effect.
    pub fn next_change(&self) -> Option<Timestamp> {
        self.next_change
    }

    /// Decides for the person whose acts, under all their spellings, are `history`.
    pub fn decide<'a>(&self, history: &[Act<'a>]) -> Decision<'a> {
        let mut decision = Decision { reason: Reason::NoConsent, by: None, ends: None, review_at: None };
        let counting = match &self.counting {
            Ok(counting) => counting,
            Err(reason) => return Decision { reason: *reason, ..decision },
        };
        let erasure = Erasure::of(history);
        let votes = || {
            let kept = history.iter().filter(|act| erasure.as_ref().is_none_or(|erasure| !erasure.covers(act)));
            kept.filter_map(|act| self.vote(act, counting))
        };
        let repeats = Repeats::among(history, votes);

        let (mut latest, mut outdated) = (None::<Vote>, None::<Vote>);
        for vote in votes().filter(|vote| !repeats.contains(vote)) {
            let is_yes = vote.act.kind == Kind::Given;
            if vote.act.at > self.time && (is_yes || !self.live) {
                decision.review_at = earliest(decision.review_at, Some(vote.act.at));
                continue;
            }
            let counts = !is_yes || vote.version.is_some_and(|version| counting.contains(&version));
            let best = if counts { &mut latest } else { &mut outdated };
            if best.is_none_or(|best| vote.beats(&best)) {
                *best = Some(vote);
            }
        }

        match (latest, outdated) {
            (Some(vote), _) => {
                (decision.by, decision.ends) = (Some(*vote.act), vote.ends);
                decision.reason = match vote.act.kind {
                    Kind::Given if vote.ends.is_some_and(|end| end <= self.time) => Reason::Expired,
                    Kind::Given => Reason::Given,
                    Kind::Held => Reason::Held,
                    Kind::Refused => Reason::Refused,
                    Kind::Withdrawn => Reason::Withdrawn,
                    Kind::Erased => Reason::Erased,
                };
                decision.review_at = earliest(decision.review_at, vote.ends.filter(|&end| end > self.time));
            }
            (None, Some(vote)) => (decision.reason, decision.by) = (Reason::NeedsReconsent, Some(*vote.act)),
            (None, None) if erasure.is_some() => {
                let erasures = history.iter().filter(|act| act.kind == Kind::Erased);
                decision.by = erasures.max_by_key(|act| (act.at, Reverse(act.origin))).copied();
                decision.reason = Reason::Erased;
            }
            (None, None) => {}
        }
        decision
    }

    /// Every yes to the policy and purpose, and every no that counts.
    #[inline]
    fn vote<'h, 'a>(&self, act: &'h Act<'a>, counting: &Range<usize>) -> Option<Vote<'h, 'a>> {
        let no = Vote { act, version: None, ends: None };
        if act.kind.is_blanket() {
            return Some(no);
        }
        if act.purpose.is_some_and(|purpose| purpose != self.purpose()) {
            return None;
        }
        let named_by_iri = match act.policy {
            Some(policy) if policy != Name::new(&self.versions.first()?.revision.policy) => {
                Some(self.versions.iter().position(|version| version.has_iri(policy))?)
            }
            _ => None,
        };
        if act.kind == Kind::Withdrawn {
            return Some(no);
        }
        let stated = match act.version {
            Some(name) => self.versions.iter().position(|version| version.name() == name),
            None => in_force(&self.versions, act.at),
        };
        // A version's IRI in the place of the policy may mean that version or the one in force.
        let implied = named_by_iri.filter(|_| act.version.is_none());
        if act.kind == Kind::Refused {
            return [stated, implied].iter().flatten().any(|version| counting.contains(version)).then_some(no);
        }
        if act.policy.is_none() || act.purpose.is_none() || named_by_iri.is_some_and(|index| !self.sole_iri[index]) {
            return None;
        }
        let version = implied.or(stated);
        let lifetime = || Some(act.at.plus_days(self.versions[version?].revision.validity_days?));
        Some(Vote { act, version, ends: act.valid_until.or_else(lifetime) })
    }
}

/// The first time of each grant that has an id, to tell its retries by.
struct Repeats<'a>(HashMap<(crate::EventId<'a>, Inclusion), Timestamp>);

/// A retry that names no version is the same grant, even where a revision took effect in between.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Inclusion {
    Of(usize),
    Unnamed,
}

impl<'a> Repeats<'a> {
    /// Up to this many acts, comparing all pairs is cheaper than a map, and nearly always finds nothing.
    const SHORT_HISTORY: usize = 16;

    fn among<'h, I: Iterator<Item = Vote<'h, 'a>>>(history: &'h [Act<'a>], votes: impl Fn() -> I) -> Self {
        let shares_id = |(index, act): (usize, &Act)| {
            act.event_id.is_some() && history[..index].iter().any(|other| other.event_id == act.event_id)
        };
        let mut first = HashMap::new();
        if history.len() > Self::SHORT_HISTORY || history.iter().enumerate().any(shares_id) {
            for vote in votes() {
                for key in Self::keys(&vote) {
                    let time = first.entry(key).or_insert(vote.act.at);
                    *time = vote.act.at.min(*time);
                }
            }
        }
        Self(first)
    }

    fn keys(vote: &Vote<'_, 'a>) -> impl Iterator<Item = (crate::EventId<'a>, Inclusion)> + use<'a> {
        let id = vote.act.event_id.filter(|_| vote.act.kind == Kind::Given);
        let inclusions = [vote.version.map(Inclusion::Of), vote.act.version.is_none().then_some(Inclusion::Unnamed)];
        inclusions.into_iter().filter_map(move |inclusion| Some((id?, inclusion?)))
    }

    #[inline]
    fn contains(&self, vote: &Vote<'_, 'a>) -> bool {
        !self.0.is_empty() && Self::keys(vote).any(|key| self.0.get(&key).is_some_and(|&first| first < vote.act.at))
    }
}

fn in_force(versions: &[Version], time: Timestamp) -> Option<usize> {
    versions.partition_point(|version| version.revision.effective_from <= time).checked_sub(1)
}

fn next_change(versions: &[Version], time: Timestamp) -> Option<Timestamp> {
    versions.iter().map(|version| version.revision.effective_from).find(|&from| from > time)
}

fn counting_versions(versions: &[Version], purpose: Name<'_>, time: Timestamp) -> Result<Range<usize>, Reason> {
    let absent = if versions.is_empty() { Reason::UnknownPolicy } else { Reason::NoVersionInForce };
    let current = in_force(versions, time).ok_or(absent)?;
    if !versions[current].revision.includes(purpose) {
        return Err(Reason::PurposeNotInPolicy);
    }
    let mut oldest = current;
    while oldest > 0 && !versions[oldest].revision.requires_reconsent && versions[oldest - 1].revision.includes(purpose)
    {
        oldest -= 1;
    }
    Ok(oldest..current + 1)
}

fn earliest(one: Option<Timestamp>, other: Option<Timestamp>) -> Option<Timestamp> {
    one.into_iter().chain(other).min()
}
