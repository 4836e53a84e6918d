//! Finding the people in a cube that someone already has.

use std::{collections::HashMap, io::Read};

use assent_core::{Conditions, Subject};
use oxjsonld::JsonLdParser;
use oxrdf::{NamedNode, NamedOrBlankNode, Term, Triple, vocab::rdf};
use oxttl::TurtleParser;

use crate::{
    DocumentFormat, PersonTemplate,
    graph::{Graph, node, text_of},
    vocab::{ASSENT, DCT, ONT, QB, RDFS, RR, modern},
};

const BASE: &str = "urn:assent:audit";

/// The cause gives a place in the file, and may quote from it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct SurveyError(String);

/// What a cube says about itself.
#[derive(Debug)]
pub struct Survey {
    description: Graph,
    format: DocumentFormat,
}

/// One observation of a cube.
#[non_exhaustive]
pub struct Surveyed {
    /// Its IRI, or else its number.
    pub name: String,
    pub people: Vec<String>,
    pub addresses: Vec<Subject<'static>>,
    /// Each of the other properties that were asked for, with each of its values.
    pub values: Vec<(String, String)>,
}

impl Survey {
    /// Reads the file for its structure, mapping and provenance. [`Survey::people`] reads it again for the rest.
    pub fn of(file: impl Read, format: DocumentFormat) -> Result<Self, SurveyError> {
        let mut description = Graph::default();
        each_triple(file, format, |Triple { subject, predicate, object }| {
            let predicate = modern(predicate);
            let iri = predicate.as_str();
            let is_structure = matches!(QB.name_of(iri), Some("dimension" | "measure" | "attribute" | "structure"))
                || RDFS.name_of(iri) == Some("range")
                || ASSENT.name_of(iri) == Some("collectedAt");
            if is_structure || RR.name_of(iri).is_some() || matches!(ONT.name_of(iri), Some("forPolicy" | "forPurpose"))
            {
                description.add(&subject.into(), predicate, object);
            }
        })?;
        Ok(Self { description, format })
    }

    /// The policy that the cube was made for, if it names exactly one.
    pub fn policy(&self) -> Option<&str> {
        only(self.values(ONT.term("forPolicy")).filter_map(|(_, name)| text_of(name)))
    }

    pub fn purpose(&self) -> Option<&str> {
        only(self.values(ONT.term("forPurpose")).filter_map(|(_, name)| text_of(name)))
    }

    /// Columns are named by their properties, and so is the time of collection if the cube publishes it.
    #[doc(hidden)]
    pub fn conditions(&self) -> Conditions {
        let (graph, mut conditions) = (&self.description, Conditions::default());
        let components =
            Vec::from_iter(["measure", "attribute"].into_iter().flat_map(|link| self.values(QB.term(link))));
        for (holder, purpose) in self.values(ONT.term("forPurpose")) {
            let component =
                components.iter().find(|(specification, property)| holder == *specification || holder == *property);
            let purposes = match component.and_then(|(_, property)| text_of(property)) {
                Some(property) => conditions.column_purposes.entry(property.to_owned()).or_default(),
                None => &mut conditions.purposes,
            };
            let new = text_of(purpose).map(str::to_owned).filter(|purpose| !purposes.contains(purpose));
            purposes.extend(new);
        }
        let columns = Vec::from_iter(self.values(ASSENT.term("collectedAt")).map(|(_, column)| column));
        let is_time = |map: &Term| graph.objects(map, &RR.term("column")).iter().any(|column| columns.contains(column));
        let mapped = self
            .values(RR.term("predicate"))
            .find(|(pair, _)| graph.objects(pair, &RR.term("objectMap")).into_iter().any(is_time));
        conditions.collected_at =
            mapped.map(|(_, property)| property).or(columns.first().copied()).and_then(text_of).map(str::to_owned);
        conditions
    }

    /// The dimension that names the person, by the rules for a DSD. With no structure it is `dct:identifier`.
    pub fn person_property(&self) -> Option<String> {
        let is_party = |(predicate, range): &(NamedNode, Term)| {
            *predicate == RDFS.term("range")
                && matches!(range, Term::NamedNode(class) if modern(class.clone()) == ONT.term("Consenting_Party"))
        };
        let is_marked = |&(specification, property): &(&Term, &Term)| {
            [specification, property].iter().any(|holder| self.description.about(holder).iter().any(is_party))
        };
        let dimensions =
            || self.values(QB.term("dimension")).filter(|(_, property)| **property != QB.term("measureType").into());
        let identifier = Term::from(DCT.term("identifier"));
        let property = match dimensions().any(|dimension| is_marked(&dimension)) {
            true => only(dimensions().filter(is_marked).map(|(_, property)| property))?,
            false if dimensions().next().is_none() || dimensions().any(|(_, property)| *property == identifier) => {
                &identifier
            }
            false => only(dimensions().map(|(_, property)| property))?,
        };
        text_of(property).map(str::to_owned)
    }

