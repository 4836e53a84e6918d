//! Finds what a DSD says that Assent would pass over: unknown terms, and known ones in the wrong place.

use assent_core::Name;
use oxrdf::{NamedNode, Term};

use super::{Dsd, Mapped};
use crate::{
    Form, Role,
    graph::{Graph, node, text_of},
    vocab::{ASSENT, Namespace, ONT, QB, RDFS, RR, XSD, modern, short},
};

const PARTY: &str = "Consenting_Party";
const KNOWN: [(Namespace, &str); 5] = [
    (
        ONT,
        "Consent Consenting_Party Inclusion Policy Purpose forInclusion forPolicy forPurpose givenBy isGiven ofPolicy \
         ofPurpose registeredOn validUntil",
    ),
    (
        ASSENT,
        "Statement collectedAt dpvStatus eventId logPosition name opaqueKeys policyName precisionSeconds proxy requiresReconsent source statedBy \
         statedOn statedPolicy statedPurpose statedUntil statedVersion status validityDays",
    ),
    (
        RR,
        "BaseTableOrView BlankNode GraphMap IRI Join Literal LogicalTable ObjectMap PredicateMap PredicateObjectMap \
         R2RMLView RefObjectMap SQL2008 SubjectMap TermMap TriplesMap child class column constant datatype defaultGraph \
         graph graphMap inverseExpression joinCondition language logicalTable object objectMap parent parentTriplesMap \
         predicate predicateMap predicateObjectMap sqlQuery sqlVersion subject subjectMap tableName template termType",
    ),
    (
        QB,
        "Attachable AttributeProperty CodedProperty ComponentProperty ComponentSet ComponentSpecification DataSet \
         DataStructureDefinition DimensionProperty HierarchicalCodeList MeasureProperty Observation ObservationGroup Slice \
         SliceKey attribute codeList component componentAttachment componentProperty componentRequired concept dataSet \
         dimension hierarchyRoot measure measureDimension measureType observation observationGroup order \
         parentChildProperty slice sliceKey sliceStructure structure",
    ),
    (
        XSD,
        "NCName NMTOKEN Name anyURI base64Binary boolean byte date dateTime dateTimeStamp dayTimeDuration decimal double \
         duration float gDay gMonth gMonthDay gYear gYearMonth hexBinary int integer language long negativeInteger \
         nonNegativeInteger nonPositiveInteger normalizedString positiveInteger short string time token unsignedByte \
         unsignedInt unsignedLong unsignedShort yearMonthDuration maxExclusive maxInclusive maxLength minExclusive \
         minInclusive minLength pattern",
    ),
];

/// From least to most grave.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Gravity {
    Warning,
    /// Refused in a new request. One that the log already holds is served, since the same people are in it either way.
    Fault,
    /// Rows may be published that the DSD's author meant to keep out.
    Leak,
}

pub(super) type Finding = (Gravity, String);

/// The gravest come first.
pub(super) fn check(dsd: &Dsd) -> Vec<Finding> {
    let mut findings = Vec::new();
    for (subject, statements) in dsd.graph.nodes() {
        findings.extend(as_iri(subject).and_then(unknown));
        for (predicate, object) in statements {
            let statement = Statement { dsd, subject, predicate, object };
            findings.extend(statement.misplaced_purpose().or_else(|| statement.misplaced_person()));
            findings.extend(statement.unheeded_person().or_else(|| statement.misplaced_end()));
            findings.extend(statement.unheeded_collection_time().or_else(|| statement.unknown_predicate()));
            findings.extend(statement.unknown_object());
        }
    }
    for component in dsd.components.iter().map(|mapped| &mapped.component) {
        if let Form::Language(tag) = &component.form
            && !names_a_language(tag)
        {
            let name = short(&component.property);
            findings.push((
                Gravity::Fault,
                format!("{name} has the language {tag:?}, which is no tag: write it like en or pt-BR"),
            ));
        }
    }
    findings.sort_by(|one, other| other.0.cmp(&one.0).then_with(|| one.1.cmp(&other.1)));
    findings.dedup_by(|one, other| one.1 == other.1);
    findings
}

pub(super) fn first_unknown(graph: &Graph) -> Option<String> {
    let statements = graph.nodes().flat_map(|(_, statements)| statements);
    let mut iris = statements.flat_map(|(predicate, object)| [Some(predicate), as_iri(object)]).flatten();
    iris.find_map(unknown).map(|(_, message)| message)
}

