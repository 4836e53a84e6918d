//! Whether a topic of rows keeps each row's latest record.

use std::collections::BTreeMap;

use crate::{Edge, Risk, StreamError, TopicAdmin};

impl TopicAdmin {
    /// How the topic can lose rows. The risk `loses_records` where its first records are gone already.
    pub fn risk_to_rows(&self, topic: &str) -> Result<Option<Risk>, StreamError> {
        let Some(limits) = limits(&self.settings(topic)?) else { return Ok(None) };
        let loses_records = self.inspector.extent(topic, Edge::End)?.spans.iter().any(|span| span.start > 0);
        let (effect, more) = match loses_records {
            true => {
                ("has lost records, and with them any row that has not changed since", ", then take a new snapshot")
            }
            false => ("will lose each row that does not change for that long", ""),
        };
        let text = format!("topic {topic} has {limits}, so it {effect}. Set cleanup.policy=compact on it{more}");
        Ok(Some(Risk { loses_records, text }))
    }
}

fn limits(settings: &BTreeMap<String, String>) -> Option<String> {
    let policy = settings.get("cleanup.policy").filter(|policy| policy.contains("delete"))?;
    let limit = |key: &str| {
        let limit = settings.get(key)?.parse().ok().filter(|limit| (0..i64::MAX).contains(limit))?;
        Some(format!(" and {key}={limit}"))
    };
    let limits: String = ["retention.ms", "retention.bytes"].into_iter().filter_map(limit).collect();
    (!limits.is_empty()).then(|| format!("cleanup.policy={policy}{limits}"))
}
