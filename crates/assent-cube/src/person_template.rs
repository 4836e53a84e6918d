//! From either spelling of a person to both, for datasets that were not made from rows here.

use std::str::FromStr;

use assent_core::Subject;
use percent_encoding::percent_decode_str;

use crate::template::{Piece, parse_template, push_iri_safe};

/// A template with one column, such as `http://data.example.com/user/{id}`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PersonTemplate {
    before: String,
    after: String,
    makes_iri: bool,
}

impl PersonTemplate {
    pub(crate) fn new(template: &str, makes_iri: bool) -> Result<Self, &'static str> {
        let pieces = parse_template(template)?;
        let text = |pieces: &[Piece<_>]| match pieces {
            [Piece::Text(text)] => text.clone(),
            _ => String::new(),
        };
        match pieces.split(|piece| matches!(piece, Piece::Column(_))).collect::<Vec<_>>()[..] {
            [before, after] => Ok(Self { before: text(before), after: text(after), makes_iri }),
            _ => Err("a person's template has one column, as in http://data.example.com/user/{id}"),
        }
    }

    /// The text itself, and its bare value if it is a term, or else its term.
    pub fn spellings(&self, text: &str) -> Vec<Subject<'static>> {
        let text = text.trim();
        // A relative template has had some base put before it.
        let is_relative = self.makes_iri && !self.before.is_empty() && !self.before.contains(':');
        let rest = if is_relative {
            text.rsplit_once(&self.before).map(|(_, rest)| rest)
        } else {
            text.strip_prefix(&self.before)
        };
        let other = match rest.and_then(|rest| rest.strip_suffix(&self.after)) {
            Some(bare) if self.makes_iri => percent_decode_str(bare).decode_utf8_lossy().into_owned(),
            Some(bare) => bare.to_owned(),
            None if self.makes_iri => {
                let mut term = self.before.clone();
                push_iri_safe(&mut term, text, false);
                term + &self.after
            }
            None => [&self.before, text, &self.after].concat(),
        };
        let Some(own) = Subject::new(text.to_owned()) else { return Vec::new() };
        let other = Subject::new(other).filter(|other| *other != own);
        [own].into_iter().chain(other).collect()
    }

    #[doc(hidden)]
    pub fn other_spelling(&self, name: &Subject<'_>) -> Option<Subject<'static>> {
        self.spellings(name.as_str()).into_iter().nth(1)
    }
}

impl FromStr for PersonTemplate {
    type Err = &'static str;

    fn from_str(template: &str) -> Result<Self, Self::Err> {
        Self::new(template, template.contains(':'))
    }
}
