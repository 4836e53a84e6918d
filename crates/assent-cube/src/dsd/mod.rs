//! Reading an annotated structure definition.

mod component;
mod conditions;
mod description;
mod term_map;
mod terms;

use assent_core::{Conditions, Identifier, LogicalTable, Name, Zone};
use oxrdf::Term;

pub(crate) use self::component::Mapped;
use self::terms::Gravity;
use crate::{
    format::turtle,
    graph::{Graph, text_of},
    template::parse_table,
    vocab::{ASSENT, ONT, QB, RR},
};

/// The most Turtle that one DSD may have, with its annotations.
pub const MAX_DSD_BYTES: usize = 256 << 10;
const MOST_WARNINGS: usize = 10;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DsdError {
    /// `file` counts from 0 among the texts given.
    #[error("the DSD is not valid Turtle: {cause}")]
    Syntax { file: usize, cause: String },
    #[error("the DSD is over the limit of {} KiB, as written or with its prefixes spelt out", MAX_DSD_BYTES >> 10)]
    TooLarge,
    #[error("{0}")]
    Invalid(String),
}

/// A structure definition with all that a mapping needs: a table, a policy, a purpose, a person and term maps.
#[derive(Clone, Debug)]
pub struct Dsd {
    pub(crate) graph: Graph,
    pub(crate) node: Term,
    pub(crate) table: LogicalTable,
    pub(crate) policy: String,
    /// It has at least one purpose.
    pub(crate) conditions: Conditions,
    /// The column of `assent:collectedAt`, and the zone of its times where they name none.
    pub(crate) collected_at: Option<usize>,
    pub(crate) zone: Zone,
    pub(crate) has_opaque_keys: bool,
    pub(crate) columns: Vec<Identifier>,
    /// Dimensions, then measures, then attributes.
    pub(crate) components: Vec<Mapped>,
    pub(crate) person: usize,
    pub(crate) day_first: Option<bool>,
    warnings: Vec<String>,
}

impl DsdError {
    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid(message.into())
    }
}

impl Dsd {
    /// Merges the texts, so that a DSD and its annotations may be in separate files.
    pub fn parse(turtle: &[&str]) -> Result<Self, DsdError> {
        Self::refusing(Gravity::Fault, turtle)
    }

    /// For a request that the log already holds. An unknown or misplaced term is refused only where rows may leak.
    pub fn parse_logged(turtle: &str) -> Result<Self, DsdError> {
        Self::refusing(Gravity::Leak, &[turtle])
    }

    /// What the DSD says that Assent passes over, such as a misspelt `qb:` term.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn refusing(least: Gravity, turtle: &[&str]) -> Result<Self, DsdError> {
        if turtle.iter().map(|text| text.len()).sum::<usize>() > MAX_DSD_BYTES {
            return Err(DsdError::TooLarge);
        }
        let graph = Graph::parse(turtle)?;
        // A misspelt term is the likely cause of whatever else is missing.
        let hint = terms::first_unknown(&graph);
        let mut dsd = Self::read(graph).map_err(|error| match hint {
            Some(hint) => DsdError::invalid(format!("{error}. Also, {hint}")),
            None => error,
        })?;
        for (gravity, message) in terms::check(&dsd).into_iter().take(MOST_WARNINGS) {
            if gravity >= least {
                return Err(DsdError::invalid(message));
            }
            dsd.warnings.push(message);
        }
        Ok(dsd)
    }

    fn read(graph: Graph) -> Result<Self, DsdError> {
        let node = find_definition(&graph)?;
        let policy = name(&graph, &node, "forPolicy", "policy")?;
        let mut conditions = Conditions::default();
        conditions.purposes = conditions::purposes(&graph, &[&node])?;
        if conditions.purposes.is_empty() {
            return Err(unnamed("forPurpose", "purpose"));
        }
        let table = logical_table(&graph, &node)?;
        let mut columns = Vec::new();
        let components = component::read_all(&graph, &node, &mut columns)?;
        let person = component::find_person(&graph, &components)?;
        let mut warnings = conditions::add_columns(&graph, (&components, &columns), &mut conditions)?;
        warnings.truncate(MOST_WARNINGS);
        let collected_at = conditions::collected_at(&graph, &node, &mut columns)?;
        conditions.collected_at = collected_at.map(|column| columns[column].to_string());
        let has_opaque_keys = match graph.one_text(&node, ASSENT.term("opaqueKeys"), "the DSD")? {
            Some("true" | "1") => true,
            None | Some("false" | "0") => false,
            Some(_) => return Err(DsdError::invalid("assent:opaqueKeys must be true or false")),
        };
        Ok(Self {
            has_opaque_keys,
            graph,
            node,
            table,
            policy,
            conditions,
            collected_at,
            zone: Zone::Utc,
            columns,
            components,
            person,
            day_first: None,
            warnings,
        })
    }

    /// The DSD and its annotations as one text, which [`Dsd::parse`] reads as the same DSD.
    pub fn to_turtle(&self) -> String {
        self.base_directive() + &turtle::write_graph(&self.graph, false)
    }

    pub(crate) fn base_directive(&self) -> String {
        self.graph.base.as_ref().map(|base| format!("@base <{base}> .\n")).unwrap_or_default()
    }

    /// Settles dates such as 03/04/2025 in columns that are mapped to dates. Without it their rows are left out.
    pub fn with_day_first(mut self, day_first: Option<bool>) -> Self {
        self.day_first = day_first;
        self
    }

    /// The zone of the times of collection that name none. Without it that is UTC.
    pub fn with_zone(self, zone: Zone) -> Self {
        Self { zone, ..self }
    }
}

