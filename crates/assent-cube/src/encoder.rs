//! Rows to the records of a dataset topic.

use std::sync::Arc;

use assent_core::{PurposeSet, Row, ValueFormat};

use crate::{
    Cube, Scratch,
    format::{Layout, avro},
    table::TableWriter,
};

#[derive(Clone, Debug)]
pub struct Encoder {
    cube: Arc<Cube>,
    records: Records,
}

#[derive(Clone, Debug)]
enum Records {
    /// `framing` comes before each value.
    Observations {
        layout: Layout,
        framing: Vec<u8>,
    },
    Rows(TableWriter),
}

impl Encoder {
    /// A cube that [is a table](Cube::into_table) has its own format.
    pub fn new(cube: Arc<Cube>, format: ValueFormat) -> Self {
        let framing = match format {
            ValueFormat::Avro => [&avro::SINGLE_OBJECT[..], &cube.avro_fingerprint].concat(),
            _ => Vec::new(),
        };
        let records = match cube.sink_table() {
            Some(table) => Records::Rows(TableWriter::new(table)),
            None => Records::Observations { layout: Layout::for_topic(&cube.structure, format), framing },
        };
        Self { cube, records }
    }

    /// The schema of the values, if they are Avro.
    pub fn avro_schema(&self) -> Option<String> {
        match &self.records {
            Records::Observations { layout: Layout::Avro(_), .. } => Some(avro::schema(&self.cube.structure)),
            _ => self.cube.sink_table()?.avro_schemas().map(|[_, value]| value),
        }
    }

    /// The schema of the keys, if they are Avro. Such records cannot be read without both schemas' ids.
    pub fn avro_key_schema(&self) -> Option<String> {
        self.cube.sink_table()?.avro_schemas().map(|[key, _]| key)
    }

    /// Frames Avro with a Schema Registry's id, in place of the single-object fingerprint.
    pub fn with_schema_id(mut self, id: u32) -> Self {
        match (self.avro_schema(), &mut self.records) {
            (None, _) => {}
            (_, Records::Observations { framing, .. } | Records::Rows(TableWriter { framing: [_, framing], .. })) => {
                *framing = avro::registry_framing(id);
            }
        }
        self
    }

    /// The same for the keys.
    pub fn with_key_schema_id(mut self, id: u32) -> Self {
        if let (Some(_), Records::Rows(writer)) = (self.avro_key_schema(), &mut self.records) {
            writer.framing[0] = avro::registry_framing(id);
        }
        self
    }

    /// Says how many partitions the topic has, on which a table's keys depend.
    pub fn with_partitions(mut self, partitions: u16) -> Self {
        if let Records::Rows(writer) = &mut self.records {
            writer.set_partitions(partitions);
        }
        self
    }

    /// Gives the key and the value of each observation of an admitted row. The same row gives the same bytes.
    ///
    /// Unless the cube is a table, the key is the observation's IRI.
    pub fn encode(&self, row: Row<'_>, scratch: &mut Scratch, each: &mut dyn FnMut(&[u8], &[u8])) {
        self.encode_without((row, PurposeSet::NONE), scratch, each);
    }

    /// The same without the values that need one of these purposes.
    #[doc(hidden)]
    pub fn encode_without(
        &self,
        row: (Row<'_>, PurposeSet),
        scratch: &mut Scratch,
        each: &mut dyn FnMut(&[u8], &[u8]),
    ) {
        let Scratch { observation, bytes } = scratch;
        self.cube.observe(row, observation, |observation| {
            bytes.clear();
            match &self.records {
                Records::Observations { layout, framing } => {
                    bytes.extend_from_slice(framing);
                    layout.write(observation, bytes);
                    each(observation.iri().as_bytes(), bytes);
                }
                Records::Rows(writer) => {
                    let end_of_key = writer.write(observation, bytes);
                    each(&bytes[..end_of_key], &bytes[end_of_key..]);
                }
            }
        });
    }
}
