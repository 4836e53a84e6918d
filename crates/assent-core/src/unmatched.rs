//! Why a no reaches nobody.

use serde::Serialize;

use crate::{Act, Kind, Name, Policies, Timestamp, Version, near_name::NearNames};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Unmatched {
    UnknownPerson,
    UnknownPolicy,
    UnknownVersion,
    UnknownPurpose,
    BeforePolicy,
}

impl Unmatched {
    pub const ALL: &[Self] =
        &[Self::UnknownPerson, Self::UnknownPolicy, Self::UnknownVersion, Self::UnknownPurpose, Self::BeforePolicy];

    /// Why `no` takes nothing back from the person who has these acts, if that is so.
    pub fn of(no: &Act<'_>, history: &[Act<'_>], policies: &Policies) -> Option<Self> {
        let mut yeses = history.iter().filter(|act| act.kind == Kind::Given).peekable();
        if let Some(cause) = Self::by_names(no, policies) {
            return Some(cause);
        }
        if matches!(no.kind, Kind::Given | Kind::Held) {
            return None;
        }
        if yeses.peek().is_none() {
            return Some(Self::UnknownPerson);
        }
        // A file has no times of arrival, so there any yes may have come first.
        let came_first = |yes: &Act| yes.origin.zip(no.origin).is_none_or(|(yes, no)| yes.arrived <= no.arrived);
        let is_lost_to = |yes: &Act| yes.at > no.latest() && came_first(yes);
        (Self::is_before_policy(no, policies) && yeses.any(is_lost_to)).then_some(Self::BeforePolicy)
    }

    /// The causes that do not depend on the person.
    pub fn by_names(no: &Act<'_>, policies: &Policies) -> Option<Self> {
        let is_usual = || (no.kind == Kind::Withdrawn || no.version.is_none()) && policies.sole_purpose(no).is_some();
        if !matches!(no.kind, Kind::Withdrawn | Kind::Refused) || is_usual() {
            return None;
        }
        let versions: Vec<_> = meant_policies(no, policies).flatten().collect();
        let purposes = || versions.iter().flat_map(|version| version.purposes());
        if no.policy.is_some() && versions.is_empty() {
            Some(Self::UnknownPolicy)
        } else if no.purpose.is_some_and(|written| !means_any(written, no.at, purposes(), purposes)) {
            Some(Self::UnknownPurpose)
        } else {
            let is_unknown = |name| versions.iter().all(|version| version.name() != name);
            (no.kind == Kind::Refused && no.version.is_some_and(is_unknown)).then_some(Self::UnknownVersion)
        }
    }

    /// Whether it is dated before the first version of each policy that it may mean, as an unset or a misread date is.
    pub fn is_before_policy(no: &Act<'_>, policies: &Policies) -> bool {
        let begin = |versions: &[Version]| Some(versions.first()?.revision.effective_from);
        policies.iter().filter_map(begin).any(|begin| no.latest() < begin)
            && meant_policies(no, policies).filter_map(begin).min().is_some_and(|begin| no.latest() < begin)
    }

    /// The name for programs, as in JSON and metric labels.
    pub fn as_str(self) -> &'static str {
        self.words().0
    }

    /// The cause and its remedy, for people.
    pub fn sentence(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::UnknownPerson => (
                "unknown_person",
                "the person is unknown, with no consent under this name: send it under the name that they agreed under",
            ),
            Self::UnknownPolicy => {
                ("unknown_policy", "no revision defines its policy: correct the name, or leave it out")
            }
            Self::UnknownVersion => {
                ("unknown_version", "no revision defines its version: correct the name, or leave it out")
            }
            Self::UnknownPurpose => {
                ("unknown_purpose", "no revision defines its purpose: correct the name, or leave it out")
            }
            Self::BeforePolicy => (
                "before_policy",
                "it is dated before the policy began, so it loses to a yes that came first: correct its date",
            ),
        }
    }
}

fn meant_policies<'p>(no: &Act<'_>, policies: &'p Policies) -> impl Iterator<Item = &'p [Version]> {
    let all_names = || policies.iter().flatten().flat_map(Version::policy_names);
    let written = no.policy.filter(|_| !no.kind.is_blanket());
    let exact = written.and_then(|written| policies.versions(written));
    policies.iter().filter(move |&versions| match (written, exact) {
        (None, _) => true,
        (_, Some(exact)) => std::ptr::eq(versions, exact),
        (Some(written), None) => {
            means_any(written, no.at, versions.iter().flat_map(Version::policy_names).take(1), all_names)
        }
    })
}

/// Whether the rule reads `written` as one of `names`.
fn means_any<'d, D: Iterator<Item = (Name<'d>, Timestamp)>>(
    written: Name<'_>,
    time: Timestamp,
    names: impl Iterator<Item = (Name<'d>, Timestamp)>,
    defined: impl Fn() -> D,
) -> bool {
    let names: Vec<_> = names.map(|(name, _)| name).collect();
    names.contains(&written) || names.iter().any(|&name| NearNames::new(name, defined()).is_meant_by(written, time))
}
