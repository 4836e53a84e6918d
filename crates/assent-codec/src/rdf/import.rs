//! From a knowledge base to policy revisions and consent events.

use std::collections::HashMap;

use assent_core::PolicyRevision;
use serde_json::Value;

use super::{
    graph::{Kind, KnowledgeBase, Node},
    vocabulary::{ONT, Property, ont_name},
};
use crate::{
    consent::{Field, Fields},
    files::{Each, Fault, Location},
    keys::Members,
    policy,
    scalar::{Scalar, Times},
};

/// The name of the policy that each version belongs to.
#[derive(Default)]
struct PolicyNames<'k>(HashMap<u32, &'k str>);

impl KnowledgeBase {
    pub(crate) fn policies(&self, times: Times<'_>) -> Result<Vec<PolicyRevision>, Fault> {
        self.check_not_foreign()?;
        let mut purposes = HashMap::<_, Vec<_>>::new();
        for inclusion in self.nodes().filter(|node| node.has(Property::OfPolicy)) {
            let version = inclusion.required(Property::OfPolicy)?;
            purposes.entry(version.id).or_default().push(name(inclusion.required(Property::OfPurpose)?)?);
        }
        let mut names = PolicyNames::default();
        let versions = self.nodes().filter(|node| is_a(*node, "Policy") || purposes.contains_key(&node.id));
        let revisions = versions.map(|version| {
            let mut purposes = purposes.get(&version.id).cloned().unwrap_or_default();
            purposes.sort_unstable();
            purposes.dedup();
            let members = [
                ("policy", Value::from(names.of(version)?)),
                ("version", name(version)?.into()),
                ("effective_from", version.required(Property::Created)?.text().into()),
                ("purposes", purposes.into()),
                ("requires_reconsent", version.optional_text(Property::RequiresReconsent)?.into()),
                ("validity_days", version.optional_text(Property::ValidityDays)?.into()),
            ];
            let members = Members(members.map(|(key, value)| (key.to_owned(), value)).into());
            policy::revision(&members, times).map_err(|cause| version.fault(format!("is no valid policy: {cause}")))
        });
        let mut revisions = revisions.collect::<Result<Vec<_>, _>>()?;
        revisions.sort_by_key(|revision| revision.effective_from);
        Ok(revisions)
    }

    pub(crate) fn consents(&self, times: Times<'_>, each: &mut Each<'_>) -> Result<(), Fault> {
        self.check_not_foreign()?;
        let mut names = PolicyNames::default();
        for consent in self.nodes().filter(|node| is_consent(*node)) {
            let event = fields(consent, &mut names)?.event(times);
            if !each(&event.map_err(|cause| consent.fault(format!("is no valid consent: {cause}")))?, &|| {
                consent.fault("").place
            }) {
                break;
            }
        }
        Ok(())
    }

    /// A file in some other vocabulary must not pass for one in which nobody has withdrawn.
    fn check_not_foreign(&self) -> Result<(), Fault> {
        let is_ours = |node: Node<'_>| is_consent(node) || node.has(Property::OfPolicy) || is_a(node, "Policy");
        if self.nodes().any(is_ours) {
            return Ok(());
        }
        Err(Location::File.fault(format!("the graph has no policy or consent in the terms of <{ONT}>")))
    }
}

fn is_a(node: Node<'_>, class: &str) -> bool {
    node.all(Property::Type).any(|own| ont_name(own.text()) == Some(class))
}

fn is_consent(node: Node<'_>) -> bool {
    let telling = [Property::ForInclusion, Property::GivenBy, Property::IsGiven, Property::Status];
    telling.into_iter().any(|property| node.has(property)) || is_a(node, "Consent")
}

/// What events call a party, a version or a purpose.
fn name(node: Node<'_>) -> Result<&str, Fault> {
    match node.optional_text(Property::Name)? {
        None if node.kind() == Kind::Blank => {
            Err(node.fault("stands for a party, policy or purpose, which needs an IRI"))
        }
        name => Ok(name.unwrap_or(node.text())),
    }
}

