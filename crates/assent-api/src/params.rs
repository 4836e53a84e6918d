//! Query strings and form fields.

use assent_codec::text;
use assent_core::{Lean, Subject, Timestamp, Zone};
use percent_encoding::percent_decode;

use crate::problem::{Code, Problem};

pub(crate) const MOST_FIELDS: usize = 1000;
const LARGEST_PAGE: usize = 1000;
const MOST_ALIASES: usize = 16;

/// Names and values in their order. A name may repeat.
#[derive(Debug, Default)]
pub(crate) struct Params(pub(crate) Vec<(String, String)>);

impl Params {
    pub(crate) fn parse(encoded: &[u8]) -> Result<Self, Problem> {
        let pairs = encoded.split(|&byte| byte == b'&').filter(|pair| !pair.is_empty());
        if pairs.clone().count() > MOST_FIELDS {
            return Err(too_many_fields());
        }
        let decode_pair = |pair: &[u8]| {
            let mut parts = pair.splitn(2, |&byte| byte == b'=').map(decode);
            (parts.next().unwrap_or_default(), parts.next().unwrap_or_default())
        };
        Ok(Self(pairs.map(decode_pair).collect()))
    }

    /// Refuses unknown names, since a misspelt `after` or `as_of` would answer another question than was asked.
    pub(crate) fn of_query(query: Option<&str>, known: &[&str]) -> Result<Self, Problem> {
        let params = Self::parse(query.unwrap_or_default().as_bytes())?;
        // `_` is how browser libraries get around caches.
        if params.0.iter().any(|(name, _)| name != "_" && !known.contains(&name.as_str())) {
            return Err(Problem::invalid(format_args!("unknown parameter: there are only {}", known.join(", "))));
        }
        Ok(params)
    }

    /// The values that are not blank.
    pub(crate) fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        let named = self.0.iter().filter(move |(own, _)| own == name);
        named.map(|(_, value)| value.trim()).filter(|value| !value.is_empty())
    }

    pub(crate) fn one(&self, name: &str) -> Result<Option<&str>, Problem> {
        let mut values = self.all(name);
        match (values.next(), values.next()) {
            (first, None) => Ok(first),
            _ => Err(Problem::invalid(format_args!("`{name}` is given twice"))),
        }
    }

    pub(crate) fn required(&self, name: &str) -> Result<&str, Problem> {
        self.one(name)?.ok_or_else(|| Problem::invalid(format_args!("`{name}` is missing")))
    }

    pub(crate) fn time(&self, name: &str, zone: Zone) -> Result<Option<Timestamp>, Problem> {
        self.one(name)?.map(|text| time(name, text, zone)).transpose()
    }

    /// How many items a page may have.
    pub(crate) fn limit(&self, usual: usize) -> Result<usize, Problem> {
        let limit = self.one("limit")?.map_or(Some(usual), |text| text.parse().ok());
        let limit = limit.filter(|limit| (1..=LARGEST_PAGE).contains(limit));
        limit.ok_or_else(|| Problem::invalid(format_args!("`limit` must be from 1 to {LARGEST_PAGE}")))
    }

    /// `None` where it is absent. Given with no value, it is true.
    pub(crate) fn flag(&self, name: &str) -> Result<Option<bool>, Problem> {
        match &self.0.iter().filter(|(own, _)| own == name).collect::<Vec<_>>()[..] {
            [] => Ok(None),
            [(_, value)] if value.is_empty() => Ok(Some(true)),
            [(_, value)] if let Ok(flag) = value.parse() => Ok(Some(flag)),
            _ => Err(Problem::invalid(format_args!("`{name}` is true or false"))),
        }
    }

    /// `subject`, then each `alias`. Two subjects are refused: they may be two people, of whom one said yes.
    pub(crate) fn person(&self) -> Result<Vec<Subject<'static>>, Problem> {
        spellings(self.required("subject")?, self.all("alias"))
    }

    /// Takes a field out, under every spelling that the decoder takes, such as the `name[]` of some frameworks.
    pub(crate) fn remove(&mut self, name: &str) -> Vec<String> {
        let removed = self.0.extract_if(.., |(own, _)| assent_codec::same_key(own, name));
        removed.map(|(_, value)| value).filter(|value| !value.trim().is_empty()).collect()
    }
}

pub(crate) fn too_many_fields() -> Problem {
    Code::TooLarge.because(format!("there are more than {MOST_FIELDS} fields"))
}

pub(crate) fn time(name: &str, text: &str, zone: Zone) -> Result<Timestamp, Problem> {
    Timestamp::parse(text, zone, Lean::Late).map_err(|error| Problem::invalid(format_args!("`{name}`: {error}")))
}

pub(crate) fn spellings<'a>(
    subject: &str,
    aliases: impl Iterator<Item = &'a str>,
) -> Result<Vec<Subject<'static>>, Problem> {
    let normal = |text: &str| Subject::new(text).map(Subject::into_owned);
    let mut spellings = vec![normal(subject).ok_or_else(|| Problem::invalid("a subject is blank"))?];
    for alias in aliases.filter_map(normal) {
        if !spellings.contains(&alias) {
            spellings.push(alias);
        }
        if spellings.len() > 1 + MOST_ALIASES {
            return Err(Problem::invalid(format_args!("a person may have at most {MOST_ALIASES} aliases")));
        }
    }
    Ok(spellings)
}

/// An old page posts in Windows-1252. Read as UTF-8, its José would be somebody else.
fn decode(encoded: &[u8]) -> String {
    let spaced: Vec<u8> = encoded.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect();
    text::decode(&percent_decode(&spaced).collect::<Vec<u8>>()).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn person(query: &str) -> Result<Vec<String>, String> {
        let person = Params::of_query(Some(query), &["subject", "alias"]).and_then(|params| params.person());
        Ok(person.map_err(|problem| problem.detail)?.iter().map(Subject::to_string).collect())
    }

    #[test]
    fn a_name_reads_the_same_in_utf8_and_windows_1252() {
        assert_eq!(person("subject=Jos%C3%A9+1&alias=Jos%E9%201"), Ok(vec!["José 1".into()]));
    }

    #[test]
    fn aliases_follow_the_subject() {
        assert_eq!(person("alias=A%2Bb@example.org&subject=1&alias=&_=9").unwrap(), ["1", "a+b@example.org"]);
    }

    #[test]
    fn a_doubtful_question_is_refused() {
        let aliases: String = (0..=MOST_ALIASES).map(|number| format!("&alias={number}")).collect();
        for (query, cause) in [
            ("subject=1&subject=2", "given twice"),
            ("subject=+", "missing"),
            ("subject=1&alais=2", "unknown parameter"),
            (&format!("subject=a{aliases}"), "at most 16"),
        ] {
            assert!(person(query).unwrap_err().contains(cause), "{query}");
        }
    }
}