/// `english` has the form of a tag, but BCP 47 has registered no language with more than three letters.
fn names_a_language(tag: &str) -> bool {
    tag.split('-').next().is_some_and(|language| language.len() <= 3)
}

struct Statement<'d> {
    dsd: &'d Dsd,
    subject: &'d Term,
    predicate: &'d NamedNode,
    object: &'d Term,
}

impl Statement<'_> {
    /// The place and the role of the component that it is about.
    fn component(&self) -> Option<(usize, Role)> {
        let is_it =
            |mapped: &Mapped| [&mapped.specification, &node(&mapped.component.property)].contains(&self.subject);
        self.dsd.components.iter().position(is_it).map(|place| (place, self.dsd.components[place].component.role))
    }

    fn is_about_other_component(&self) -> bool {
        self.component().is_some_and(|(place, _)| place != self.dsd.person)
    }

    /// Saying the DSD's own purpose or policy once more changes nothing.
    fn gravity_as_condition(&self) -> Gravity {
        let own = || self.dsd.conditions.purposes.iter().chain([&self.dsd.policy]);
        let is_own = |text| own().any(|own| Name::new(own) == Name::new(text));
        if text_of(self.object).is_some_and(is_own) { Gravity::Fault } else { Gravity::Leak }
    }

    fn misplaced_purpose(&self) -> Option<Finding> {
        let name = ONT.name_of(self.predicate.as_str())?;
        let is_on_dsd = *self.subject == self.dsd.node;
        let is_misplaced = match name {
            "forPurpose" => !is_on_dsd && self.component().is_none(),
            "forPolicy" => !is_on_dsd,
            "ofPurpose" | "ofPolicy" => is_on_dsd || self.component().is_some(),
            _ => false,
        };
        let message = format!(
            "ont:{name} is in a place where it is not enforced. Put ont:forPolicy on the structure definition, and \
             ont:forPurpose there or on one of its components"
        );
        is_misplaced.then(|| (self.gravity_as_condition(), message))
    }

    /// Also under another namespace, since it would then be passed over.
    fn unheeded_collection_time(&self) -> Option<Finding> {
        let name = local_name(self.predicate.as_str());
        let is_heeded = *self.predicate == ASSENT.term("collectedAt") && *self.subject == self.dsd.node;
        let is_ours = [ASSENT, ONT].iter().any(|space| space.name_of(self.predicate.as_str()).is_some());
        let is_meant = likely(ASSENT, name) == Some("collectedAt") || name.to_lowercase().starts_with("collect");
        let message = format!(
            "{} is not enforced: put <{}collectedAt> on the structure definition",
            short(self.predicate.as_str()),
            ASSENT.iri
        );
        let is_near = *self.subject == self.dsd.node && name == "collectedAt" && self.dsd.collected_at.is_none();
        let gravity = if is_ours { Gravity::Leak } else { Gravity::Fault };
        (!is_heeded && ((is_ours && is_meant) || is_near)).then_some((gravity, message))
    }

    fn misplaced_person(&self) -> Option<Finding> {
        let is_party = as_iri(self.object).is_some_and(|iri| modern(iri.clone()) == ONT.term(PARTY));
        let is_harmless = RDFS.name_of(self.predicate.as_str()) == Some("domain") || !self.is_about_other_component();
        let name = short(self.predicate.as_str());
        (is_party && !is_harmless)
            .then(|| (Gravity::Leak, format!("ont:{PARTY} marks the person only after rdfs:range, not after {name}")))
    }

    /// A mark that Assent does not follow, while it takes `dct:identifier` for the person.
    fn unheeded_person(&self) -> Option<Finding> {
        let (dsd, party) = (self.dsd, Term::from(ONT.term(PARTY)));
        let is_party = |term: &Term| as_iri(term).is_some_and(|iri| party == modern(iri.clone()).into());
        let has_range = |mapped: &Mapped, is_it: &dyn Fn(&Term) -> bool| {
            let subjects = [mapped.specification.clone(), node(&mapped.component.property)];
            subjects.iter().flat_map(|subject| dsd.graph.objects(subject, &RDFS.term("range"))).any(is_it)
        };
        let is_range_of_other = || {
            dsd.components
                .iter()
                .enumerate()
                .any(|(place, mapped)| place != dsd.person && has_range(mapped, &|range| range == self.subject))
        };
        let is_named_like_party =
            || text_of(self.object).is_some_and(|text| likely(ONT, local_name(text)) == Some(PARTY));
        let is_own_term = as_iri(self.subject).is_some_and(|iri| ONT.name_of(modern(iri.clone()).as_str()).is_some());
        let (gravity, cause) = match RDFS.name_of(self.predicate.as_str())? {
            "range" if is_party(self.object) && self.component().is_none() && !is_own_term => {
                (Gravity::Fault, "is the range of something that is no component")
            }
            "range"
                if !is_party(self.object)
                    && self.is_about_other_component()
                    && is_named_like_party()
                    && as_iri(self.object).and_then(unknown).is_none() =>
            {
                (Gravity::Leak, "is written in another namespace, or as text")
            }
            "subClassOf" if is_party(self.object) && is_range_of_other() => {
                (Gravity::Leak, "is not followed through rdfs:subClassOf")
            }
            _ => return None,
        };
        let message = format!("ont:{PARTY} {cause}: give the person's dimension `rdfs:range <{}{PARTY}>`", ONT.iri);
        (!has_range(&dsd.components[dsd.person], &is_party)).then_some((gravity, message))
    }

    fn misplaced_end(&self) -> Option<Finding> {
        let is_misplaced = ONT.name_of(self.predicate.as_str()) == Some("validUntil") && *self.subject == self.dsd.node;
        is_misplaced
            .then(|| (Gravity::Fault, "ont:validUntil does not end a dataset: use `assent request --until`".to_owned()))
    }

    fn unknown_predicate(&self) -> Option<Finding> {
        let (gravity, message) = unknown(self.predicate)?;
        let name = local_name(self.predicate.as_str()).to_lowercase();
        let is_like = |word: &str| name.contains(word) || strsim::osa_distance(&name, &format!("for{word}")) <= 2;
        let gravity = match gravity {
            Gravity::Fault if is_like("purpose") || is_like("policy") => self.gravity_as_condition(),
            Gravity::Fault
                if ["person", "party", "subject"].into_iter().any(is_like)
                    && (*self.subject == self.dsd.node || self.is_about_other_component()) =>
            {
                Gravity::Leak
            }
            other => other,
        };
        Some((gravity, message))
    }

    fn unknown_object(&self) -> Option<Finding> {
        let iri = match self.object {
            Term::Literal(literal) => &literal.datatype().into_owned(),
            other => as_iri(other)?,
        };
        let (gravity, message) = unknown(iri)?;
        let may_be_person = self.is_about_other_component()
            && (self.component().is_some_and(|(_, role)| role == Role::Dimension)
                || likely(ONT, local_name(iri.as_str())) == Some(PARTY));
        Some((if gravity == Gravity::Fault && may_be_person { Gravity::Leak } else { gravity }, message))
    }
}

