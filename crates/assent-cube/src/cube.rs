//! A DSD compiled for one dataset: which rows it admits, whom they belong to, and what they become.

use assent_core::{
    CellType, Conditions, DatasetName, ErasureSecret, Identifier, LogicalTable, Name, PurposeSet, Row, Subject,
};
use oxiri::Iri;

use crate::{
    Dsd, DsdError, Form, LeftOut, PersonTemplate, Role, Structure, Table,
    dsd::Mapped,
    format::{avro, turtle},
    graph::Graph,
    kept, mapping,
    observation::Observation,
    template::{Piece, escape_template, push_iri_safe},
    term_map::{Makes, TermMap, TermOrigin},
    vocab::XSD,
    xsd::Xsd,
};

/// A dataset's IRI is this and its name, unless the configuration has another base.
pub const DEFAULT_BASE_IRI: &str = "urn:assent:dataset:";

/// The most text in one observation, as N-Triples before escaping. Escaped, it still fits Kafka's default record.
pub const MAX_OBSERVATION_BYTES: usize = 128 << 10;

/// A definition goes into every manifest.
const MAX_DEFINITION_BYTES: usize = 512 << 10;

#[derive(Clone, Debug)]
pub struct Cube {
    pub(crate) dsd: Dsd,
    pub(crate) structure: Structure,
    /// The columns in an observation's IRI, each with the datatype that all dimensions read it as, if they do.
    pub(crate) key: Vec<(usize, Option<Xsd>)>,
    /// For opaque keys.
    pub(crate) name: DatasetName,
    pub(crate) secret: Option<ErasureSecret>,
    /// The place of `qb:measureType` among the components.
    pub(crate) measure_type: Option<usize>,
    pub(crate) avro_fingerprint: Vec<u8>,
    pub(crate) sink_table: Option<Table>,
    /// For each component, the purposes that its value needs beside those of the row.
    pub(crate) needs: Vec<PurposeSet>,
    /// A digest of the components and their needs, with which each record's header begins.
    pub(crate) layout: String,
    default_source: Option<String>,
    /// The one column that the person's term is made from.
    pub(crate) bare_column: Option<usize>,
    /// Whether the person's term, if made from digits alone, has no shared spelling. `tel:{number}` has one.
    plain_ids_are_certain: bool,
    /// The places of the components whose terms may be `mailto:` or `tel:` IRIs from the row.
    addresses: Vec<usize>,
    addresses_are_email: bool,
    fixed_bytes: usize,
    /// How often each column is written in an observation.
    uses: Vec<usize>,
}

/// The spellings under which events may name a row's person.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Person<'s> {
    pub term: Subject<'s>,
    /// The value that the term was made from, where it is one column's and differs from the term.
    pub bare: Option<Subject<'s>>,
}

impl Person<'_> {
    /// The spellings under which only a no counts for the person: see [`Subject::shared_spelling`].
    #[inline]
    pub fn shared_spellings(&self) -> impl Iterator<Item = Subject<'static>> {
        std::iter::once(&self.term).chain(&self.bare).filter_map(Subject::shared_spelling)
    }

    /// The id, if it looks as if it went through a float, like `10.0`.
    pub fn float_id(&self) -> Option<&Subject<'_>> {
        let id = self.bare.as_ref().unwrap_or(&self.term);
        let has_float_form = id.as_str().trim_end_matches('0').ends_with(['.', ','])
            || id.as_str().contains("E+")
            || id.as_str().contains("e+");
        (has_float_form && id.shared_spelling().is_some()).then_some(id)
    }
}

