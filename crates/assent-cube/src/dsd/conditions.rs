//! The purposes of a DSD and of its components, and its time of collection.

use assent_core::{Conditions, Identifier, Name};
use oxrdf::Term;

use super::{DsdError, Mapped, unnamed};
use crate::{
    Role,
    graph::{Graph, node, text_of},
    template::parse_column,
    term_map::TermMap,
    vocab::{ASSENT, ONT, short},
};

pub(super) fn purposes(graph: &Graph, holders: &[&Term]) -> Result<Vec<String>, DsdError> {
    let mut all = Vec::new();
    for term in holders.iter().flat_map(|holder| graph.objects(holder, &ONT.term("forPurpose"))) {
        let name = text_of(term).map(|text| Name::new(text).as_str()).filter(|name| !name.is_empty());
        add(&mut all, name.ok_or_else(|| unnamed("forPurpose", "purpose"))?)?;
    }
    Ok(all)
}

fn has(all: &[String], purpose: &str) -> bool {
    all.iter().any(|own| Name::new(own) == Name::new(purpose))
}

fn add(all: &mut Vec<String>, purpose: &str) -> Result<(), DsdError> {
    if !has(all, purpose) {
        all.push(purpose.to_owned());
    }
    if all.len() > Conditions::MOST_PURPOSES { Err(too_many()) } else { Ok(()) }
}

fn too_many() -> DsdError {
    let most = Conditions::MOST_PURPOSES;
    DsdError::invalid(format!("a DSD may have {most} purposes for its rows, and {most} more for its columns"))
}

/// Adds the components' purposes to those of the DSD, and gives what their author should know.
pub(super) fn add_columns(
    graph: &Graph,
    (components, columns): (&[Mapped], &[Identifier]),
    conditions: &mut Conditions,
) -> Result<Vec<String>, DsdError> {
    let mut warnings = Vec::new();
    for Mapped { component, specification, .. } in components {
        let mut own = purposes(graph, &[specification, &node(&component.property)])?;
        own.retain(|purpose| !has(&conditions.purposes, purpose));
        if own.is_empty() {
            continue;
        } else if component.optional {
            conditions.column_purposes.insert(component.key.clone(), own);
            continue;
        }
        let remedy = match component.role {
            Role::Measure => "make it a qb:attribute, or add the dimension qb:measureType",
            Role::Attribute => "take out its qb:componentRequired",
            Role::Dimension => "make it a qb:attribute",
        };
        warnings.push(format!(
            "a cube cannot lack {}, so its ont:forPurpose is needed for the whole row. To keep the row without it, {remedy}",
            short(&component.property)
        ));
        own.iter().try_for_each(|purpose| add(&mut conditions.purposes, purpose))?;
    }
    let Conditions { purposes, column_purposes, .. } = conditions;
    column_purposes.retain(|_, own| {
        own.retain(|purpose| !has(purposes, purpose));
        !own.is_empty()
    });
    if conditions.of_columns().len() > Conditions::MOST_PURPOSES {
        return Err(too_many());
    }
    let columns_of = |is_bound: bool| {
        let chosen = components
            .iter()
            .filter(|mapped| conditions.column_purposes.contains_key(&mapped.component.key) == is_bound);
        Vec::from_iter(chosen.flat_map(|mapped| mapped.map.iter().flat_map(TermMap::columns)))
    };
    let free = columns_of(false);
    warnings.extend(columns_of(true).into_iter().find(|column| free.contains(column)).map(|column| {
        format!(
            "the column `{}` has a purpose in one component, and is published without it in another",
            columns[column]
        )
    }));
    Ok(warnings)
}

/// The place of its column among `columns`, to which it is added if no component has it.
pub(super) fn collected_at(
    graph: &Graph,
    dsd: &Term,
    columns: &mut Vec<Identifier>,
) -> Result<Option<usize>, DsdError> {
    let Some(text) = graph.one_text(dsd, ASSENT.term("collectedAt"), "the DSD")? else { return Ok(None) };
    let column = parse_column(text)
        .map_err(|cause| DsdError::invalid(format!("the assent:collectedAt {text:?} names no column: {cause}")))?;
    let place = columns.iter().position(|known| *known == column).unwrap_or(columns.len());
    columns.extend((place == columns.len()).then_some(column));
    Ok(Some(place))
}
