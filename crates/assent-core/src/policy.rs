//! Policies and their revisions.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Deref,
    sync::Arc,
};

use serde::{Deserialize, Serialize};

use crate::{Act, Kind, Name, Rule, Timestamp, VoidedRevision, void::Voids};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PolicyRevision {
    pub policy: String,
    pub version: String,
    pub effective_from: Timestamp,
    pub purposes: Vec<String>,
    pub requires_reconsent: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub validity_days: Option<u32>,
}

/// A revision that is known, and since when.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Version {
    pub revision: PolicyRevision,
    pub arrived: Option<Timestamp>,
}

/// All known policies, and what was voided. The versions of each are in the order in which they take effect.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Policies {
    #[serde(flatten)]
    pub(crate) by_name: BTreeMap<String, Versions>,
    /// No policy's name starts with a space.
    #[serde(rename = " voids", default, skip_serializing_if = "Voids::is_empty")]
    pub(crate) voids: Voids,
}

/// Those of one policy. Each [`Rule`] shares them, so that making one copies nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(from = "Vec<Version>")]
pub(crate) struct Versions(Arc<Vec<Version>>);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("version {version:?} of policy {policy:?} exists with other content: send the change as a new version")]
pub struct PolicyConflict {
    pub policy: String,
    pub version: String,
}

/// The first name in an event that no revision has defined so far.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum UnknownName {
    Policy,
    Version,
    Purpose,
}

impl From<Vec<Version>> for Versions {
    fn from(versions: Vec<Version>) -> Self {
        Self(Arc::new(versions))
    }
}

impl Deref for Versions {
    type Target = [Version];

    #[inline]
    fn deref(&self) -> &[Version] {
        &self.0
    }
}

impl Serialize for Versions {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.as_slice().serialize(serializer)
    }
}

impl PolicyRevision {
    /// A revision that requires consent anew and sets no lifetime.
    pub fn new<P: Into<String>>(
        policy: impl Into<String>,
        version: impl Into<String>,
        effective_from: Timestamp,
        purposes: impl IntoIterator<Item = P>,
    ) -> Self {
        Self {
            policy: policy.into(),
            version: version.into(),
            effective_from,
            purposes: purposes.into_iter().map(Into::into).collect(),
            requires_reconsent: true,
            validity_days: None,
        }
    }

    pub fn includes(&self, purpose: Name<'_>) -> bool {
        self.purposes.iter().any(|own| Name::new(own) == purpose)
    }

    fn says_the_same(&self, other: &Self) -> bool {
        let content = |revision: &Self| {
            let purposes: BTreeSet<_> = revision.purposes.iter().map(|purpose| Name::new(purpose).folded()).collect();
            (revision.effective_from, revision.requires_reconsent, revision.validity_days, purposes)
        };
        content(self) == content(other)
    }
}

impl Version {
    pub fn name(&self) -> Name<'_> {
        Name::new(&self.revision.version)
    }

    /// Whether `name` is this version's IRI, which may stand for the whole policy.
    pub(crate) fn has_iri(&self, name: Name<'_>) -> bool {
        self.name() == name && self.revision.version.contains(':')
    }

    /// The names that it gives to its policy, each with the time from which it does.
    pub(crate) fn policy_names(&self) -> impl Iterator<Item = (Name<'_>, Timestamp)> {
        let iri = Some(self.name()).filter(|&name| self.has_iri(name));
        std::iter::once(Name::new(&self.revision.policy)).chain(iri).map(|name| (name, self.revision.effective_from))
    }

    pub(crate) fn purposes(&self) -> impl Iterator<Item = (Name<'_>, Timestamp)> {
        self.revision.purposes.iter().map(|purpose| (Name::new(purpose), self.revision.effective_from))
    }
}

/// Each purpose with the time from which it is defined. Most revisions repeat the one before, and add nothing.
pub(crate) fn purposes_of(versions: &[Version]) -> impl Iterator<Item = (Name<'_>, Timestamp)> {
    let alike = versions.chunk_by(|one, next| one.revision.purposes == next.revision.purposes);
    alike.flat_map(|alike| alike[0].purposes())
}

/// Whether the act's purpose is in a version that had taken effect when the act was made, or in the one that it names.
#[inline]
pub(crate) fn defines_purpose_of(versions: &[Version], act: &Act<'_>) -> bool {
    let was_known =
        |version: &&Version| version.revision.effective_from <= act.at || act.version == Some(version.name());
    act.purpose
        .is_some_and(|purpose| versions.iter().filter(was_known).any(|version| version.revision.includes(purpose)))
}