impl Cube {
    pub fn new(dsd: Dsd, name: &DatasetName, base_iri: &str) -> Result<Self, DsdError> {
        let iri = dataset_iri(base_iri, name)?;
        let key = key_columns(&dsd);
        let mut definition = dsd.describe(&iri);
        mapping::add(&dsd, &iri, &key, &mut definition);
        let structure = Structure {
            policy: dsd.policy.clone(),
            purpose: dsd.conditions.purposes[0].clone(),
            person: dsd.components[dsd.person].component.key.clone(),
            components: dsd.components.iter().map(|mapped| mapped.component.clone()).collect(),
            definition: turtle::write_graph(&definition, false),
            iri,
        };
        let (fixed_bytes, uses) = weigh(&dsd, &structure.iri, &key);
        if structure.definition.len() > MAX_DEFINITION_BYTES || fixed_bytes > MAX_OBSERVATION_BYTES {
            return Err(DsdError::TooLarge);
        }
        let mut person_columns: Vec<_> = dsd.components[dsd.person].map.iter().flat_map(TermMap::columns).collect();
        person_columns.dedup();
        Ok(Self {
            bare_column: (person_columns.len() == 1).then(|| person_columns[0]),
            plain_ids_are_certain: dsd.components[dsd.person].map.as_ref().is_some_and(|map| match &map.pieces[..] {
                [Piece::Column(_)] => true,
                [Piece::Text(start), Piece::Column(_)] => start.contains("//") && start.ends_with(['/', '#']),
                _ => false,
            }),
            addresses: (0..dsd.components.len()).filter(|&place| may_be_address(&dsd.components[place])).collect(),
            addresses_are_email: dsd.components.iter().filter(|mapped| may_be_address(mapped)).all(is_email),
            measure_type: dsd.components.iter().position(|mapped| mapped.map.is_none()),
            default_source: match &dsd.table {
                LogicalTable::Table(parts) => Some(parts.iter().map(|part| &*part.name).collect::<Vec<_>>().join(".")),
                LogicalTable::Query(_) => None,
            },
            avro_fingerprint: avro::fingerprint(&structure)?,
            sink_table: None,
            name: name.clone(),
            secret: None,
            needs: structure.components.iter().map(|component| dsd.conditions.needed_by(&component.key)).collect(),
            layout: kept::layout(&structure, &dsd.conditions, dsd.zone),
            dsd,
            structure,
            key,
            fixed_bytes,
            uses,
        })
    }

