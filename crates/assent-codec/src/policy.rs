//! From the members of a record to a checked policy revision.

use assent_core::PolicyRevision;
use serde_json::Value;

use crate::{
    keys::{Guarded, Members, missing, value_text},
    lifetime::OtherLifetime,
    limits,
    scalar::Times,
};

const GUARDED: [Guarded; 2] = [
    Guarded { field: "validity_days", slips: 2, synonyms: &["validity", "validdays", "validfordays"] },
    Guarded { field: "requires_reconsent", slips: 2, synonyms: &["reconsent"] },
];

pub(crate) fn revision(members: &Members, times: Times<'_>) -> Result<PolicyRevision, String> {
    let revision = without_other_lifetime(members, times)?;
    OtherLifetime::among(members).map_or(Ok(revision), |lifetime| Err(lifetime.refusal()))
}

/// Refusing a revision that the log holds would put the one before it back in force, so its lifetime is applied.
pub(crate) fn logged_revision(members: &Members, times: Times<'_>) -> Result<(PolicyRevision, Option<String>), String> {
    let revision = without_other_lifetime(members, times)?;
    Ok(match OtherLifetime::among(members) {
        Some(lifetime) => (PolicyRevision { validity_days: Some(lifetime.days), ..revision }, Some(lifetime.warning())),
        None => (revision, None),
    })
}

fn without_other_lifetime(members: &Members, times: Times<'_>) -> Result<PolicyRevision, String> {
    GUARDED.iter().try_for_each(|guarded| members.guard(guarded))?;
    let name = |field| members.text(field)?.ok_or_else(|| missing(field));
    let revision = PolicyRevision {
        policy: name("policy")?,
        version: name("version")?,
        effective_from: members.time("effective_from", times)?.ok_or_else(|| missing("effective_from"))?,
        purposes: purposes(members.get("purposes")?.ok_or_else(|| missing("purposes"))?)?,
        requires_reconsent: members
            .text("requires_reconsent")?
            .map_or(Some(true), |text| boolean(&text))
            .ok_or("`requires_reconsent` must be true or false")?,
        validity_days: members.text("validity_days")?.map(|text| days(&text)).transpose()?,
    };
    if revision
        .purposes
        .iter()
        .chain([&revision.policy, &revision.version])
        .any(|name| name.len() > limits::FIELD_BYTES)
    {
        return Err(limits::too_large("a name", limits::FIELD_BYTES));
    }
    Ok(revision)
}

/// A list, or text that holds one: as JSON, or with commas, semicolons, bars or line ends between the names.
fn purposes(value: &Value) -> Result<Vec<String>, String> {
    const NOT_A_LIST: &str = "`purposes` must be a list of names";
    match value {
        Value::Array(items) => {
            items.iter().map(|item| value_text(item).ok().flatten().ok_or(NOT_A_LIST.to_owned())).collect()
        }
        Value::String(text) if text.trim_start().starts_with('[') => {
            purposes(&Value::Array(serde_json::from_str(text).map_err(|_| NOT_A_LIST)?))
        }
        Value::String(text) => {
            let names = text.split([',', ';', '|', '\n']).map(str::trim);
            Ok(names.filter(|name| !name.is_empty()).map(str::to_owned).collect())
        }
        _ => Err(NOT_A_LIST.to_owned()),
    }
}

pub(crate) fn boolean(text: &str) -> Option<bool> {
    match text.trim().to_ascii_lowercase().as_str() {
        "true" | "t" | "yes" | "y" | "1" => Some(true),
        "false" | "f" | "no" | "n" | "0" => Some(false),
        _ => None,
    }
}

pub(crate) fn days(text: &str) -> Result<u32, &'static str> {
    // Data frames write 365.0 in a column with gaps. Three zeros would be a thousands mark.
    let whole = [".0", ",0", ".00", ",00"].iter().find_map(|zeros| text.strip_suffix(zeros)).unwrap_or(text);
    let days = whole.parse::<i32>().ok().and_then(|days| u32::try_from(days).ok());
    days.ok_or("`validity_days` must be a whole number of days, in digits only")
}
