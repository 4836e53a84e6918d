//! Settings from `ASSENT_*` variables: `ASSENT_BROKERS` for a key at the top, `ASSENT_SERVICE__SLOTS` for one in a table.

use super::tree::{self, Node, Origin, Table};

pub(super) const PLAIN_KEYS: [&str; 7] =
    ["brokers", "topic_prefix", "state_dir", "listen", "time_zone", "base_iri", "log_format"];
pub(super) const TABLES: [&str; 7] = ["kafka", "registry", "service", "sources", "imports", "controller", "http"];

/// Sets each variable's key, and returns warnings about variables that seem to be meant for one.
pub(super) fn apply(table: &mut Table, variables: impl IntoIterator<Item = (String, String)>) -> Vec<String> {
    let mut variables: Vec<_> = variables.into_iter().filter(|(_, value)| !value.is_empty()).collect();
    variables.sort();
    let mut warnings = Vec::new();
    for (name, value) in variables {
        let Some(key) = name.strip_prefix("ASSENT_").map(str::to_lowercase) else { continue };
        match path_of(&key) {
            Some(path) => tree::set(table, &path, Node::text(value, Origin::Variable(name))),
            None => warnings.extend(intended(&key).map(|right| format!("{name} is ignored: did you mean {right}?"))),
        }
    }
    warnings
}

fn path_of(key: &str) -> Option<Vec<String>> {
    match key.split_once("__") {
        None => PLAIN_KEYS.contains(&key).then(|| vec![key.to_owned()]),
        Some(("kafka", property)) => Some(vec!["kafka".into(), kafka_property(property)]),
        Some(("sources", name)) if !name.contains("__") => Some(vec!["sources".into(), name.into(), "location".into()]),
        Some(_) => Some(key.split("__").map(str::to_owned).collect()),
    }
}

/// `_` stands for a dot, and `__` for the underscore in the few names that have one.
fn kafka_property(spelled: &str) -> String {
    spelled.split("__").map(|piece| piece.replace('_', ".")).collect::<Vec<_>>().join("_")
}

fn intended(key: &str) -> Option<String> {
    if let Some(near) = PLAIN_KEYS.iter().find(|known| strsim::damerau_levenshtein(known, key) <= 2) {
        return Some(format!("ASSENT_{near}").to_uppercase());
    }
    let (table, rest) = key.split_once('_').filter(|(table, _)| TABLES.contains(table))?;
    // Kubernetes sets these for services called assent, assent-http and so on.
    let from_kubernetes = ["host", "port", "service_host", "service_port"].iter().any(|word| rest.starts_with(word));
    (!from_kubernetes).then(|| format!("ASSENT_{table}__{rest}").to_uppercase())
}
