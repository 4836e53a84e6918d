//! The rule sets of Confluent's data contracts. Assent runs no rule, so it must not read what one has encrypted: a
//! withdrawal under an encrypted subject would look sound, and reach nobody.

use serde_json::Value;

pub(super) const ENCRYPTED: &str = "the record's schema has a rule that encrypts it, and Assent cannot decrypt: write \
    this topic with a schema that has no such rule";

/// Whether the producers of `entry` encrypt a field or the whole record.
pub(super) fn encrypts(entry: &Value, references: &[Value]) -> bool {
    let active =
        |phase: &str| entry["ruleSet"][phase].as_array().into_iter().flatten().filter(|rule| rule["disabled"] != true);
    // A tag stands in the schema or in its metadata. Finding it anywhere there errs on the side of refusing.
    let is_used = |tag: &Value| {
        let tag = tag.to_string();
        references.iter().chain([entry]).any(|entry| {
            entry["schema"].as_str().is_some_and(|text| text.contains(&tag))
                || entry["metadata"]["tags"].to_string().contains(&tag)
        })
    };
    let encrypts_a_field = |rule: &Value| {
        let tags = rule["tags"].as_array().map_or(&[][..], Vec::as_slice);
        rule["type"].as_str().is_some_and(|kind| kind.to_ascii_uppercase().contains("ENCRYPT"))
            && (tags.is_empty() || tags.iter().any(is_used))
    };
    active("encodingRules").next().is_some() || active("domainRules").any(encrypts_a_field)
}