    /// The template of that property, from the cube's mapping or its annotated DSD.
    pub fn person_template(&self, property: &str) -> Option<PersonTemplate> {
        let (graph, property) = (&self.description, node(property));
        let linked = |link| self.values(link).filter(|(_, object)| **object == property).map(|(subject, _)| subject);
        let object_maps = linked(RR.term("predicate")).flat_map(|pair| graph.objects(pair, &RR.term("objectMap")));
        let templates = object_maps.chain(linked(QB.term("dimension"))).chain([&property]).filter_map(|map| {
            let template = text_of(graph.objects(map, &RR.term("template")).first()?)?;
            PersonTemplate::new(template, !graph.has(map, RR.term("termType"), RR.term("Literal"))).ok()
        });
        only(templates)
    }

    /// Every observation, in the file's order, with the values of its `property`. Anything that has the property
    /// counts as one, but for the dataset itself.
    pub fn people(&self, file: impl Read, property: &str) -> Result<Vec<(String, Vec<String>)>, SurveyError> {
        Ok(self.observations(file, property, &[])?.into_iter().map(|found| (found.name, found.people)).collect())
    }

    /// The same, with the addresses that each one publishes, and its values of the `others`.
    pub fn observations(&self, file: impl Read, property: &str, others: &[&str]) -> Result<Vec<Surveyed>, SurveyError> {
        let mut values: HashMap<NamedOrBlankNode, Vec<(String, String)>> = HashMap::new();
        let mut addresses: HashMap<NamedOrBlankNode, Vec<Subject<'static>>> = HashMap::new();
        let mut observations: HashMap<NamedOrBlankNode, (usize, bool, Vec<String>)> = HashMap::new();
        let observation_class = Term::from(QB.term("Observation"));
        each_triple(file, self.format, |Triple { subject, predicate, object }| {
            if let Term::NamedNode(iri) = &object {
                let add =
                    |name: &Subject<'_>| addresses.entry(subject.clone()).or_default().push(name.clone().into_owned());
                Subject::names_of_address(iri.as_str(), add);
            }
            if others.contains(&predicate.as_str()) {
                let value = (predicate.as_str().to_owned(), text_of(&object).unwrap_or_default().to_owned());
                values.entry(subject.clone()).or_default().push(value);
            }
            let is_person = predicate == *property;
            // The paper's Listing 3 spells it qb:dataset.
            let is_declared = (predicate == rdf::TYPE && object == observation_class)
                || QB.name_of(predicate.as_str()).is_some_and(|name| name.eq_ignore_ascii_case("dataSet"));
            if is_person || is_declared {
                let place = observations.len();
                let (_, declared, people) = observations.entry(subject).or_insert((place, false, Vec::new()));
                *declared |= is_declared;
                people.extend(is_person.then(|| text_of(&object).unwrap_or_default().to_owned()));
            }
        })?;
        let mut observations: Vec<_> = observations.into_iter().collect();
        observations.sort_unstable_by_key(|(_, (place, ..))| *place);
        let is_dataset = |subject: &Term| !self.description.objects(subject, &QB.term("structure")).is_empty();
        observations.retain(|(subject, (_, declared, _))| *declared || !is_dataset(&subject.clone().into()));
        if observations.is_empty() && self.values(QB.term("structure")).next().is_none() {
            return Err(SurveyError("it holds neither a qb:Observation nor a dataset with a qb:structure".into()));
        }
        let name = |subject, place: usize| match subject {
            NamedOrBlankNode::NamedNode(iri) => iri.into_string(),
            NamedOrBlankNode::BlankNode(_) => format!("observation {}", place + 1),
        };
        let surveyed = observations.into_iter().enumerate().map(|(place, (subject, (.., people)))| Surveyed {
            addresses: addresses.remove(&subject).unwrap_or_default(),
            values: values.remove(&subject).unwrap_or_default(),
            name: name(subject, place),
            people,
        });
        Ok(surveyed.collect())
    }

    /// Each subject and object that the predicate links.
    fn values(&self, predicate: NamedNode) -> impl Iterator<Item = (&Term, &Term)> {
        let statements = self.description.nodes().flat_map(|(subject, all)| all.iter().map(move |one| (subject, one)));
        statements.filter(move |(_, (own, _))| *own == predicate).map(|(subject, (_, object))| (subject, object))
    }
}

/// The value, if there is one and all others equal it.
fn only<T: PartialEq>(mut values: impl Iterator<Item = T>) -> Option<T> {
    let first = values.next()?;
    values.all(|other| other == first).then_some(first)
}

fn each_triple(file: impl Read, format: DocumentFormat, mut each: impl FnMut(Triple)) -> Result<(), SurveyError> {
    fn failure(error: impl ToString) -> SurveyError {
        SurveyError(error.to_string())
    }
    if format == DocumentFormat::JsonLd {
        let mut quads = JsonLdParser::new().with_base_iri(BASE).map_err(failure)?.for_reader(file);
        quads.try_for_each(|quad| quad.map(|quad| each(quad.into())).map_err(failure))
    } else {
        let mut triples = TurtleParser::new().with_base_iri(BASE).map_err(failure)?.for_reader(file);
        triples.try_for_each(|triple| triple.map(&mut each).map_err(failure))
    }
}
