//! The components of a DSD, and which of them names the person.

use std::collections::HashSet;

use assent_core::Identifier;
use oxrdf::{NamedNode, Term};

use super::{DsdError, term_map};
use crate::{
    Component, Form, Role,
    graph::{Graph, node, text_of},
    term_map::TermMap,
    vocab::{DCT, ONT, QB, RDFS, SKOS, modern, short},
};

const MAX_COMPONENTS: usize = 256;

/// A component with the term map that fills it. Only `qb:measureType` has none.
#[derive(Clone, Debug)]
pub(crate) struct Mapped {
    pub component: Component,
    pub specification: Term,
    pub map: Option<TermMap>,
}

pub(super) fn read_all(graph: &Graph, dsd: &Term, columns: &mut Vec<Identifier>) -> Result<Vec<Mapped>, DsdError> {
    let specifications = graph.objects(dsd, &QB.term("component"));
    if specifications.len() > MAX_COMPONENTS {
        return Err(DsdError::invalid(format!("the DSD has more than the limit of {MAX_COMPONENTS} components")));
    }
    let mut found = Vec::new();
    for specification in specifications {
        let order =
            graph.one_text(specification, QB.term("order"), "a component")?.and_then(|order| order.parse().ok());
        let (role, property) = role_and_property(graph, specification)?;
        found.push((role, order.unwrap_or(i64::MAX), property, specification));
    }
    found.sort_by_key(|&(role, order, ..)| (role, order));

    let mut components: Vec<Mapped> = Vec::new();
    for (role, _, property, specification) in found {
        if components.iter().any(|known| known.component.property == property.as_str()) {
            let name = short(property.as_str());
            return Err(DsdError::invalid(format!("{name} is in more than one qb:component: keep one")));
        }
        components.push(read(graph, role, property, specification, columns)?);
    }
    if components.iter().all(|mapped| mapped.component.role != Role::Measure) {
        return Err(DsdError::invalid("the DSD has no measure: add a qb:component with a qb:measure"));
    }
    let one_measure_each = components.iter().any(|mapped| mapped.map.is_none());
    for Mapped { component, .. } in &mut components {
        component.optional |= one_measure_each && component.role == Role::Measure;
    }
    assign_keys(&mut components);
    Ok(components)
}

fn role_and_property<'g>(graph: &'g Graph, specification: &Term) -> Result<(Role, &'g NamedNode), DsdError> {
    let mut found = Vec::new();
    for (link, property) in graph.about(specification) {
        let (Some(link), Term::NamedNode(iri)) = (QB.name_of(link.as_str()), property) else { continue };
        let is_measure_type = QB.name_of(iri.as_str()) == Some("measureType");
        let fits = |role: &Role| match link {
            "measureDimension" => *role == Role::Dimension,
            "componentProperty" if is_measure_type => *role == Role::Dimension,
            "componentProperty" => graph.is_a(property, QB.term(role.names().1)),
            _ => link == role.names().0,
        };
        found.extend(Role::ALL.into_iter().filter(fits).map(|role| (role, iri)));
    }
    found.dedup();
    match found[..] {
        [only] => Ok(only),
        _ => Err(DsdError::invalid("each qb:component needs exactly one qb:dimension, qb:measure or qb:attribute")),
    }
}

fn read(
    graph: &Graph,
    role: Role,
    property: &NamedNode,
    specification: &Term,
    columns: &mut Vec<Identifier>,
) -> Result<Mapped, DsdError> {
    let owner = format!("the {} {}", role.names().0, short(property.as_str()));
    let required = graph.one_text(specification, QB.term("componentRequired"), &owner)?;
    let optional = required.map_or(role == Role::Attribute, |required| matches!(required, "false" | "0"));
    if optional && role != Role::Attribute {
        return Err(DsdError::invalid(format!("{owner} cannot be optional: only a qb:attribute can")));
    }
    let mut component =
        Component { key: String::new(), property: property.as_str().to_owned(), role, form: Form::Iri, optional };
    let specification = specification.clone();
    if component.is_measure_type() && role == Role::Dimension {
        return Ok(Mapped { component, specification, map: None });
    }
    if QB.name_of(property.as_str()).is_some() || *property == oxrdf::vocab::rdf::TYPE {
        return Err(DsdError::invalid(format!("{owner} is a property that the cube itself uses: choose another")));
    }
    let property = Term::from(property.clone());
    let (mut map, form) = term_map::read(graph, &specification, &property, &owner, columns)?;
    if role == Role::Dimension {
        map.codes = code_list(graph, &property, &owner)?;
    }
    component.form = form;
    Ok(Mapped { component, specification, map: Some(map) })
}