/// The one definition, or among several the one that is annotated.
fn find_definition(graph: &Graph) -> Result<Term, DsdError> {
    let has = |node: &Term, predicate| !graph.objects(node, &predicate).is_empty();
    let is_definition =
        |node: &&Term| graph.is_a(node, QB.term("DataStructureDefinition")) || has(node, QB.term("component"));
    let all: Vec<_> = graph.nodes().map(|(node, _)| node).filter(is_definition).collect();
    let annotated: Vec<_> = all.iter().copied().filter(|node| has(node, ONT.term("forPurpose"))).collect();
    match (&all[..], &annotated[..]) {
        ([only], _) | (_, [only]) => Ok((*only).clone()),
        ([], _) => Err(DsdError::invalid(format!("there is no qb:DataStructureDefinition (qb: is <{}>)", QB.iri))),
        _ => Err(DsdError::invalid("there are several structure definitions: give exactly one an ont:forPurpose")),
    }
}

fn name(graph: &Graph, node: &Term, property: &str, what: &str) -> Result<String, DsdError> {
    let text = graph.one(node, ONT.term(property), "the DSD")?.and_then(text_of).map(|text| Name::new(text).as_str());
    text.filter(|text| !text.is_empty()).map(str::to_owned).ok_or_else(|| unnamed(property, what))
}

fn unnamed(property: &str, what: &str) -> DsdError {
    DsdError::invalid(format!(
        "the DSD names no {what}: give it an ont:{property} with the {what}'s name or IRI (ont: is <{}>)",
        ONT.iri
    ))
}

fn logical_table(graph: &Graph, node: &Term) -> Result<LogicalTable, DsdError> {
    let holder = graph.one(node, RR.term("logicalTable"), "the DSD")?.unwrap_or(node);
    let text = |property| graph.one_text(holder, RR.term(property), "the DSD");
    match (text("tableName")?, text("sqlQuery")?.filter(|query| !query.trim().is_empty())) {
        (Some(name), None) => parse_table(name)
            .map(LogicalTable::Table)
            .map_err(|cause| DsdError::invalid(format!("the rr:tableName {name:?} is not valid: {cause}"))),
        (None, Some(query)) => Ok(LogicalTable::Query(query.to_owned())),
        (None, None) => Err(DsdError::invalid("the DSD names no table: give it an rr:tableName or an rr:sqlQuery")),
        (Some(_), Some(_)) => Err(DsdError::invalid("the DSD has both rr:tableName and rr:sqlQuery: keep one")),
    }
}
