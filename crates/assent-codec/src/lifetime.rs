//! A revision's lifetime under another name than `validity_days`. If it were passed over, consent would never end.

use serde_json::Value;

use crate::{
    keys::{Members, letters, quotable, value_text},
    policy,
    scalar::says_no_end,
};

#[rustfmt::skip]
const WORDS: [&str; 12] = [
    "expiry", "expire", "expires", "expiration", "validity", "valid", "lifetime", "lifespan", "duration", "ttl", "maxage",
    "renew",
];
const LINKS: [&str; 6] = ["", "in", "after", "for", "period", "periodin"];
/// With the seconds that each surely has. 0 where the name gives no unit.
#[rustfmt::skip]
const UNITS: [(&str, u64); 9] = [
    ("", 0), ("time", 0), ("seconds", 1), ("hours", 3600), ("day", DAY), ("days", DAY), ("weeks", 7 * DAY),
    ("months", 30 * DAY), ("years", 365 * DAY),
];
const DAY: u64 = 86_400;

/// Such as `expiry_days`, `ttl` or `max_age_months`.
pub(crate) struct OtherLifetime {
    key: String,
    /// 0 where it cannot be told.
    pub days: u32,
}

impl OtherLifetime {
    /// `None` also where `validity_days` itself is given.
    pub fn among(members: &Members) -> Option<Self> {
        let found = members.0.iter().filter_map(|(key, value)| Self::of(key, value)).min_by_key(|found| found.days);
        found.filter(|_| members.text("validity_days") == Ok(None))
    }

    fn of(key: &str, value: &Value) -> Option<Self> {
        let name: String = letters(key).collect();
        let name = if name == "daysvalid" { "validdays" } else { name.strip_prefix("consent").unwrap_or(&name) };
        let after_word = WORDS.iter().filter_map(|word| name.strip_prefix(word));
        let mut after_link = after_word.flat_map(|rest| LINKS.iter().filter_map(|link| rest.strip_prefix(link)));
        let (_, unit) = after_link.find_map(|rest| UNITS.iter().find(|(unit, _)| *unit == rest))?;
        let text = value_text(value).unwrap_or(Some(String::new()))?;
        let days = policy::days(&text).map_or(0, |count| u64::from(count) * unit / DAY);
        // Words with no number, as in `"valid_for": "EU"`, give no lifetime.
        let is_words =
            value.is_string() && *unit == 0 && !text.contains(|c: char| c.is_ascii_digit()) && !names_a_unit(&text);
        (!value.is_boolean() && !is_words && !says_no_end(&text))
            .then(|| Self { key: quotable(key), days: days.try_into().unwrap_or(u32::MAX) })
    }

    pub fn refusal(&self) -> String {
        format!("`{}` looks like a lifetime, and would not apply: give it as `validity_days`", self.key)
    }

    pub fn warning(&self) -> String {
        let Self { key, days } = self;
        format!(
            "`{key}` is taken as a lifetime of {days} days. To change that, send a new version with `validity_days`"
        )
    }
}

fn names_a_unit(text: &str) -> bool {
    ["day", "week", "month", "quarter", "year", "annual", "session"]
        .iter()
        .any(|unit| text.to_lowercase().contains(unit))
}
