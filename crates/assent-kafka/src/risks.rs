//! The settings of a topic that weaken the promise, although Assent can run on it.

use std::{collections::BTreeMap, time::Duration};

use crate::topics::TopicSpec;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Risk {
    /// Whether an acknowledged record can be lost by it.
    pub loses_records: bool,
    pub text: String,
}

/// How many copies a topic's partitions have at least, and how many they could have.
#[derive(Clone, Copy)]
pub(crate) struct Replicas {
    pub count: usize,
    pub brokers: usize,
}

/// Compares the `actual` settings with those that Assent would have given to the topic.
pub(crate) fn risks(spec: &TopicSpec, actual: &BTreeMap<String, String>, replicas: Replicas) -> Vec<Risk> {
    let wanted = |key: &str| spec.settings.iter().find(|(own, _)| *own == key).map(|(_, value)| value.as_str());
    let number = |text: Option<&str>| text?.parse::<u64>().ok();
    let has = |key: &str| actual.get(key).map(String::as_str);
    let (lag, retention) = (number(wanted("max.compaction.lag.ms")), number(wanted("delete.retention.ms")));
    let mut found = Vec::new();
    let mut check = |key: &str, is_risky: bool, loses_records, effect: &str, better: &str| {
        if let Some(value) = has(key).filter(|_| is_risky) {
            let text = format!("topic {} has {key}={value}, so {effect}. Set {key}={better} on it", spec.name);
            found.push(Risk { loses_records, text });
        }
    };
    let key = "unclean.leader.election.enable";
    check(key, has(key) == Some("true"), true, "a change of leader can cut off its latest records", "false");
    let key = "min.insync.replicas";
    check(key, replicas.count >= 3 && has(key) == Some("1"), false, "a record may be acknowledged with one copy", "2");
    let key = "message.timestamp.type";
    let effect = "it trusts its producers' clocks, and a wrong one can outvote a later record";
    check(key, wanted(key).is_some_and(|wanted| has(key) != Some(wanted)), false, effect, "LogAppendTime");
    if let Some((lag, retention)) = lag.zip(retention) {
        let effect = "a consumer that is away for less than `tombstone_retention` can miss a removal";
        check(
            "delete.retention.ms",
            number(has("delete.retention.ms")) < Some(retention),
            false,
            effect,
            &retention.to_string(),
        );
        let effect = "removed records stay on the brokers' disks for longer than `max_compaction_lag`";
        check(
            "max.compaction.lag.ms",
            number(has("max.compaction.lag.ms")) > Some(lag),
            false,
            effect,
            &lag.to_string(),
        );
        check("min.compaction.lag.ms", number(has("min.compaction.lag.ms")) > Some(lag), false, effect, "0");
        for key in ["message.timestamp.before.max.ms", "message.timestamp.after.max.ms"] {
            let is_narrow = number(has(key)).is_some_and(|most| Duration::from_millis(most) < Duration::from_secs(60));
            let applies = has("message.timestamp.type") != Some("LogAppendTime");
            check(key, is_narrow && applies, false, "it may refuse a tombstone for its timestamp", "3600000");
        }
    }
    if replicas.count == 1 && replicas.brokers > 1 {
        let text = format!("topic {} has one replica, so it is lost with one broker's disk. Give it more", spec.name);
        found.push(Risk { loses_records: false, text });
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Connection, Tuning, topics};

    #[test]
    fn assents_own_settings_have_no_risk_and_each_worse_one_is_named() {
        let (connection, tuning) =
            (Connection::new("127.0.0.1:9092", "a", BTreeMap::new()).unwrap(), Tuning::default());
        let ([_, policies, _], [manifests, ..]) =
            (topics::inputs(&connection, &tuning), topics::outputs(&connection, &tuning));
        for (spec, key, value) in [
            (&policies, "unclean.leader.election.enable", "true"),
            (&policies, "message.timestamp.type", "CreateTime"),
            (&policies, "min.insync.replicas", "1"),
            (&manifests, "delete.retention.ms", "86400000"),
            (&manifests, "max.compaction.lag.ms", "9223372036854775807"),
            (&manifests, "message.timestamp.after.max.ms", "0"),
        ] {
            let mut actual: BTreeMap<_, _> =
                spec.settings.iter().map(|(key, value)| ((*key).to_owned(), value.clone())).collect();
            let replicas = Replicas { count: 3, brokers: 3 };
            assert_eq!(risks(spec, &actual, replicas), []);
            assert_eq!(risks(spec, &actual, Replicas { count: 1, brokers: 3 }).len(), 1);
            actual.insert(key.to_owned(), value.to_owned());
            let [risk] = &risks(spec, &actual, replicas)[..] else { panic!("{key}") };
            assert!(risk.text.contains(&format!("{key}={value}")), "{risk:?}");
        }
    }
}
