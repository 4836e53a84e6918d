//! One observation's terms, in buffers that are used again for the next.

use std::ops::Range;

use assent_core::{Cell, CellType};

/// Working memory for encoding. Keep one for each thread, and nothing is allocated per row.
#[derive(Default)]
pub struct Scratch {
    pub(crate) observation: Observation,
    pub(crate) bytes: Vec<u8>,
}

/// An IRI and one value for each component of the structure. The datatype counts where the form is natural.
#[derive(Default)]
pub(crate) struct Observation {
    text: String,
    iri_end: usize,
    values: Vec<Option<(Range<usize>, CellType)>>,
}

impl Observation {
    #[inline]
    pub fn begin(&mut self, write_iri: impl FnOnce(&mut String)) {
        self.text.clear();
        self.values.clear();
        write_iri(&mut self.text);
        self.iri_end = self.text.len();
    }

    #[inline]
    pub fn push_with(&mut self, write: impl FnOnce(&mut String) -> Option<CellType>) {
        let start = self.text.len();
        let datatype = write(&mut self.text);
        self.values.push(datatype.map(|datatype| (start..self.text.len(), datatype)));
    }

    pub fn push(&mut self, value: Option<(&str, CellType)>) {
        self.push_with(|text| {
            text.push_str(value?.0);
            Some(value?.1)
        });
    }

    /// Says whether it had a value there.
    pub fn remove(&mut self, place: usize) -> bool {
        self.values.get_mut(place).and_then(Option::take).is_some()
    }

    #[inline]
    pub fn iri(&self) -> &str {
        &self.text[..self.iri_end]
    }

    #[inline]
    pub fn values(&self) -> impl Iterator<Item = Option<Cell<'_>>> {
        let cell = |(range, datatype): &(Range<usize>, CellType)| Cell {
            text: &self.text[range.clone()],
            datatype: *datatype,
        };
        self.values.iter().map(move |value| value.as_ref().map(cell))
    }
}
