//! CSV in which no cell is a formula.

use assent_core::CellType;

use super::put;
use crate::{Form, Structure, observation::Observation, xsd::Xsd};

/// What makes a spreadsheet run a cell, with the full-width forms that some also accept.
const FORMULA_STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

#[derive(Clone, Debug)]
pub(crate) struct CsvLayout(Vec<Form>);

pub(crate) fn header(structure: &Structure) -> String {
    let mut line = b"observation".to_vec();
    for component in &structure.components {
        line.push(b',');
        put_cell(&mut line, &component.key);
    }
    String::from_utf8_lossy(&line).into_owned() + "\n"
}

impl CsvLayout {
    pub fn new(structure: &Structure) -> Self {
        Self(structure.components.iter().map(|component| component.form.clone()).collect())
    }

    pub fn write(&self, observation: &Observation, out: &mut Vec<u8>) {
        put_cell(out, observation.iri());
        for (form, value) in self.0.iter().zip(observation.values()) {
            out.push(b',');
            match value {
                None => {}
                Some(value) if *form == Form::BlankNode => ["_:", value.text].iter().for_each(|text| put(out, text)),
                Some(value) if value.text.starts_with('-') && is_number(value.text, value.datatype, form) => {
                    put(out, value.text);
                }
                Some(value) => put_cell(out, value.text),
            }
        }
        out.push(b'\n');
    }
}

fn is_number(text: &str, natural: CellType, form: &Form) -> bool {
    let is_typed = natural != CellType::Text || matches!(form.xsd(), Some(Xsd::Double));
    text.parse::<f64>().is_ok_and(f64::is_finite) && (is_typed || !text.contains(['e', 'E']))
}

/// Whether a spreadsheet would run a cell that starts with this text.
pub fn starts_formula(text: &str) -> bool {
    text.trim_start_matches([' ', '"']).starts_with(FORMULA_STARTS)
}

/// Puts an apostrophe before whatever could start a formula. Where semicolons separate cells, that is also after one.
fn put_cell(out: &mut Vec<u8>, text: &str) {
    let needs_quotes = text.bytes().any(|byte| matches!(byte, b',' | b';' | b'"' | ..b' '));
    if !needs_quotes {
        if starts_formula(text) {
            out.push(b'\'');
        }
        return put(out, text);
    }
    out.push(b'"');
    for (place, part) in text.split_inclusive([';', '\t', '\r', '\n']).enumerate() {
        if starts_formula(part) || (place == 0 && part.starts_with(['\t', '\r', '\n'])) {
            out.push(b'\'');
        }
        put(out, &part.replace('"', "\"\""));
    }
    out.push(b'"');
}
