//! A dataset as a table that a Kafka Connect sink can upsert into and delete from.
//!
//! A sink that fails applies no later tombstone, so no request and no row may make it fail. Hence the primary key has
//! the same two columns in every dataset, all other columns are optional, and a row that a database would refuse stays out.

mod avro;
mod column;
mod json;

use assent_core::{CellType, Subject, TableFormat};
use serde::{Deserialize, Serialize};
use siphasher::sip::SipHasher13;

use self::column::Column;
use crate::{Cube, DsdError, Form, LeftOut, observation::Observation};

/// PostgreSQL indexes no more than 2,704 bytes of a key, and cuts a name after 63.
const LONGEST_IRI: usize = 2000;
const LONGEST_NAME: usize = 63;

const KEY_COLUMNS: [&str; 2] = ["observation", "_layout"];

/// The columns of a dataset in a [`TableFormat`]. A manifest has it as `structure.table`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Table {
    format: TableFormat,
    /// A digest of the columns, which is part of each key. An upsert leaves a column alone that its record lacks, so
    /// with other columns every row must have another key, and the old one be deleted.
    layout: String,
    columns: Vec<Column>,
}

/// A table, compiled for writing.
#[derive(Clone, Debug)]
pub(crate) struct TableWriter {
    table: Table,
    /// The key's `_layout`.
    layout: String,
    /// What comes before each key, and before each value.
    pub framing: [Vec<u8>; 2],
}

impl Table {
    pub(crate) fn new(cube: &Cube, format: TableFormat) -> Result<Self, DsdError> {
        let columns: Vec<_> = cube.dsd.components.iter().map(Column::of).collect();
        if let Some(Column { name, .. }) = columns.iter().find(|column| column.name.len() > LONGEST_NAME) {
            return Err(DsdError::invalid(format!(
                "the column {name} would have over {LONGEST_NAME} characters, too many for a database: shorten its property's name"
            )));
        }
        // A row whose person is spelt anew may go to another partition, and so needs another key too.
        let mut described = serde_json::json!([format, columns, cube.structure.person, cube.person_spellings()]);
        described.sort_all_objects();
        let layout = format!("{:016x}", SipHasher13::new().hash(described.to_string().as_bytes()));
        Ok(Self { format, layout, columns })
    }

    pub fn format(&self) -> TableFormat {
        self.format
    }

    /// The Avro schemas of the keys and of the values, if they are Avro.
    pub fn avro_schemas(&self) -> Option<[String; 2]> {
        (self.format == TableFormat::ConnectAvro).then(|| avro::schemas(&self.columns))
    }

    /// As [`addresses_in_value`](crate::addresses_in_value). Says whether the record is a row of this very table.
    pub fn addresses_in(&self, key: &[u8], value: &[u8], mut each: impl FnMut(&Subject<'_>)) -> bool {
        let mut observation = Observation::default();
        let is_own = self.read(key, value, &mut observation).is_some();
        if is_own {
            observation.values().flatten().for_each(|term| Subject::names_of_address(term.text, &mut each));
        }
        is_own
    }

    /// Whether the key is that of some table. No IRI starts like one.
    pub fn has_form_of_key(key: &[u8]) -> bool {
        matches!(key.first(), Some(b'{' | &crate::format::avro::REGISTRY))
    }

    pub(crate) fn iri_in(key: &[u8]) -> Option<String> {
        json::read_key(key).or_else(|| avro::read_key(key)).map(|[iri, _]| iri)
    }

    pub(crate) fn admit(&self, observation: &Observation) -> Result<(), LeftOut> {
        if observation.iri().len() > LONGEST_IRI {
            return Err(LeftOut::TooLarge);
        }
        let mut terms = self.columns.iter().zip(observation.values());
        let fits = terms.all(|(column, term)| term.is_none_or(|term| column.datum(term.text).is_some()));
        if fits { Ok(()) } else { Err(LeftOut::InvalidValue) }
    }

    /// Turns a record back into terms. `None` unless it is a row of this very table.
    pub(crate) fn read(&self, key: &[u8], value: &[u8], observation: &mut Observation) -> Option<()> {
        let is_avro = self.format == TableFormat::ConnectAvro;
        let [iri, layout] = if is_avro { avro::read_key(key) } else { json::read_key(key) }?;
        layout.split('/').next().filter(|digest| *digest == self.layout)?;
        let data =
            if is_avro { avro::read_value(&self.columns, value) } else { json::read_value(&self.columns, value) };
        observation.begin(|text| text.push_str(&iri));
        for (column, datum) in self.columns.iter().zip(data?) {
            match datum {
                Some(datum) => observation.push(Some((&column.term(&datum)?, CellType::Text))),
                None => observation.push(None),
            }
        }
        Some(())
    }
}

impl Cube {
    /// Makes the dataset's records the rows of a table. It then admits only rows that fit the table's types.
    pub fn into_table(mut self, format: TableFormat) -> Result<Self, DsdError> {
        self.sink_table = Some(Table::new(&self, format)?);
        Ok(self)
    }

    /// What [`into_table`](Self::into_table) has made.
    pub fn sink_table(&self) -> Option<&Table> {
        self.sink_table.as_ref()
    }

    /// The components that have no datatype. In a table they are text, whatever the source has.
    pub fn untyped_components(&self) -> Vec<&str> {
        let untyped = self.structure.components.iter().filter(|component| component.form == Form::Natural);
        untyped.map(|component| component.key.as_str()).collect()
    }
}

impl TableWriter {
    pub fn new(table: &Table) -> Self {
        let framing = match table.format {
            TableFormat::ConnectAvro => [0, 0].map(crate::format::avro::registry_framing),
            _ => json::openings(&table.columns),
        };
        Self { table: table.clone(), layout: table.layout.clone(), framing }
    }

    /// Partitions have no order between them. So a row that moves must not keep its key, or its tombstone in the old
    /// partition could delete it.
    pub fn set_partitions(&mut self, partitions: u16) {
        self.layout = format!("{}/{partitions}", self.table.layout);
    }

    /// Appends the key and then the value, and gives the place between them.
    pub fn write(&self, observation: &Observation, out: &mut Vec<u8>) -> usize {
        let Table { format, columns, .. } = &self.table;
        let (key, is_avro) = ([observation.iri(), &self.layout], *format == TableFormat::ConnectAvro);
        out.extend_from_slice(&self.framing[0]);
        if is_avro {
            avro::write_key(key, out)
        } else {
            json::write_key(key, out)
        }
        let end_of_key = out.len();
        out.extend_from_slice(&self.framing[1]);
        let data = columns.iter().zip(observation.values());
        let data = data.map(|(column, term)| (column, term.and_then(|term| column.datum(term.text))));
        if is_avro {
            avro::write_value(data, out)
        } else {
            json::write_value(data, out)
        }
        end_of_key
    }
}