    pub fn policy(&self) -> Name<'_> {
        Name::new(&self.dsd.policy)
    }

    /// The first, where there are several.
    pub fn purpose(&self) -> Name<'_> {
        Name::new(&self.structure.purpose)
    }

    #[doc(hidden)]
    #[inline]
    pub fn conditions(&self) -> &Conditions {
        &self.dsd.conditions
    }

    pub fn table(&self) -> &LogicalTable {
        &self.dsd.table
    }

    /// The table's name without quotes. A query has none.
    pub fn default_source(&self) -> Option<&str> {
        self.default_source.as_deref()
    }

    /// What a row must hold, in this order.
    pub fn columns(&self) -> &[Identifier] {
        &self.dsd.columns
    }

    pub fn iri(&self) -> &str {
        &self.structure.iri
    }

    pub fn structure(&self) -> Structure {
        self.structure.clone()
    }

    /// The R2RML mapping, in Turtle.
    pub fn mapping(&self) -> String {
        let mut graph = Graph::default();
        mapping::add(&self.dsd, self.iri(), &self.key, &mut graph);
        self.dsd.base_directive() + &turtle::write_graph(&graph, false)
    }

    /// How a row names its person, for a message about events that name nobody in the table.
    pub fn person_spellings(&self) -> String {
        let map = self.dsd.components[self.dsd.person].map.as_ref();
        let template = map.filter(|map| map.origin == TermOrigin::Template);
        let term = template.map(|map| format!("the term {}", mapping::text(map, self.columns())));
        let bare = self.bare_column.map(|column| format!("the column `{}`", self.columns()[column]));
        bare.into_iter().chain(term).collect::<Vec<_>>().join(" or ")
    }

    /// The columns that name a row's person.
    pub fn person_columns(&self) -> Vec<String> {
        let columns = self.dsd.components[self.dsd.person].map.iter().flat_map(TermMap::columns);
        let mut names: Vec<_> = columns.map(|column| self.columns()[column].name.to_string()).collect();
        names.dedup();
        names
    }

    /// See [`Dsd::warnings`].
    pub fn warnings(&self) -> &[String] {
        self.dsd.warnings()
    }

    /// The way back from a person's term to their bare value, where there is one.
    pub fn person_template(&self) -> Option<PersonTemplate> {
        let Mapped { component, map, .. } = &self.dsd.components[self.dsd.person];
        let map = map.as_ref()?;
        let text = mapping::text(map, self.columns());
        let text = if map.origin == TermOrigin::Column { format!("{{{text}}}") } else { text };
        let template = match &map.makes {
            Makes::CheckedIri { base: Some(base) } if !text.contains(':') => escape_template(base) + &text,
            _ if map.origin == TermOrigin::Template => text,
            _ => return None,
        };
        PersonTemplate::new(&template, component.form == Form::Iri).ok()
    }

    /// One, or with `qb:measureType` one for each measure.
    pub fn observations_per_row(&self) -> usize {
        if self.measure_type.is_some() { self.measures().count() } else { 1 }
    }

    /// Whether the row makes whole, valid observations.
    #[inline]
    pub fn admit(&self, row: Row<'_>) -> Result<(), LeftOut> {
        let mut bytes = self.fixed_bytes;
        for (cell, uses) in row.cells().zip(&self.uses) {
            bytes += cell.map_or(0, |cell| cell.text.len() * uses);
        }
        if bytes > MAX_OBSERVATION_BYTES {
            return Err(LeftOut::TooLarge);
        }
        for Mapped { component, map, .. } in &self.dsd.components {
            if !map.as_ref().map_or(Ok(true), |map| map.check(row, self.dsd.day_first))? {
                match component.role {
                    Role::Dimension => return Err(LeftOut::MissingDimension),
                    Role::Measure => return Err(LeftOut::MissingMeasure),
                    Role::Attribute if !component.optional => return Err(LeftOut::MissingAttribute),
                    Role::Attribute => {}
                }
            }
        }
        self.admit_person(row)?;
        self.sink_table.as_ref().map_or(Ok(()), |table| {
            let mut observation = Observation::default();
            self.fill(row, None, &mut observation);
            table.admit(&observation)
        })
    }

    #[inline]
    fn admit_person(&self, row: Row<'_>) -> Result<(), LeftOut> {
        let map = self.dsd.components[self.dsd.person].map.as_ref().ok_or(LeftOut::MissingDimension)?;
        for cell in map.columns().filter_map(|column| row.get(column)) {
            if !cell.text.starts_with(|c: char| c.is_ascii_graphic()) && Subject::new(cell.text).is_none() {
                return Err(LeftOut::MissingDimension);
            }
            // Reading 007 as the integer 7 would give one person's row to another.
            if map.reads_as().is_some_and(|xsd| xsd.read(cell, None).as_deref() != Ok(cell.text.trim())) {
                return Err(LeftOut::InvalidValue);
            }
        }
        Ok(())
    }

    /// Whom the row belongs to. An admitted row always belongs to someone.
    #[inline]
    pub fn person<'s>(&self, row: Row<'s>, scratch: &'s mut String) -> Option<Person<'s>> {
        self.admit_person(row).ok()?;
        scratch.clear();
        self.dsd.components[self.dsd.person].map.as_ref()?.push(row, self.dsd.day_first, scratch).ok()??;
        let term = Subject::new(scratch.as_str())?;
        let bare = self.bare_column.and_then(|column| Subject::new(row.get(column)?.text)).filter(|bare| *bare != term);
        Some(Person { term, bare })
    }

    /// Visits the names under which a no counts for an admitted row, and a yes does not: the person's
    /// [shared spellings](Person::shared_spellings), and the addresses that the row publishes.
    #[inline]
    pub fn other_names(&self, row: Row<'_>, scratch: &mut String, mut each: impl FnMut(&Subject<'_>)) {
        if !self.has_plain_id(row) {
            self.person(row, scratch).iter().flat_map(Person::shared_spellings).for_each(|name| each(&name));
        }
        for map in self.addresses.iter().filter_map(|&place| self.dsd.components[place].map.as_ref()) {
            scratch.clear();
            if let Ok(Some(_)) = map.push(row, self.dsd.day_first, scratch) {
                Subject::names_of_address(scratch, &mut each);
            }
        }
    }

    /// Whether all that [`other_names`](Self::other_names) would visit for this row are e-mail addresses.
    #[inline]
    pub fn has_only_email_besides(&self, row: Row<'_>) -> bool {
        self.addresses_are_email && self.has_plain_id(row)
    }

    #[inline]
    fn has_plain_id(&self, row: Row<'_>) -> bool {
        let is_plain = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit()) && !text.starts_with('0');
        self.plain_ids_are_certain
            && self.bare_column.and_then(|column| row.get(column)).is_some_and(|cell| is_plain(cell.text))
    }

    /// Calls `each` with every observation of an admitted row, without the values that need a `withheld` purpose.
    #[inline]
    pub(crate) fn observe(
        &self,
        (row, withheld): (Row<'_>, PurposeSet),
        observation: &mut Observation,
        mut each: impl FnMut(&Observation),
    ) {
        let mut make = |only| {
            self.fill(row, only, observation);
            if withheld == PurposeSet::NONE || self.withhold(withheld, observation) {
                each(observation);
            }
        };
        match self.measure_type {
            None => make(None),
            Some(_) => self.measures().for_each(|measure| make(Some(measure))),
        }
    }

    /// Says whether an observation is left, which it is not without its measure.
    pub(crate) fn withhold(&self, withheld: PurposeSet, observation: &mut Observation) -> bool {
        let mut places = (0..self.needs.len()).filter(|&place| self.needs[place].overlaps(withheld));
        places.all(|place| !observation.remove(place) || self.structure.components[place].role != Role::Measure)
    }

    fn measures(&self) -> impl Iterator<Item = usize> {
        let components = &self.structure.components;
        (0..components.len()).filter(|&place| components[place].role == Role::Measure)
    }

    /// With `only`, the observation of that one measure.
    #[inline]
    pub(crate) fn fill(&self, row: Row<'_>, only: Option<usize>, observation: &mut Observation) {
        let measure = only.map(|place| &self.structure.components[place]);
        observation.begin(|iri| {
            iri.push_str(&self.structure.iri);
            let start = iri.len();
            for (place, &(column, xsd)) in self.key.iter().enumerate() {
                iri.push(if place == 0 { '#' } else { '/' });
                let Some(cell) = row.get(column) else { continue };
                let typed = xsd.and_then(|xsd| xsd.read(cell, self.dsd.day_first).ok());
                push_iri_safe(iri, typed.as_deref().unwrap_or(cell.text), false);
            }
            if self.dsd.has_opaque_keys {
                self.make_opaque(row, iri, start);
            }
            if let Some(measure) = measure {
                iri.extend(["/", &measure.key]);
            }
        });
        for (place, Mapped { component, map, .. }) in self.dsd.components.iter().enumerate() {
            observation.push_with(|text| match map {
                _ if component.role == Role::Measure && only.is_some_and(|only| only != place) => None,
                Some(map) => map.push(row, self.dsd.day_first, text).ok()?,
                None => {
                    text.push_str(&measure?.property);
                    Some(CellType::Text)
                }
            });
        }
    }
}

