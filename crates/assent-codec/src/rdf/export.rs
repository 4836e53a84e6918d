//! From policies and people's histories to a knowledge base.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    io::{self, Write},
};

use assent_core::{Act, DpvStatus, Kind, Name, Policies, Subject, Timestamp, Version};
use oxrdf::{Literal, NamedNode, Term, vocab::xsd};

use super::{
    vocabulary::{ASSENT, ONT, PROV, Property},
    writer::{Syntax, Writer, mint},
};

/// Writes the policies at once, and then one person at a time.
pub struct Exporter<'p, W: Write> {
    writer: Writer<W>,
    base: String,
    policies: &'p Policies,
    people: u64,
}

/// A purpose in a version.
#[derive(Clone, Copy)]
struct Inclusion<'p> {
    version: &'p Version,
    purpose: Name<'p>,
}

/// A person's consents so far, by policy and purpose.
#[derive(Default)]
struct Thread {
    latest: Option<NamedNode>,
    /// The inclusions whose latest consent is a yes.
    standing: BTreeSet<NamedNode>,
    last_yes: Timestamp,
}

impl<'p, W: Write> Exporter<'p, W> {
    /// Whatever has no IRI of its own gets one under `base_iri`.
    pub fn new(out: W, syntax: Syntax, base_iri: &str, policies: &'p Policies) -> io::Result<Self> {
        NamedNode::new(base_iri).map_err(|error| io::Error::other(format!("the base is not an IRI: {error}")))?;
        let base = if base_iri.ends_with(['/', '#', ':']) { base_iri.to_owned() } else { format!("{base_iri}/") };
        let mut exporter = Self { writer: Writer::new(out, syntax)?, base, policies, people: 0 };
        for versions in policies.iter() {
            for (index, version) in versions.iter().enumerate() {
                exporter.version(version, index.checked_sub(1).map(|earlier| &versions[earlier]))?;
            }
        }
        let mut seen = HashSet::new();
        let purposes = policies.iter().flatten().flat_map(|version| &version.revision.purposes);
        for purpose in purposes.filter(|purpose| seen.insert(Name::new(purpose))) {
            let node = exporter.purpose_node(Name::new(purpose));
            exporter.writer.about(&node, [(ONT, "Purpose"), (PROV, "Entity")], [(Property::Name, text(purpose))])?;
        }
        Ok(exporter)
    }

    fn version(&mut self, version: &Version, earlier: Option<&Version>) -> io::Result<()> {
        let (node, revision) = (self.version_node(version), &version.revision);
        let facts = [
            (Property::PolicyName, text(&revision.policy)),
            (Property::Name, text(&revision.version)),
            (Property::Created, time(revision.effective_from)),
            (Property::RequiresReconsent, Some(Literal::from(revision.requires_reconsent).into())),
            (Property::ValidityDays, revision.validity_days.map(|days| Literal::from(days).into())),
            (Property::WasRevisionOf, earlier.map(|earlier| self.version_node(earlier).into())),
        ];
        self.writer.about(&node, [(ONT, "Policy"), (PROV, "Entity")], facts)?;
        for purpose in revision.purposes.iter().map(|purpose| Name::new(purpose)) {
            let inclusion = self.inclusion_node(Inclusion { version, purpose });
            let facts = [
                (Property::OfPolicy, Some(node.clone().into())),
                (Property::OfPurpose, Some(self.purpose_node(purpose).into())),
            ];
            self.writer.about(&inclusion, [(ONT, "Inclusion"), (PROV, "Entity")], facts)?;
        }
        Ok(())
    }

