//! What is kept of a published record, so that it can be judged and written again when its row is not at hand.

use std::fmt::Write;

use assent_core::{
    CellType, Conditions, Period, PurposeSet, Row, RowBuf, Subject, TableFormat, Timestamp, ValueFormat, Zone,
};
use siphasher::sip::SipHasher13;

use crate::{
    Cube, Person, Structure,
    format::{self, Layout, avro},
    observation::Observation,
    table::TableWriter,
};

/// Its cells are the record's header; how its value starts; its person's two names; its IRI; and its terms.
///
/// It ends after the first where the terms are not known, and after an empty second where none of them needs a purpose.
#[derive(Clone, Copy)]
pub struct Kept<'k>(Row<'k>);

/// What becomes of a record when some purposes are withheld.
pub enum Rewritten {
    Same,
    /// It has no measure left, or cannot be read and so may hold such a value.
    Gone,
    Value(Vec<u8>),
}

pub(crate) fn layout(structure: &Structure, conditions: &Conditions, zone: Zone) -> String {
    let collected_at = conditions.collected_at.as_ref().map(|column| (column, zone.name()));
    let mut described = serde_json::json!([structure.components, conditions.column_purposes, collected_at]);
    described.sort_all_objects();
    format!("{:08x}", SipHasher13::new().hash(described.to_string().as_bytes()) as u32)
}

impl<'k> Kept<'k> {
    /// Takes back what [`Cube::keep`] gave.
    pub fn new(packed: &'k [u8]) -> Self {
        Self(Row::from_packed(str::from_utf8(packed).unwrap_or_default()))
    }

    fn text(self, place: usize) -> Option<&'k str> {
        self.0.get(place).map(|cell| cell.text)
    }

    pub fn header(self) -> Option<&'k str> {
        self.text(0)
    }

    pub fn collected(self) -> Option<Period> {
        let mut times = self.header()?.split(' ').skip(1).map(|micros| micros.parse().ok().map(Timestamp::from_micros));
        Some(Period { first: times.next()??, last: times.next()?? })
    }

    pub fn person(self) -> Option<Person<'k>> {
        Some(Person { term: Subject::new(self.text(2)?)?, bare: self.text(3).and_then(Subject::new) })
    }

    /// For a key whose value is in doubt.
    pub fn without_terms(self) -> RowBuf {
        RowBuf::from_iter([self.header()])
    }
}

#[doc(hidden)]
impl Cube {
    /// The header `assent.conditions` of the row's records. `None` where consent is the same for all of a person's.
    #[inline]
    pub fn header<'s>(&self, row: Row<'_>, scratch: &'s mut String) -> Option<&'s str> {
        if !self.conditions().differ_by_record() {
            return None;
        }
        scratch.clone_from(&self.layout);
        if let Some(Period { first, last }) = self.collected(row) {
            write!(scratch, " {} {}", first.micros(), last.micros()).ok()?;
        }
        Some(scratch)
    }

    /// Whether a record with this header is of a dataset with the same columns and conditions on them.
    pub fn has_written(&self, header: Option<&str>) -> bool {
        header.and_then(|header| header.split(' ').next()) == Some(&self.layout)
    }

    /// Empty where nothing is needed.
    pub fn keep(&self, (key, value): (&[u8], &[u8]), header: Option<&str>, person: &Person<'_>) -> RowBuf {
        if !self.conditions().differ_by_record() {
            return RowBuf::default();
        }
        let (mut kept, mut observation) = (RowBuf::from_iter([header]), Observation::default());
        let reads = (&self.structure, self.sink_table.as_ref());
        if self.conditions().column_purposes.is_empty()
            || !self.has_written(header)
            || format::read_record(reads, key, value, &mut observation).is_none()
        {
            return kept;
        } else if observation
            .values()
            .zip(&self.needs)
            .all(|(term, needs)| term.is_none() || *needs == PurposeSet::NONE)
        {
            kept.push("", CellType::Text);
            return kept;
        }
        let start: String =
            value.iter().take(avro::framing_length(value).unwrap_or(1)).map(|&byte| char::from(byte)).collect();
        let about = [
            Some(start.as_str()),
            Some(person.term.as_str()),
            person.bare.as_ref().map(Subject::as_str),
            Some(observation.iri()),
        ];
        let about = about.into_iter().map(|text| Some((text?, CellType::Text)));
        for cell in about.chain(observation.values().map(|term| term.map(|term| (term.text, term.datatype)))) {
            match cell {
                Some((text, datatype)) => kept.push(text, datatype),
                None => kept.push_null(),
            }
        }
        kept
    }

    /// The record's value without what needs a `withheld` purpose, in the format that it had.
    pub fn rewrite(&self, kept: Kept<'_>, withheld: PurposeSet) -> Rewritten {
        if withheld == PurposeSet::NONE {
            return Rewritten::Same;
        }
        let Some(start) = kept.text(1).filter(|_| self.has_written(kept.header())) else { return Rewritten::Gone };
        let terms = || kept.0.cells().skip(5);
        if !terms().zip(&self.needs).any(|(term, needs)| term.is_some() && needs.overlaps(withheld)) {
            return Rewritten::Same;
        }
        let mut observation = Observation::default();
        observation.begin(|iri| iri.push_str(kept.text(4).unwrap_or_default()));
        terms().for_each(|term| observation.push(term.map(|term| (term.text, term.datatype))));
        if !self.withhold(withheld, &mut observation) {
            return Rewritten::Gone;
        }
        let (framing, mut value) = (start.chars().map(|letter| letter as u8).collect(), Vec::new());
        if let Some(table) = &self.sink_table {
            let mut writer = TableWriter::new(table);
            if table.format() == TableFormat::ConnectAvro {
                writer.framing[1] = framing;
            }
            let end_of_key = writer.write(&observation, &mut value);
            return Rewritten::Value(value.split_off(end_of_key));
        }
        let format = match start {
            "{" => ValueFormat::JsonLd,
            "<" => ValueFormat::NTriples,
            _ => {
                value = framing;
                ValueFormat::Avro
            }
        };
        Layout::for_topic(&self.structure, format).write(&observation, &mut value);
        Rewritten::Value(value)
    }
}
