//! The settings in which all instances must agree, and what an instance does where it differs.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

const SLOTS: &str = "slots";

/// By their keys in the configuration. No value holds a password.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SharedSettings(pub BTreeMap<String, String>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Agreement {
    Same,
    /// They differ in no way that could make a dataset wrong, so these take the place of the recorded ones.
    Supersedes,
    /// With the keys and the remedy.
    Differs(String),
}

impl SharedSettings {
    /// Its value is the id of the secret. An instance that lacks it cannot read all of the log.
    pub const ERASABLE_LOG: &str = "erasable_log";

    pub fn slots(&self) -> Option<u16> {
        self.0.get(SLOTS)?.parse().ok()
    }

    pub fn with_slots(mut self, slots: u16) -> Self {
        self.0.insert(SLOTS.to_owned(), slots.to_string());
        self
    }

    /// A source may be added at any time, and dropped once no fit instance runs. The slots may grow.
    pub fn compare(&self, recorded: Option<&Self>, has_fit_peer: bool) -> Agreement {
        let Some(recorded) = recorded else { return Agreement::Supersedes };
        let difference = |key: &String| match (self.0.get(key), recorded.0.get(key)) {
            _ if key == SLOTS && self.slots() >= recorded.slots() => None,
            (Some(own), Some(other)) if own != other => {
                Some(format!("`{key}` is {own:?} here, and {other:?} on record"))
            }
            (None, Some(_)) if has_fit_peer || key == Self::ERASABLE_LOG => Some(format!("`{key}` is missing here")),
            _ => None,
        };
        let keys: BTreeSet<_> = self.0.keys().chain(recorded.0.keys()).collect();
        match keys.into_iter().filter_map(difference).collect::<Vec<_>>().join("; ") {
            none if none.is_empty() && self == recorded => Agreement::Same,
            none if none.is_empty() => Agreement::Supersedes,
            found => Agreement::Differs(format!(
                "the settings differ from those that all instances must share, so this one takes no slot: {found}. \
                 Correct the configuration, or make it the one on record with `assent settings accept`"
            )),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(pairs: &str) -> SharedSettings {
        SharedSettings(
            pairs
                .split(' ')
                .filter_map(|pair| pair.split_once('='))
                .map(|(key, value)| (key.into(), value.into()))
                .collect(),
        )
    }

    #[test]
    fn only_what_cannot_make_a_dataset_wrong_changes_by_itself() {
        let recorded = settings("slots=4 time_zone=UTC sources.a=x");
        let compare = |own, has_fit_peer| settings(own).compare(Some(&recorded), has_fit_peer);
        assert_eq!(compare("slots=4 time_zone=UTC sources.a=x", true), Agreement::Same);
        assert_eq!(compare("slots=16 time_zone=UTC sources.a=x sources.b=y", true), Agreement::Supersedes);
        assert_eq!(compare("slots=4 time_zone=UTC", false), Agreement::Supersedes);
        for (own, key) in [
            ("slots=2 time_zone=UTC sources.a=x", "`slots`"),
            ("slots=4 time_zone=CET sources.a=x", "`time_zone`"),
            ("slots=4 time_zone=UTC sources.a=y", "`sources.a`"),
            ("slots=4 time_zone=UTC sources.b=x", "`sources.a`"),
        ] {
            assert!(matches!(compare(own, true), Agreement::Differs(text) if text.contains(key)), "{own}");
        }
    }
}