    pub fn person(&mut self, subject: &Subject<'_>, history: &[Act<'_>]) -> io::Result<()> {
        self.people += 1;
        let party = own_iri(subject.as_str()).unwrap_or_else(|| mint(&self.base, &["party", subject.as_str()]));
        let classes = [(ONT, "Consenting_Party"), (PROV, "Agent")];
        self.writer.about(&party, classes, [(Property::Name, text(subject.as_str()))])?;
        let mut history: Vec<_> = history.iter().collect();
        history.sort_by_key(|act| (act.latest(), act.kind));
        let mut threads = Vec::<(Inclusion<'p>, Thread)>::new();
        let mut places = HashMap::new();
        for (index, act) in history.into_iter().enumerate() {
            let node = mint(&self.base, &["consent", &self.people.to_string(), &(index + 1).to_string()]);
            let inclusion = self.inclusion_of(act);
            let earlier = inclusion.and_then(|inclusion| {
                let key = (Name::new(&inclusion.version.revision.policy), inclusion.purpose);
                let place = *places.entry(key).or_insert_with(|| {
                    threads.push((inclusion, Thread::default()));
                    threads.len() - 1
                });
                let (thread, inclusion) = (&mut threads[place].1, self.inclusion_node(inclusion));
                if act.kind == Kind::Given {
                    thread.standing.insert(inclusion);
                    thread.last_yes = act.at;
                } else if thread.last_yes <= act.at {
                    // A yes within the no's period is later in the paper's eyes, and is left for `spell_out`.
                    thread.standing.remove(&inclusion);
                }
                thread.latest.replace(node.clone())
            });
            self.act(&node, &party, act, inclusion, earlier)?;
            if !matches!(act.kind, Kind::Given | Kind::Refused) {
                self.spell_out(&node, &party, act, &mut threads)?;
            }
        }
        Ok(())
    }

    fn act(
        &mut self,
        node: &NamedNode,
        party: &NamedNode,
        act: &Act<'_>,
        inclusion: Option<Inclusion<'_>>,
        earlier: Option<NamedNode>,
    ) -> io::Result<()> {
        let revision = inclusion.map(|inclusion| &inclusion.version.revision);
        let lifetime = revision.and_then(|revision| revision.validity_days).filter(|_| act.kind == Kind::Given);
        let ends = act.valid_until.or(lifetime.map(|days| act.at.plus_days(days)));
        let inclusion_says_it =
            act.version.is_some() && revision.is_some_and(|own| act.policy == Some(Name::new(&own.policy)));
        let stated = |name: Option<Name<'_>>| name.filter(|_| !inclusion_says_it).and_then(|name| text(name.as_str()));
        let [by, on, until] = Property::circumstances(inclusion.is_some());
        let proxy = act.given_by.map(|agent| mint(&self.base, &["agent", agent]));
        let (source, dpv_status) = DpvStatus::split(act.source);
        // The export has no times of arrival, so a period that an arrival ended is written as that instant.
        let at = if act.latest() == (Act { origin: None, ..*act }).latest() { act.at } else { act.latest() };
        let period = Some(at.period().as_secs()).filter(|&seconds| seconds > 0 && act.kind != Kind::Given);
        let facts = [
            (Property::ForInclusion, inclusion.map(|inclusion| self.inclusion_node(inclusion).into())),
            (by, Some(party.clone().into())),
            (Property::IsGiven, inclusion.map(|_| Literal::from(act.kind == Kind::Given).into())),
            (on, time(at)),
            (Property::PrecisionSeconds, period.map(|seconds| Literal::from(seconds).into())),
            (until, ends.and_then(time)),
            (Property::WasRevisionOf, earlier.map(Term::from)),
            (Property::WasAttributedTo, Some(proxy.as_ref().unwrap_or(party).clone().into())),
            (Property::Status, text(act.kind.as_str())),
            (Property::StatedPolicy, stated(act.policy)),
            (Property::StatedVersion, stated(act.version)),
            (Property::StatedPurpose, stated(act.purpose)),
            (Property::EventId, act.event_id.and_then(|id| text(&id.to_string()))),
            (Property::Proxy, act.given_by.and_then(text)),
            (Property::Source, source.and_then(text)),
            (Property::DpvStatus, dpv_status.and_then(|status| text(status.as_str()))),
            (Property::LogPosition, act.origin.and_then(|origin| text(&origin.position.to_string()))),
        ];
        let class = if inclusion.is_some() { (ONT, "Consent") } else { (ASSENT, "Statement") };
        self.writer.about(node, [class, (PROV, "Entity")], facts)?;
        let Some(proxy) = proxy else { return Ok(()) };
        let facts =
            [(Property::Name, act.given_by.and_then(text)), (Property::ActedOnBehalfOf, Some(party.clone().into()))];
        self.writer.about(&proxy, [(PROV, "Agent")], facts)
    }

    /// A withdrawal may cover many inclusions, and the paper's query looks at one. So each yes that it ends gets a no.
    fn spell_out(
        &mut self,
        cause: &NamedNode,
        party: &NamedNode,
        act: &Act<'_>,
        threads: &mut [(Inclusion<'p>, Thread)],
    ) -> io::Result<()> {
        let covers = |inclusion: &Inclusion<'_>| {
            let policy = Name::new(&inclusion.version.revision.policy);
            let may_cover = self.policies.sole_purpose(act).is_none_or(|purpose| purpose == inclusion.purpose);
            may_cover && self.policies.rule(policy, inclusion.purpose, act.at).concerns(act)
        };
        let mut count = 0;
        for (_, thread) in threads.iter_mut().filter(|(inclusion, _)| covers(inclusion)) {
            for inclusion in std::mem::take(&mut thread.standing) {
                count += 1;
                let node = NamedNode::new_unchecked(format!("{}/{count}", cause.as_str()));
                let facts = [
                    (Property::ForInclusion, Some(inclusion.into())),
                    (Property::GivenBy, Some(party.clone().into())),
                    (Property::IsGiven, Some(Literal::from(false).into())),
                    (Property::RegisteredOn, time(if thread.last_yes > act.at { act.latest() } else { act.at })),
                    (Property::WasRevisionOf, thread.latest.replace(node.clone()).map(Term::from)),
                    (Property::WasDerivedFrom, Some(cause.clone().into())),
                ];
                self.writer.about(&node, [(ONT, "Consent"), (PROV, "Entity")], facts)?;
            }
        }
        Ok(())
    }

    pub fn finish(self) -> io::Result<W> {
        self.writer.finish()
    }

    /// The one inclusion that the act names, if there is one.
    fn inclusion_of(&self, act: &Act<'_>) -> Option<Inclusion<'p>> {
        let (policy, purpose) = act.policy.zip(act.purpose).filter(|_| act.kind != Kind::Erased)?;
        let versions = self.policies.versions(policy)?;
        let by_iri = Some(policy).filter(|&policy| policy != Name::new(&versions[0].revision.policy));
        let version = match act.version.or(by_iri) {
            Some(name) => versions.iter().find(|version| version.name() == name),
            None => versions.iter().rfind(|version| version.revision.effective_from <= act.at),
        }?;
        let purpose = version.revision.purposes.iter().map(|own| Name::new(own)).find(|own| *own == purpose)?;
        Some(Inclusion { version, purpose })
    }

    fn version_node(&self, version: &Version) -> NamedNode {
        let uses = self.policies.iter().flatten().filter(|other| other.name() == version.name()).count();
        let minted =
            || mint(&self.base, &["policy", &Name::new(&version.revision.policy).folded(), &version.name().folded()]);
        own_iri(version.name().as_str()).filter(|_| uses == 1).unwrap_or_else(minted)
    }

    /// Versions may spell a purpose differently. The first spelling makes its IRI.
    fn purpose_node(&self, purpose: Name<'_>) -> NamedNode {
        let mut spellings = self.policies.iter().flatten().flat_map(|version| &version.revision.purposes);
        let first = spellings.find(|own| Name::new(own) == purpose);
        first
            .and_then(|first| own_iri(first.trim()))
            .unwrap_or_else(|| mint(&self.base, &["purpose", &purpose.folded()]))
    }

    fn inclusion_node(&self, Inclusion { version, purpose }: Inclusion<'_>) -> NamedNode {
        let policy = Name::new(&version.revision.policy);
        mint(&self.base, &["inclusion", &policy.folded(), &version.name().folded(), &purpose.folded()])
    }
}

fn own_iri(name: &str) -> Option<NamedNode> {
    let has_known_scheme = ["http://", "https://", "urn:"].iter().any(|scheme| name.starts_with(scheme));
    has_known_scheme.then(|| NamedNode::new(name).ok())?
}

fn text(text: &str) -> Option<Term> {
    Some(Literal::new_simple_literal(text).into())
}

fn time(time: Timestamp) -> Option<Term> {
    Some(Literal::new_typed_literal(time.to_string(), xsd::DATE_TIME).into())
}
