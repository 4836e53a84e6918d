//! The decision rule. docs/decision-rule.md states it in words.

use std::{
    cmp::Reverse,
    collections::{BTreeSet, HashSet},
    ops::Range,
};

use crate::{
    Act, Decision, Erasure, Kind, Name, Policies, Reason, Timestamp, Version,
    links::AsOf,
    near_name::NearNames,
    policy::{Versions, defines_purpose_of, purposes_of},
    retries::{Retries, no_whose_period_has},
    void::Voids,
};

/// One policy and purpose at one time. It answers for any person's history, in any order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rule {
    purpose: String,
    versions: Versions,
    /// The places of the versions whose IRIs also name another policy.
    shared_iris: BTreeSet<usize>,
    near_policies: NearNames,
    /// The purposes of all policies, for a no that names none of them.
    near_purposes: NearNames,
    near_own_purposes: NearNames,
    voids: Voids,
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
    #[inline]
    fn is_for(&self, versions: &Range<usize>) -> bool {
        self.version.is_some_and(|version| versions.contains(&version))
    }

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
        let shared = policies.shared_versions(policy).cloned().unwrap_or_default();
        let versions = &*shared;
        let others = policies.iter().filter(|other| !std::ptr::eq(*other, versions)).flatten();
        let others: HashSet<_> = others.flat_map(Version::policy_names).map(|(name, _)| name).collect();
        let is_shared = |place: &usize| !others.is_empty() && others.contains(&versions[*place].name());
        let own_name = versions.first().map_or(policy, |version| Name::new(&version.revision.policy));
        Self {
            purpose: purpose.as_str().to_owned(),
            shared_iris: (0..versions.len()).filter(is_shared).collect(),
            near_policies: NearNames::new(own_name, policies.iter().flatten().flat_map(Version::policy_names)),
            near_purposes: NearNames::new(purpose, policies.iter().flat_map(purposes_of)),
            near_own_purposes: NearNames::new(purpose, purposes_of(versions)),
            voids: policies.voids.clone(),
            counting: counting_versions(versions, purpose, time),
            time,
            next_change: next_change(versions, time),
            live: false,
            versions: shared.clone(),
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

    /// For following a person's links to the same time.
    #[doc(hidden)]
    pub fn as_of(&self) -> AsOf {
        AsOf { time: self.time, is_live: self.live, known_at: None }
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

    /// If so, only a person's whole history shows which of their acts count.
    pub fn has_voids(&self) -> bool {
        !self.voids.is_empty()
    }

    /// Decides for the person whose acts, under all their spellings, are `history`.
    pub fn decide<'a>(&self, history: &[Act<'a>]) -> Decision<'a> {
        self.decide_as_of(history, &self.counting, self.time, self.live)
    }

    /// The decisions from `first` on, each with the time from which it holds. Two in a row may be alike.
    #[doc(hidden)]
    pub fn decisions_from<'a>(
        &self,
        history: &[Act<'a>],
        first: Timestamp,
    ) -> impl Iterator<Item = (Timestamp, Decision<'a>)> {
        let mut next = Some(first);
        std::iter::from_fn(move || {
            let time = next?;
            let counting = counting_versions(&self.versions, self.purpose(), time);
            let mut decision = self.decide_as_of(history, &counting, time, false);
            decision.review_at = earliest(decision.review_at, next_change(&self.versions, time));
            next = decision.review_at;
            Some((time, decision))
        })
    }

    fn decide_as_of<'a>(
        &self,
        history: &[Act<'a>],
        counting: &Result<Range<usize>, Reason>,
        time: Timestamp,
        is_live: bool,
    ) -> Decision<'a> {
        let mut decision = Decision { reason: Reason::NoConsent, by: None, ends: None, review_at: None };
        let counting = match counting {
            Ok(counting) => counting,
            Err(reason) => return Decision { reason: *reason, ..decision },
        };
        let (erasure, history) = (Erasure::of(history), &*self.voids.standing(history));
        let votes = || {
            let kept = history.iter().filter(|act| erasure.as_ref().is_none_or(|erasure| !erasure.covers(act)));
            kept.filter_map(|act| self.vote(act, counting))
        };
        let retries = Retries::among(history, votes().map(|vote| (vote.act, vote.version)));
        let is_due = |act: &Act| act.at <= time || (is_live && act.kind != Kind::Given);

        let (mut latest, mut outdated) = (None::<Vote>, None::<Vote>);
        let mut noes_until = Timestamp::MIN;
        for vote in votes().filter(|vote| !retries.contains(vote.act, vote.version)) {
            if !is_due(vote.act) {
                decision.review_at = earliest(decision.review_at, Some(vote.act.at));
                continue;
            }
            let is_yes = vote.act.kind == Kind::Given;
            if !is_yes {
                noes_until = noes_until.max(vote.act.latest());
            }
            let best = if !is_yes || vote.is_for(counting) { &mut latest } else { &mut outdated };
            if best.is_none_or(|best| vote.beats(&best)) {
                *best = Some(vote);
            }
        }

        // A no that is dated by the day or the minute outvotes each yes within that period.
        let no_against = |yes: &Vote| {
            let may_be_outvoted = yes.act.kind == Kind::Given && yes.act.at <= noes_until;
            may_be_outvoted.then(|| no_whose_period_has(yes.act.at, votes().map(|vote| vote.act)))?
        };
        if let Some(no) = latest.as_ref().and_then(no_against) {
            latest = self.vote(no, counting);
        }
        // Who has agreed again since their no only needs asking, unless they refused the very version that counts.
        if let (Some(no), Some(yes)) = (latest.filter(|vote| vote.act.kind != Kind::Given), outdated)
            && yes.beats(&no)
            && !no.is_for(counting)
            && no_against(&yes).is_none()
        {
            latest = None;
        }

        match (latest, outdated) {
            (Some(vote), _) => {
                (decision.by, decision.ends) = (Some(*vote.act), vote.ends);
                decision.reason = match vote.act.kind {
                    Kind::Given if vote.ends.is_some_and(|end| end <= time) => Reason::Expired,
                    Kind::Given => Reason::Given,
                    Kind::Held => Reason::Held,
                    Kind::Refused => Reason::Refused,
                    Kind::Withdrawn => Reason::Withdrawn,
                    Kind::Erased => Reason::Erased,
                };
                decision.review_at = earliest(decision.review_at, vote.ends.filter(|&end| end > time));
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
        let is_yes = act.kind == Kind::Given;
        if act.purpose.is_some_and(|purpose| purpose != self.purpose() && (is_yes || !self.purpose_is_meant_by(act))) {
            return None;
        }
        let mut named_by_iri = None;
        if let Some(policy) = act.policy
            && policy != Name::new(&self.versions.first()?.revision.policy)
        {
            named_by_iri = self.versions.iter().position(|version| version.has_iri(policy));
            if named_by_iri.is_none() && (is_yes || !self.near_policies.is_meant_by(policy, act.at)) {
                return None;
            }
        }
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
            let first = act.version.is_none().then_some(0).filter(|_| stated.is_none());
            let version =
                [stated, implied, first].into_iter().flatten().filter(|&version| version < counting.end).max()?;
            return Some(Vote { version: Some(version), ..no });
        }
        if act.policy.is_none()
            || act.purpose.is_none()
            || named_by_iri.is_some_and(|index| self.shared_iris.contains(&index))
        {
            return None;
        }
        let version = implied.or(stated);
        let lifetime = || Some(act.at.plus_days(self.versions[version?].revision.validity_days?));
        Some(Vote { act, version, ends: act.valid_until.or_else(lifetime) })
    }

    /// Whether a no that names another purpose counts for this one.
    fn purpose_is_meant_by(&self, no: &Act<'_>) -> bool {
        let near = if no.policy.is_some() { &self.near_own_purposes } else { &self.near_purposes };
        !defines_purpose_of(&self.versions, no) && no.purpose.is_some_and(|written| near.is_meant_by(written, no.at))
    }

    /// Whether the act is about this policy and purpose, as the rule reads its names.
    pub fn concerns(&self, act: &Act<'_>) -> bool {
        let is_no = act.kind != Kind::Given;
        let is_policy = |policy| {
            self.versions.iter().flat_map(Version::policy_names).any(|(name, _)| name == policy)
                || (is_no && self.near_policies.is_meant_by(policy, act.at))
        };
        let is_purpose = |purpose| purpose == self.purpose() || (is_no && self.purpose_is_meant_by(act));
        act.kind.is_blanket() || (act.policy.is_none_or(is_policy) && act.purpose.is_none_or(is_purpose))
    }
}

fn in_force(versions: &[Version], time: Timestamp) -> Option<usize> {
    versions.partition_point(|version| version.revision.effective_from <= time).checked_sub(1)
}

fn next_change(versions: &[Version], time: Timestamp) -> Option<Timestamp> {
    versions.get(in_force(versions, time).map_or(0, |place| place + 1)).map(|next| next.revision.effective_from)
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