/// A constant is nobody's own address, and a template that starts in another way makes none.
fn may_be_address(Mapped { component, map, .. }: &Mapped) -> bool {
    let may_start = |text: &str| {
        let text = text.to_ascii_lowercase();
        ["mailto:", "tel:"].iter().any(|scheme| text.starts_with(scheme) || scheme.starts_with(&text))
    };
    map.as_ref().is_some_and(|map| match map.pieces.first() {
        Some(Piece::Text(text)) => map.columns().next().is_some() && may_start(text),
        _ => component.form == Form::Iri || component.form == Form::Datatype(XSD.term("anyURI").into_string()),
    })
}

fn is_email(mapped: &Mapped) -> bool {
    matches!(mapped.map.as_ref().and_then(|map| map.pieces.first()), Some(Piece::Text(text)) if text.starts_with("mailto:"))
}

fn dataset_iri(base: &str, name: &DatasetName) -> Result<String, DsdError> {
    let base = base.trim();
    let iri = format!("{base}{}{name}", if base.ends_with(['/', ':']) { "" } else { "/" });
    match Iri::parse(iri) {
        Ok(iri) if iri.fragment().is_none() => Ok(iri.into_inner()),
        _ => Err(DsdError::invalid(format!("the base IRI {base:?} must be an absolute IRI without a #"))),
    }
}

fn key_columns(dsd: &Dsd) -> Vec<(usize, Option<Xsd>)> {
    let mut key: Vec<(usize, Option<Xsd>)> = Vec::new();
    let dimensions = dsd.components.iter().filter(|mapped| mapped.component.role == Role::Dimension);
    for map in dimensions.filter_map(|mapped| mapped.map.as_ref()) {
        for column in map.columns() {
            match key.iter_mut().find(|(known, _)| *known == column) {
                Some((_, xsd)) => *xsd = xsd.filter(|&xsd| map.reads_as() == Some(xsd)),
                None => key.push((column, map.reads_as())),
            }
        }
    }
    key
}

fn weigh(dsd: &Dsd, iri: &str, key: &[(usize, Option<Xsd>)]) -> (usize, Vec<usize>) {
    const LINE_OVERHEAD: usize = 64;
    let lines = dsd.components.len() + 2;
    let (mut fixed, mut uses) = (lines * (iri.len() + LINE_OVERHEAD), vec![0; dsd.columns.len()]);
    for &(column, _) in key {
        uses[column] += lines;
    }
    for Mapped { component, map, .. } in &dsd.components {
        fixed += component.property.len() + if let Form::Datatype(iri) = &component.form { iri.len() } else { 0 };
        for piece in map.iter().flat_map(|map| &map.pieces) {
            match piece {
                Piece::Text(text) => fixed += text.len(),
                Piece::Column(column) => uses[*column] += 1,
            }
        }
    }
    (fixed, uses)
}
