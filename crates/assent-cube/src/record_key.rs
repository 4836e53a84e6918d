//! What a record's key says of its person. Nothing else in a tombstone names anybody.

use std::borrow::Cow;

use assent_core::Subject;
use percent_encoding::percent_decode_str;

use crate::{Cube, Table};

/// The values that the key is made of, in any format. Empty for a key that Assent did not make.
pub fn parts_of_key(key: &[u8]) -> Vec<Subject<'static>> {
    let iri = if Table::has_form_of_key(key) {
        Table::iri_in(key).map(Cow::from)
    } else {
        str::from_utf8(key).ok().map(Cow::from)
    };
    let Some((_, parts)) = iri.as_deref().and_then(|iri| iri.split_once('#')) else { return Vec::new() };
    parts
        .split('/')
        .filter_map(|part| Subject::new(percent_decode_str(part).decode_utf8_lossy().into_owned()))
        .collect()
}

impl Cube {
    /// Which of the [parts](parts_of_key) of a key is the person, where one alone is.
    #[doc(hidden)]
    pub fn person_in_key(&self) -> Option<usize> {
        self.key.iter().position(|(column, _)| Some(*column) == self.bare_column)
    }
}
