//! An `[imports.NAME]` table of the configuration.

use std::{fmt, path::PathBuf, time::Duration};

use serde::Deserialize;

use crate::SourceSettings;

/// `subject` and the keys from `policy` to `source` are templates: text in which `{column}` stands for a value.
#[derive(Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ImportSettings {
    /// A source's location, or `webhook`.
    pub from: String,
    pub table: Option<String>,
    pub subject: String,
    pub policy: Option<String>,
    pub purpose: Option<String>,
    pub status: Option<String>,
    /// In the place of `status`, it makes links.
    pub identifier: Option<String>,
    pub verified: Option<String>,
    pub registered_on: Option<String>,
    pub version: Option<String>,
    pub valid_until: Option<String>,
    pub event_id: Option<String>,
    pub given_by: Option<String>,
    pub source: Option<String>,
    /// The values of `status`.
    pub given: Vec<String>,
    pub withdrawn: Vec<String>,
    pub refused: Vec<String>,
    pub erased: Vec<String>,
    pub ignored: Vec<String>,
    /// Whether `registered_on` changes only when the person answers.
    pub time_is_consent: bool,
    /// How often a file or a table is read. By default every 10 s.
    #[serde(with = "humantime_serde")]
    pub refresh: Option<Duration>,
    /// How long a table that may be being reloaded must stay the same before its missing rows count. By default a minute.
    #[serde(with = "humantime_serde")]
    pub reload_time: Option<Duration>,
    /// These five are as for a source.
    pub password: Option<String>,
    #[serde(with = "humantime_serde")]
    pub timeout: Option<Duration>,
    #[serde(with = "humantime_serde")]
    pub settle: Option<Duration>,
    pub allow_empty: bool,
    pub allow_row_security: bool,
    /// The key of a webhook's HMAC, in one of three forms.
    pub secret: Option<String>,
    pub secret_file: Option<PathBuf>,
    pub secret_env: Option<String>,
    /// By default `X-Signature`.
    pub signature_header: Option<String>,
}

impl ImportSettings {
    /// `None` for a webhook.
    pub fn source(&self) -> Option<SourceSettings> {
        let mut source = SourceSettings::from_location(&self.from);
        (source.refresh, source.timeout) = (self.refresh(), self.timeout.unwrap_or(source.timeout));
        (source.password, source.settle, source.allow_empty) = (self.password.clone(), self.settle, self.allow_empty);
        source.allow_row_security = self.allow_row_security;
        (!self.from.trim().eq_ignore_ascii_case("webhook")).then_some(source)
    }

    pub fn refresh(&self) -> Duration {
        self.refresh.unwrap_or(Duration::from_secs(10))
    }

    pub(super) fn reload_time(&self) -> Duration {
        self.reload_time.unwrap_or(Duration::from_secs(60))
    }

    /// Each field of an event that has a template.
    pub(super) fn templates(&self) -> impl Iterator<Item = (&'static str, &String)> {
        let optional = [
            ("policy", &self.policy),
            ("purpose", &self.purpose),
            ("status", &self.status),
            ("identifier", &self.identifier),
            ("verified", &self.verified),
            ("registered_on", &self.registered_on),
            ("version", &self.version),
            ("valid_until", &self.valid_until),
            ("event_id", &self.event_id),
            ("given_by", &self.given_by),
            ("source", &self.source),
        ];
        let set = optional.into_iter().filter_map(|(field, template)| Some((field, template.as_ref()?)));
        [("subject", &self.subject)].into_iter().chain(set)
    }

    /// Each list of values with the status that it stands for.
    pub(super) fn lists(&self) -> [(&'static str, &[String]); 5] {
        [
            ("GIVEN", &self.given),
            ("WITHDRAWN", &self.withdrawn),
            ("REFUSED", &self.refused),
            ("ERASED", &self.erased),
            (IGNORED, &self.ignored),
        ]
    }

    /// Refuses what cannot work, or would lose a no.
    pub(super) fn check(&self) -> Result<(), &'static str> {
        let (is_link, is_webhook) = (self.identifier.is_some(), self.source().is_none());
        let has_list = self.lists().iter().any(|(_, values)| !values.is_empty());
        let for_links = ["subject", "identifier", "verified", "registered_on", "source"];
        let mut values: Vec<_> =
            self.lists().into_iter().flat_map(|(_, values)| values).map(|value| folded(value)).collect();
        values.sort_unstable();
        let has_secret = self.secret.is_some() || self.secret_file.is_some() || self.secret_env.is_some();
        let faults = [
            (self.from.trim().is_empty(), "`from` is missing: give a source's location, or \"webhook\""),
            (!self.subject.contains('{'), "`subject` must name a column, as in \"{customer_id}\""),
            (is_link == self.status.is_some(), "give either `status`, for consents, or `identifier`, for links"),
            (!is_link && self.verified.is_some(), "`verified` is only for links, which have an `identifier`"),
            (
                is_link && (has_list || self.templates().any(|(field, _)| !for_links.contains(&field))),
                "a link has only `subject`, `identifier`, `verified`, `registered_on` and `source`",
            ),
            (values.windows(2).any(|pair| pair[0] == pair[1]), "a value of `status` is listed twice"),
            (
                !(self.given.is_empty() && self.refused.is_empty())
                    && (self.policy.is_none() || self.purpose.is_none()),
                "`given` and `refused` need a `policy` and a `purpose`",
            ),
            (self.time_is_consent && self.registered_on.is_none(), "`time_is_consent` needs a `registered_on`"),
            (
                is_webhook && !self.given.is_empty() && self.registered_on.is_none() && self.event_id.is_none(),
                "a webhook's yes needs a `registered_on` or an `event_id`, or else a replay would be a new yes",
            ),
            (has_secret && !is_webhook, "a secret is only for a webhook; a database has a `password`"),
        ];
        faults.into_iter().find(|(is_found, _)| *is_found).map_or(Ok(()), |(_, fault)| Err(fault))
    }
}

pub(super) const IGNORED: &str = "ignored";

/// Values of `status` ignore case and outer white space.
pub(super) fn folded(value: &str) -> String {
    value.trim().to_lowercase()
}

/// Leaves out the password and the secret.
impl fmt::Debug for ImportSettings {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("ImportSettings").field("from", &self.source()).finish_non_exhaustive()
    }
}