fn as_iri(term: &Term) -> Option<&NamedNode> {
    if let Term::NamedNode(iri) = term { Some(iri) } else { None }
}

fn local_name(iri: &str) -> &str {
    iri.rsplit(['#', '/', ':']).next().unwrap_or(iri)
}

fn unknown(iri: &NamedNode) -> Option<Finding> {
    let iri = modern(iri.clone());
    let known = KNOWN.iter().find_map(|(space, names)| Some((*space, *names, space.name_of(iri.as_str())?)));
    let Some((space, names, name)) = known else {
        // A slip in the prefix makes every term of it unknown.
        let name = local_name(iri.as_str());
        let is_ours = iri.as_str().contains("consent-mapping-jit") && likely(ONT, name) == Some(name);
        return is_ours
            .then(|| (Gravity::Fault, format!("{iri} is not in the namespace of ont:{name}, which is <{}>", ONT.iri)));
    };
    if name.is_empty() || names.split_whitespace().any(|known| known == name) {
        return None;
    }
    let gravity = if [ONT.iri, ASSENT.iri].contains(&space.iri) { Gravity::Fault } else { Gravity::Warning };
    let prefix = space.prefix;
    let advice = likely(space, name)
        .map_or("correct it or take it out".to_owned(), |known| format!("did you mean {prefix}:{known}?"));
    Some((gravity, format!("the DSD has the unknown term {prefix}:{name}: {advice}")))
}

fn likely(space: Namespace, name: &str) -> Option<&'static str> {
    let (_, names) = KNOWN.iter().find(|(known, _)| known.iri == space.iri)?;
    let name = &name[..name.floor_char_boundary(64)];
    let distance = |known: &&str| strsim::osa_distance(&known.to_lowercase(), &name.to_lowercase());
    let nearest = names.split_whitespace().min_by_key(|known| (distance(known), strsim::osa_distance(known, name)));
    nearest.filter(|known| distance(known) <= 1 + known.len() / 4)
}