fn fields<'k>(consent: Node<'k>, names: &mut PolicyNames<'k>) -> Result<Fields<'k>, Fault> {
    let mut fields = Fields::new();
    let mut set = |field, text: Option<&'k str>| fields.set(field, text.map_or(Scalar::Null, Scalar::Text));
    let is_exported = consent.has(Property::Status);
    let [by, on, until] = Property::circumstances(!consent.has(Property::StatedBy));
    set(Field::Subject, Some(name(consent.required(by)?)?));
    set(Field::Status, Some(status(consent)?));
    set(Field::RegisteredOn, Some(consent.required(on)?.text()));
    set(Field::ValidUntil, consent.optional_text(until)?);
    set(Field::LikeValidUntil, consent.optional_text(Property::LikeValidUntil)?);
    set(Field::GivenBy, consent.optional_text(Property::Proxy)?);
    set(Field::Source, consent.optional_text(Property::Source)?);
    set(Field::Precision, consent.optional_text(Property::PrecisionSeconds)?);
    set(Field::DpvStatus, consent.optional_text(Property::DpvStatus)?);
    let own_iri = (!is_exported && consent.kind() == Kind::Iri).then(|| consent.text());
    set(Field::EventId, consent.optional_text(Property::EventId)?.or(own_iri));
    if consent.has(Property::StatedPolicy) || (is_exported && !consent.has(Property::ForInclusion)) {
        set(Field::Policy, consent.optional_text(Property::StatedPolicy)?);
        set(Field::Version, consent.optional_text(Property::StatedVersion)?);
        set(Field::Purpose, consent.optional_text(Property::StatedPurpose)?);
    } else {
        let inclusion = consent.required(Property::ForInclusion)?;
        let version = inclusion.required(Property::OfPolicy)?;
        set(Field::Policy, Some(names.of(version)?));
        set(Field::Version, Some(name(version)?));
        set(Field::Purpose, Some(name(inclusion.required(Property::OfPurpose)?)?));
    }
    Ok(fields)
}

/// As in the paper, a consent that does not say that it is given is not.
fn status(consent: Node<'_>) -> Result<&str, Fault> {
    let is_given = consent.optional_text(Property::IsGiven)?.map(policy::boolean);
    match (consent.optional_text(Property::Status)?, is_given) {
        (_, Some(None)) => Err(consent.fault("has an `isGiven` that is neither true nor false")),
        (Some(status), Some(Some(is_given))) if is_given != (status.parse() == Ok(assent_core::Status::Given)) => {
            Err(consent.fault("has an `isGiven` that contradicts its `status`"))
        }
        // A hold lives in the log alone. Outside it, the withdrawal that it may have been stands in.
        (Some("HELD"), _) | (None, None | Some(Some(false))) => Ok("WITHDRAWN"),
        (Some(status), _) => Ok(status),
        (None, Some(Some(true))) => Ok("GIVEN"),
    }
}

impl<'k> PolicyNames<'k> {
    /// The name that the version states, or else the IRI of the first version in its chain of revisions.
    fn of(&mut self, version: Node<'k>) -> Result<&'k str, Fault> {
        let (mut chain, mut current) = (std::collections::HashSet::new(), version);
        let found = loop {
            if !chain.insert(current.id) {
                return Err(version.fault("is a revision of itself"));
            }
            if let Some(known) = self.0.get(&current.id).copied().or(current.optional_text(Property::PolicyName)?) {
                break known;
            }
            match current.optional(Property::WasRevisionOf)? {
                None => break name(current)?,
                Some(earlier) if earlier.has(Property::Created) => current = earlier,
                // It would become a policy of its own, and leave the old one in force.
                Some(_) => return Err(current.fault("revises a policy that has no `created` in this file: add it")),
            }
        };
        self.0.extend(chain.into_iter().map(|id| (id, found)));
        Ok(found)
    }
}