impl Policies {
    /// Adds a revision. `Ok(false)` where the very same one is known already.
    pub fn add(&mut self, revision: PolicyRevision, arrived: Option<Timestamp>) -> Result<bool, PolicyConflict> {
        let versions = self.by_name.entry(Name::new(&revision.policy).folded()).or_default();
        let new = Version { revision, arrived };
        match versions.iter().find(|known| known.name() == new.name()) {
            Some(known) if known.revision.says_the_same(&new.revision) => Ok(false),
            Some(_) => Err(PolicyConflict { policy: new.revision.policy, version: new.revision.version }),
            None => {
                // Versions that take effect together go by name, since the order of arrival must not matter.
                let place = versions.partition_point(|known| {
                    let by_time = known.revision.effective_from.cmp(&new.revision.effective_from);
                    by_time.then_with(|| known.name().natural_order(new.name())).is_lt()
                });
                let is_replaced = |old: &&mut VoidedRevision| old.is(&new.revision.policy, &new.revision.version);
                for old in self.voids.revisions.iter_mut().filter(is_replaced) {
                    old.replaced = old.replaced.or(arrived);
                }
                Arc::make_mut(&mut versions.0).insert(place, new);
                Ok(true)
            }
        }
    }

    /// The versions of each policy.
    pub fn iter(&self) -> impl Iterator<Item = &[Version]> {
        self.by_name.values().map(Deref::deref)
    }

    /// The versions of the policy that has this name, or that alone has a version with this IRI.
    pub fn versions(&self, policy: Name<'_>) -> Option<&[Version]> {
        self.shared_versions(policy).map(Deref::deref)
    }

    pub(crate) fn shared_versions(&self, policy: Name<'_>) -> Option<&Versions> {
        self.by_name.get(&policy.folded()).or_else(|| {
            let mut owners =
                self.by_name.values().filter(|versions| versions.iter().any(|version| version.has_iri(policy)));
            owners.next().filter(|_| owners.next().is_none())
        })
    }

    /// The revisions and voids that had arrived by `time`. Revisions from files count as always known.
    pub fn known_at(&self, time: Timestamp) -> Self {
        self.as_if_only(|arrived| arrived <= time)
    }

    /// As it would be if the log had only the records whose times of arrival are `kept`.
    #[doc(hidden)]
    pub fn as_if_only(&self, kept: impl Fn(Timestamp) -> bool) -> Self {
        let (mut known, voided) = (Self::default(), &self.voids.revisions);
        let not_voided_yet = voided.iter().filter(|old| !kept(old.voided)).map(|old| &old.version);
        for version in not_voided_yet.chain(self.iter().flatten()).filter(|version| version.arrived.is_none_or(&kept)) {
            // Of two with one name, the one that came first counts.
            drop(known.add(version.revision.clone(), version.arrived));
        }
        let unless_later =
            |old: &VoidedRevision| VoidedRevision { replaced: old.replaced.filter(|time| kept(*time)), ..old.clone() };
        known.voids.revisions = voided.iter().filter(|old| kept(old.voided)).map(unless_later).collect();
        known.voids.consents = self.voids.consents.iter().filter(|(_, voided)| kept(*voided)).cloned().collect();
        known.voids.links = self.voids.links.iter().filter(|(_, voided)| kept(*voided)).cloned().collect();
        known
    }

    /// The question "may a person be used for `purpose` under `policy` at `time`?", ready to put for many people.
    pub fn rule(&self, policy: Name<'_>, purpose: Name<'_>, time: Timestamp) -> Rule {
        Rule::new(self, policy, purpose, time)
    }

    /// The only purpose that the act can bear on. `None` for a no that may count for others than the one it names.
    pub fn sole_purpose<'a>(&self, act: &Act<'a>) -> Option<Name<'a>> {
        let is_named =
            |version: &Version, policy| version.policy_names().any(|(name, from)| name == policy && from <= act.at);
        let defines = |versions: &[Version]| defines_purpose_of(versions, &Act { version: None, ..*act });
        let is_defined = || match act.policy {
            Some(policy) => self
                .iter()
                .any(|versions| versions.iter().any(|version| is_named(version, policy)) && defines(versions)),
            None => self.iter().any(defines),
        };
        act.purpose.filter(|_| act.kind == Kind::Given || (!act.kind.is_blanket() && is_defined()))
    }

    /// Which of the act's names is not defined yet, if any. It is no error, but often a typo.
    pub fn unknown_name(&self, act: &Act<'_>) -> Option<UnknownName> {
        let includes = |versions: &[Version]| {
            act.purpose.is_none_or(|purpose| versions.iter().any(|version| version.revision.includes(purpose)))
        };
        let Some(policy) = act.policy else {
            return (act.purpose.is_some() && !self.iter().any(includes)).then_some(UnknownName::Purpose);
        };
        match self.versions(policy) {
            None => Some(UnknownName::Policy),
            Some(versions) if act.version.is_some_and(|name| versions.iter().all(|known| known.name() != name)) => {
                Some(UnknownName::Version)
            }
            Some(versions) => (!includes(versions)).then_some(UnknownName::Purpose),
        }
    }
}
