//! No two observations of a cube may have the same dimensions.

use assent_core::{CellType, Row, RowBuf, Timestamp};

use crate::{Cube, Form, LeftOut, Role, observation::Observation, xsd::Xsd};

impl Cube {
    /// Takes the admitted rows of one person. Equal ones collapse, and those that disagree under the same dimensions
    /// all go. What stays does not depend on their order.
    pub fn resolve(&self, rows: &mut Vec<Row<'_>>, left_out: &mut dyn FnMut(LeftOut)) {
        if rows.len() < 2 {
            return;
        }
        let mut observation = Observation::default();
        let with_terms = |row| {
            self.fill(row, None, &mut observation);
            let (dimensions, all) = self.comparable(&observation);
            (dimensions, all, row)
        };
        let mut sorted: Vec<_> = rows.drain(..).map(with_terms).collect();
        sorted.sort_unstable_by(|one, other| (one.0.row(), one.2).cmp(&(other.0.row(), other.2)));
        for same_place in sorted.chunk_by(|one, other| one.0 == other.0) {
            let (_, terms, row) = &same_place[0];
            if same_place.iter().all(|other| other.1 == *terms) {
                rows.push(*row);
                (1..same_place.len()).for_each(|_| left_out(LeftOut::Duplicate));
            } else {
                (0..same_place.len()).for_each(|_| left_out(LeftOut::Conflict));
            }
        }
    }

    /// Equal for the admitted rows that [`resolve`](Self::resolve) would hold against each other.
    #[doc(hidden)]
    pub fn dimensions(&self, row: Row<'_>) -> RowBuf {
        let mut observation = Observation::default();
        self.fill(row, None, &mut observation);
        self.comparable(&observation).0
    }

    /// The dimensions' values, and all terms. The first has no datatypes, since an observation's IRI has none.
    fn comparable(&self, observation: &Observation) -> (RowBuf, RowBuf) {
        let (mut dimensions, mut all) = (RowBuf::default(), RowBuf::default());
        for (component, value) in self.structure.components.iter().zip(observation.values()) {
            let Some(value) = value else {
                all.push_null();
                continue;
            };
            let text = by_value(value.text, &component.form);
            all.push(&text, if component.form == Form::Natural { value.datatype } else { CellType::Text });
            if component.role == Role::Dimension {
                dimensions.push(&text, CellType::Text);
            }
        }
        (dimensions, all)
    }
}

/// One spelling for the literals that SPARQL takes as equal, such as 1.0 and 1.00.
fn by_value(text: &str, form: &Form) -> String {
    match form.xsd() {
        Some(Xsd::Decimal) => {
            let unsigned = text.trim_start_matches(['+', '-']);
            let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
            let digits = format!("{}.{}", whole.trim_start_matches('0'), fraction.trim_end_matches('0'));
            if text.starts_with('-') && digits != "." { format!("-{digits}") } else { digits }
        }
        Some(Xsd::DateTime) => text.parse::<Timestamp>().map_or_else(|_| text.to_owned(), |time| time.to_string()),
        _ => text.to_owned(),
    }
}
