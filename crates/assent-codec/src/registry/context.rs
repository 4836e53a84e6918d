//! A registry's contexts. Each numbers its schemas by itself, so an id that is looked up in the wrong one can give
//! another schema, and that can read a no as a yes.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::{RegistryError, RegistryTable};

const UNRESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');

pub(super) struct Context {
    /// `:.name:`, or empty for the default context and for one that the address names.
    prefix: String,
    /// Whether the configuration says which it is.
    pub is_stated: bool,
}

impl Context {
    pub fn new(table: &RegistryTable) -> Result<Self, RegistryError> {
        let is_in_url = table.url.contains("/contexts/");
        let Some(name) = &table.context else { return Ok(Self { prefix: String::new(), is_stated: is_in_url }) };
        if is_in_url {
            return Err(RegistryError::new("[registry] url names a context already: remove `context`"));
        }
        let name = name.trim().trim_matches(':');
        let name = name.strip_prefix('.').unwrap_or(name);
        if name.contains([':', '*']) {
            return Err(RegistryError::new("[registry] context must be one name, such as \".sales\""));
        }
        Ok(Self { prefix: if name.is_empty() { String::new() } else { format!(":.{name}:") }, is_stated: true })
    }

    /// The path of a subject. One that names its own context keeps it.
    pub fn subject(&self, subject: &str) -> String {
        let prefix = if subject.starts_with(":.") { "" } else { &self.prefix };
        format!("/subjects/{}", utf8_percent_encode(&format!("{prefix}{subject}"), UNRESERVED))
    }

    /// `path`, with the context as the query's `parameter`.
    pub fn narrow(&self, path: &str, parameter: &str) -> String {
        if self.prefix.is_empty() {
            return path.to_owned();
        }
        let joint = if path.contains('?') { '&' } else { '?' };
        format!("{path}{joint}{parameter}={}", utf8_percent_encode(&self.prefix, UNRESERVED))
    }
}

/// A context and a topic whose schemas are in that context, and not in the default one.
pub(super) fn elsewhere<'s>(subjects: &[&'s str], topics: &[String]) -> Option<(&'s str, &'s str)> {
    subjects.iter().find_map(|qualified| {
        let (context, subject) = qualified.strip_prefix(':')?.split_once(':')?;
        let topic = subject.strip_suffix("-value").or_else(|| subject.strip_suffix("-key"))?;
        let is_astray = context != "." && topics.iter().any(|own| own == topic) && !subjects.contains(&subject);
        is_astray.then_some((context, topic))
    })
}