/// The codes of a dimension, where the DSD itself lists them.
fn code_list(graph: &Graph, property: &Term, owner: &str) -> Result<Option<HashSet<String>>, DsdError> {
    let Some(list) = graph.one(property, QB.term("codeList"), owner)? else {
        if graph.has(property, RDFS.term("range"), SKOS.term("Concept")) {
            return Err(DsdError::invalid(format!("{owner} has the range skos:Concept, so it needs a qb:codeList")));
        }
        return Ok(None);
    };
    let codes: HashSet<_> = members(graph, list).into_iter().filter_map(text_of).map(str::to_owned).collect();
    Ok((!codes.is_empty()).then_some(codes))
}

pub(super) fn members<'g>(graph: &'g Graph, list: &'g Term) -> Vec<&'g Term> {
    let in_scheme = |code: &&Term| graph.has(code, SKOS.term("inScheme"), list.clone());
    let mut codes: Vec<_> = graph.nodes().map(|(code, _)| code).filter(in_scheme).collect();
    let (mut collections, mut seen) = (vec![list], HashSet::new());
    while let Some(collection) = collections.pop() {
        let new: Vec<_> = graph.objects(collection, &SKOS.term("member"));
        let new: Vec<_> = new.into_iter().filter(|member| seen.insert(*member)).collect();
        codes.extend(&new);
        collections.extend(new);
    }
    codes
}

/// Names each component after its property, in a way that JSON-LD, Avro and CSV all accept.
fn assign_keys(components: &mut [Mapped]) {
    let mut taken: HashSet<String> = ["observation", "dataset"].map(String::from).into();
    for Mapped { component, .. } in &*components {
        // In a JSON-LD context, a key that is also the scheme of an IRI would be read as its prefix.
        let datatype = if let Form::Datatype(iri) = &component.form { iri } else { "" };
        taken.extend([&component.property, datatype].map(|iri| iri.split(':').next().unwrap_or("").to_lowercase()));
    }
    for Mapped { component, .. } in components {
        let local = component.property.rsplit(['#', '/', ':']).find(|part| !part.is_empty()).unwrap_or("value");
        let mut stem = local.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        if !stem.starts_with(|c: char| c.is_ascii_alphabetic()) {
            stem.insert_str(0, "c_");
        }
        let mut candidates = (1..).map(|n| if n == 1 { stem.clone() } else { format!("{stem}_{n}") });
        component.key = candidates.find(|key| taken.insert(key.to_lowercase())).unwrap_or_default();
    }
}

pub(super) fn find_person(graph: &Graph, components: &[Mapped]) -> Result<usize, DsdError> {
    let is_party =
        |range: &Term| matches!(range, Term::NamedNode(class) if modern(class.clone()) == ONT.term("Consenting_Party"));
    let is_marked = |mapped: &Mapped| {
        let holders = [&mapped.specification, &node(&mapped.component.property)];
        holders.iter().any(|holder| graph.objects(holder, &RDFS.term("range")).into_iter().any(is_party))
    };
    let dimensions = |fits: &dyn Fn(&Mapped) -> bool| -> Vec<usize> {
        let is_dimension = |mapped: &Mapped| mapped.component.role == Role::Dimension && mapped.map.is_some();
        (0..components.len()).filter(|&place| is_dimension(&components[place]) && fits(&components[place])).collect()
    };
    let marked = dimensions(&is_marked);
    if components.iter().filter(|mapped| is_marked(mapped)).count() > marked.len().min(1) {
        return Err(DsdError::invalid(
            "only the person dimension may have rdfs:range ont:Consenting_Party: a row is checked for one person",
        ));
    }
    let identifier = dimensions(&|mapped| DCT.name_of(&mapped.component.property) == Some("identifier"));
    let Some(&[person]) =
        [marked, identifier, dimensions(&|_| true)].iter().find(|found| found.len() == 1).map(Vec::as_slice)
    else {
        return Err(DsdError::invalid(
            "the DSD has no person dimension: make dct:identifier a qb:dimension, \
             or give the dimension that names the person rdfs:range ont:Consenting_Party",
        ));
    };
    let Mapped { component, map, .. } = &components[person];
    let name = short(&component.property);
    if map.iter().flat_map(TermMap::columns).next().is_none() {
        return Err(DsdError::invalid(format!("the person dimension {name} is constant: it must come from a column")));
    }
    if component.form == Form::BlankNode {
        return Err(DsdError::invalid(format!("the person dimension {name} is a blank node, which no event can name")));
    }
    Ok(person)
}
