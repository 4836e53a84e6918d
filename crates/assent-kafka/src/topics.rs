//! The topics that Assent needs, and their settings.

use assent_core::DatasetName;

use crate::{Connection, Tuning};

/// A topic as Assent would create it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TopicSpec {
    pub name: String,
    pub partitions: u16,
    pub settings: Vec<(&'static str, String)>,
}

/// The consents, policies and requests topics.
pub fn inputs(connection: &Connection, tuning: &Tuning) -> [TopicSpec; 3] {
    let log = |name, partitions| {
        let settings = [
            ("cleanup.policy", "delete"),
            ("retention.ms", "-1"),
            ("retention.bytes", "-1"),
            ("message.timestamp.type", "LogAppendTime"),
        ];
        TopicSpec { name, partitions, settings: settings.map(|(key, value)| (key, value.to_owned())).into() }
    };
    [
        log(connection.consents_topic(), tuning.consent_partitions),
        log(connection.policies_topic(), 1),
        log(connection.requests_topic(), 1),
    ]
}

/// It is a log like the consent topic. Assent can run without it.
pub fn links(connection: &Connection, tuning: &Tuning) -> TopicSpec {
    let [consents, ..] = inputs(connection, tuning);
    TopicSpec { name: connection.links_topic(), ..consents }
}

/// The manifests, dead letters and slots topics.
pub fn outputs(connection: &Connection, tuning: &Tuning) -> [TopicSpec; 3] {
    let mut manifests = compacted(connection.manifests_topic(), 1, tuning);
    // Manifests are renewed every few seconds, and only closed segments are compacted.
    manifests.settings.push(("segment.bytes", (16 << 20).to_string()));
    [
        manifests,
        compacted(connection.dead_letters_topic(), 1, tuning),
        compacted(connection.slots_topic(), tuning.slots, tuning),
    ]
}

/// It holds the settings that all instances must share, and each one's heartbeat. Assent can run without it.
pub fn instances(connection: &Connection, tuning: &Tuning) -> TopicSpec {
    let mut spec = compacted(connection.prefixed("instances"), 1, tuning);
    spec.settings.push(("message.timestamp.type", "LogAppendTime".to_owned()));
    // Each instance reads it whole at its start, and only closed segments are compacted.
    spec.settings.push(("segment.bytes", (1 << 20).to_string()));
    spec
}

/// Partition 0 says how each import stands, and partition 1 what each of its rows said last. Only imports need it.
pub fn imports(connection: &Connection, tuning: &Tuning) -> TopicSpec {
    let [manifests, ..] = outputs(connection, tuning);
    TopicSpec { name: connection.prefixed("imports"), partitions: 2, ..manifests }
}

/// It says which parts of a dataset can hold a person's records. It is a cache, and only large datasets need it.
pub fn index(connection: &Connection, tuning: &Tuning) -> TopicSpec {
    let [manifests, ..] = outputs(connection, tuning);
    TopicSpec { name: connection.prefixed("index"), ..manifests }
}

/// It remembers the consumer groups of each dataset, which Kafka forgets once they are idle.
pub fn groups(connection: &Connection, tuning: &Tuning) -> TopicSpec {
    compacted(connection.prefixed("groups"), 1, tuning)
}

/// An erasable log keeps its records here. It has a partition for its state, one each for policies and requests, and
/// as many for consents as for links.
pub fn archive(connection: &Connection, tuning: &Tuning) -> TopicSpec {
    compacted(connection.prefixed("archive"), 3 + 2 * tuning.consent_partitions.min(16), tuning)
}

pub fn dataset(connection: &Connection, tuning: &Tuning, name: &DatasetName, slots: u16) -> TopicSpec {
    compacted(connection.dataset_topic(name), slots, tuning)
}

fn compacted(name: String, partitions: u16, tuning: &Tuning) -> TopicSpec {
    let settings = vec![
        ("cleanup.policy", "compact".to_owned()),
        ("max.compaction.lag.ms", tuning.max_compaction_lag.as_millis().to_string()),
        ("delete.retention.ms", tuning.tombstone_retention.as_millis().to_string()),
    ];
    TopicSpec { name, partitions, settings }
}
