//! Rows to the records of a dataset topic.

use std::sync::Arc;

use assent_core::{Row, ValueFormat};

use crate::{
    Cube, Scratch,
    format::{Layout, avro},
};

#[derive(Clone, Debug)]
pub struct Encoder {
    cube: Arc<Cube>,
    layout: Layout,
    /// What comes before each value.
    framing: Vec<u8>,
}

impl Encoder {
    pub fn new(cube: Arc<Cube>, format: ValueFormat) -> Self {
        let framing = match format {
            ValueFormat::Avro => [&avro::SINGLE_OBJECT[..], &cube.avro_fingerprint].concat(),
            _ => Vec::new(),
        };
        Self { layout: Layout::for_topic(&cube.structure, format), cube, framing }
    }

    /// The schema of the values, if they are Avro.
    pub fn avro_schema(&self) -> Option<String> {
        matches!(self.layout, Layout::Avro(_)).then(|| avro::schema(&self.cube.structure))
    }

    /// Frames Avro with a Schema Registry's id, in place of the single-object fingerprint.
    pub fn with_schema_id(mut self, id: u32) -> Self {
        if matches!(self.layout, Layout::Avro(_)) {
            self.framing = [&[avro::REGISTRY][..], &id.to_be_bytes()].concat();
        }
        self
    }

    /// Gives the IRI and the value of each observation of an admitted row. The same row gives the same bytes.
    pub fn encode(&self, row: Row<'_>, scratch: &mut Scratch, each: &mut dyn FnMut(&[u8], &[u8])) {
        let Scratch { observation, bytes } = scratch;
        self.cube.observe(row, observation, |observation| {
            bytes.clear();
            bytes.extend_from_slice(&self.framing);
            self.layout.write(observation, bytes);
            each(observation.iri().as_bytes(), bytes);
        });
    }
}
