//! The namespaces and properties of a knowledge base.

use crate::consent::Field;

pub(super) const ONT: &str = "https://w3id.org/consent-mapping-jit#";
pub(super) const ASSENT: &str = "urn:assent:vocabulary:";
pub(super) const PROV: &str = "http://www.w3.org/ns/prov#";
pub(super) const DCT: &str = "http://purl.org/dc/terms/";
pub(super) const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
pub(super) const XSD: &str = "http://www.w3.org/2001/XMLSchema#";

/// Where the authors' ontology has lived.
const ONT_ADDRESSES: [&str; 4] = [
    "https://w3id.org/consent-mapping-jit",
    "http://adaptcentre.ie/consent/voc.owl",
    "http://adaptcentre.ie/consent/voc",
    "http://openscience.adaptcentre.ie/ontologies/consent-mapping-jit/ontology",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Property {
    Type,
    ForInclusion,
    GivenBy,
    IsGiven,
    RegisteredOn,
    ValidUntil,
    OfPolicy,
    OfPurpose,
    Created,
    WasRevisionOf,
    WasAttributedTo,
    WasDerivedFrom,
    ActedOnBehalfOf,
    Name,
    PolicyName,
    RequiresReconsent,
    ValidityDays,
    Status,
    StatedBy,
    StatedOn,
    StatedUntil,
    StatedPolicy,
    StatedVersion,
    StatedPurpose,
    EventId,
    Proxy,
    Source,
    LogPosition,
    PrecisionSeconds,
    DpvStatus,
    /// A property in the ontology's namespace that looks like `validUntil`.
    LikeValidUntil,
}

/// In the order of `Property`.
const NAMES: [(Property, &str, &str); 30] = [
    (Property::Type, RDF, "type"),
    (Property::ForInclusion, ONT, "forInclusion"),
    (Property::GivenBy, ONT, "givenBy"),
    (Property::IsGiven, ONT, "isGiven"),
    (Property::RegisteredOn, ONT, "registeredOn"),
    (Property::ValidUntil, ONT, "validUntil"),
    (Property::OfPolicy, ONT, "ofPolicy"),
    (Property::OfPurpose, ONT, "ofPurpose"),
    (Property::Created, DCT, "created"),
    (Property::WasRevisionOf, PROV, "wasRevisionOf"),
    (Property::WasAttributedTo, PROV, "wasAttributedTo"),
    (Property::WasDerivedFrom, PROV, "wasDerivedFrom"),
    (Property::ActedOnBehalfOf, PROV, "actedOnBehalfOf"),
    (Property::Name, ASSENT, "name"),
    (Property::PolicyName, ASSENT, "policyName"),
    (Property::RequiresReconsent, ASSENT, "requiresReconsent"),
    (Property::ValidityDays, ASSENT, "validityDays"),
    (Property::Status, ASSENT, "status"),
    (Property::StatedBy, ASSENT, "statedBy"),
    (Property::StatedOn, ASSENT, "statedOn"),
    (Property::StatedUntil, ASSENT, "statedUntil"),
    (Property::StatedPolicy, ASSENT, "statedPolicy"),
    (Property::StatedVersion, ASSENT, "statedVersion"),
    (Property::StatedPurpose, ASSENT, "statedPurpose"),
    (Property::EventId, ASSENT, "eventId"),
    (Property::Proxy, ASSENT, "proxy"),
    (Property::Source, ASSENT, "source"),
    (Property::LogPosition, ASSENT, "logPosition"),
    (Property::PrecisionSeconds, ASSENT, "precisionSeconds"),
    (Property::DpvStatus, ASSENT, "dpvStatus"),
];

/// The local name of a term of the authors' ontology, in any of its namespaces.
pub(super) fn ont_name(iri: &str) -> Option<&str> {
    let rest = ONT_ADDRESSES.iter().find_map(|address| iri.strip_prefix(address)?.strip_prefix(['#', '/']))?;
    Some(rest.trim_start_matches('#'))
}

impl Property {
    /// Who, when and until when. By their domain, the ontology's properties would make any statement a consent.
    pub fn circumstances(of_consent: bool) -> [Self; 3] {
        if of_consent {
            [Self::GivenBy, Self::RegisteredOn, Self::ValidUntil]
        } else {
            [Self::StatedBy, Self::StatedOn, Self::StatedUntil]
        }
    }

    pub fn of(iri: &str) -> Option<Self> {
        let in_ont = ont_name(iri);
        let is_it =
            |namespace, name| (if namespace == ONT { in_ont } else { iri.strip_prefix(namespace) }) == Some(name);
        let known = NAMES.iter().find(|(_, namespace, name)| is_it(*namespace, *name)).map(|(property, ..)| *property);
        known.or_else(|| {
            matches!(Field::of(in_ont?)?, Field::ValidUntil | Field::LikeValidUntil).then_some(Self::LikeValidUntil)
        })
    }

    /// Its namespace and local name.
    pub fn parts(self) -> (&'static str, &'static str) {
        NAMES.get(self as usize).map_or((ONT, "validUntil"), |&(_, namespace, name)| (namespace, name))
    }
}
