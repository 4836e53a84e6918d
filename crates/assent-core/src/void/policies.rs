//! How a void changes the known policies.

use std::{borrow::Cow, collections::BTreeSet};

use super::{EventVoid, RevisionVoid, Void, VoidError, VoidedRevision, Voiding};
use crate::{Act, Name, Policies, Timestamp, Version};

impl Policies {
    /// Takes a revision or some events back. `Ok(false)` where the very same void is known already.
    pub fn void(&mut self, void: &Void, arrived: Timestamp) -> Result<bool, VoidError> {
        self.voids.check(void)?;
        match void {
            Void::Consents(EventVoid { arrived_to: Some(_), .. })
            | Void::Links(EventVoid { arrived_to: Some(_), .. })
            | Void::Policy(RevisionVoid { revision_arrived: Some(_), .. })
                if self.has_void(void) =>
            {
                return Ok(false);
            }
            Void::Policy(void) => self.void_revision(void, arrived)?,
            Void::Consents(void) => self.voids.consents.push((void.clone(), arrived)),
            Void::Links(void) => self.voids.links.push((void.clone(), arrived)),
        }
        Ok(true)
    }

    fn void_revision(&mut self, void: &RevisionVoid, voided: Timestamp) -> Result<(), VoidError> {
        let RevisionVoid { policy, version, revision_arrived, reason } = void.clone();
        let is_meant = |own: &Version| {
            own.name() == Name::new(&version) && revision_arrived.is_none_or(|time| own.arrived == Some(time))
        };
        let mut versions = self.versions(Name::new(&policy)).unwrap_or_default().to_vec();
        let Some(place) = versions.iter().position(is_meant) else {
            return Err(VoidError::UnknownVersion { policy, version });
        };
        let policy_names = versions.iter().flat_map(Version::policy_names).map(|(name, _)| name.folded());
        let policy_names = Vec::from_iter(policy_names.collect::<BTreeSet<_>>());
        let version = versions.remove(place);
        let before_next = |next: &Version| Timestamp::from_micros(next.revision.effective_from.micros() - 1);
        let until = versions.get(place).map_or(voided, |next| before_next(next).min(voided));
        self.by_name.insert(Name::new(&version.revision.policy).folded(), versions.into());
        self.by_name.retain(|_, versions| !versions.is_empty());
        self.voids.revisions.push(VoidedRevision { version, voided, reason, until, policy_names, replaced: None });
        Ok(())
    }

    /// Makes a void exact before it is sent, so that a repeat of its record takes nothing more.
    pub fn pinned(&self, mut void: Void, now: Timestamp) -> Void {
        match &mut void {
            Void::Policy(void) => {
                let mut versions = self.versions(Name::new(&void.policy)).into_iter().flatten();
                let meant = versions.find(|version| version.name() == Name::new(&void.version));
                void.revision_arrived = void.revision_arrived.or(meant.and_then(|version| version.arrived));
            }
            Void::Consents(void) | Void::Links(void) => void.arrived_to = void.arrived_to.or(Some(now)),
        }
        void
    }

    /// For a void that is [pinned](Self::pinned).
    pub fn has_void(&self, void: &Void) -> bool {
        match void {
            Void::Policy(void) => {
                let is_it = |old: &VoidedRevision| {
                    old.is(&void.policy, &void.version) && old.version.arrived == void.revision_arrived
                };
                self.voids.revisions.iter().any(is_it)
            }
            Void::Consents(void) => self.voids.consents.iter().any(|(own, _)| own == void),
            Void::Links(void) => self.voids.links.iter().any(|(own, _)| own == void),
        }
    }

    pub fn voided_revisions(&self) -> &[VoidedRevision] {
        &self.voids.revisions
    }

    /// For each act of one person's history, when and why it was voided, if it was.
    pub fn voidings(&self, history: &[Act<'_>]) -> Vec<Option<Voiding<'_>>> {
        self.voids.of_each(history)
    }

    /// One person's history as the rule reads it, without what was voided.
    pub fn standing<'h, 'a>(&self, history: &'h [Act<'a>]) -> Cow<'h, [Act<'a>]> {
        self.voids.standing(history)
    }
}
