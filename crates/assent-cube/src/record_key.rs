//! What a record's key says of its person. Nothing else in a tombstone names anybody.

use std::borrow::Cow;

use assent_core::{DatasetName, ErasureSecret, Row, Subject};
use percent_encoding::percent_decode_str;

use crate::{Cube, DsdError, Table};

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

/// The first part of an opaque key. It differs between datasets.
pub fn opaque_person(secret: &ErasureSecret, dataset: &DatasetName, person: &Subject<'_>) -> String {
    format!("{:032x}", secret.hash(&format!("person in {dataset}"), person.spelling_for_noes().as_bytes()))
}

impl Cube {
    #[doc(hidden)]
    pub fn has_opaque_keys(&self) -> bool {
        self.dsd.has_opaque_keys
    }

    /// A DSD with `assent:opaqueKeys` needs one. Until it has, all its observations have the same IRI.
    pub fn with_secret(mut self, secret: Option<ErasureSecret>) -> Result<Self, DsdError> {
        if self.has_opaque_keys() && secret.is_none() {
            return Err(DsdError::invalid("assent:opaqueKeys needs [service] erasure_secret or erasure_secret_file"));
        }
        self.secret = secret;
        Ok(self)
    }

    /// Puts two keyed hashes in the place of the values from `start` on: one of the person, and one of those values.
    #[cold]
    pub(crate) fn make_opaque(&self, row: Row<'_>, iri: &mut String, start: usize) {
        let (values, mut scratch) = (iri.split_off(start), String::new());
        iri.push('#');
        if let (Some(secret), Some(person)) = (&self.secret, self.person(row, &mut scratch)) {
            iri.push_str(&opaque_person(secret, &self.name, person.bare.as_ref().unwrap_or(&person.term)));
            iri.push_str(&format!("/{:032x}", secret.hash(&format!("key in {}", self.name), values.as_bytes())));
        }
    }

    /// Which of the [parts](parts_of_key) of a key is the person, where one alone is.
    #[doc(hidden)]
    pub fn person_in_key(&self) -> Option<usize> {
        let place = || self.key.iter().position(|(column, _)| Some(*column) == self.bare_column);
        self.has_opaque_keys().then_some(0).or_else(place)
    }
}
