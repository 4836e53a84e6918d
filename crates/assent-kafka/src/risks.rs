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
        let kept = number(has("delete.retention.ms"));
        let effect = format!(
            "a consumer that is away for over {}, which is less than `tombstone_retention`, can miss a removal",
            span(kept.unwrap_or(0))
        );
        check("delete.retention.ms", kept < Some(retention), false, &effect, &retention.to_string());
        let within = compacted_within(actual);
        let effect = match within {
            // Assent's own appends, which close a quiet segment, come four times in each `max_compaction_lag`.
            Some(within) => format!(
                "removed records stay on the brokers' disks for longer than `max_compaction_lag`: about {}",
                span(within.saturating_add(lag / 4))
            ),
            None => "removed records stay on the brokers' disks for longer than `max_compaction_lag`: until enough \
                     of their partition has been rewritten, which may be never"
                .to_owned(),
        };
        check("max.compaction.lag.ms", within.is_none_or(|within| within > lag), false, &effect, &lag.to_string());
        let effect = "removed records stay on the brokers' disks for longer than `max_compaction_lag`";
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

/// The risks of a topic that is yet to be made with `settings`, if the others have Kafka's defaults.
pub(crate) fn foreseen(spec: &TopicSpec, settings: &[(&str, String)]) -> Vec<Risk> {
    let defaults = [("max.compaction.lag.ms", i64::MAX.to_string()), ("delete.retention.ms", "86400000".to_owned())];
    let actual = defaults.iter().chain(settings).map(|(key, value)| ((*key).to_owned(), value.clone())).collect();
    risks(spec, &actual, Replicas { count: 1, brokers: 1 })
}

/// In how many milliseconds a record is due for compaction, if the settings bound that.
fn compacted_within(actual: &BTreeMap<String, String>) -> Option<u64> {
    let millis = |key: &str| actual.get(key)?.parse::<u64>().ok().filter(|millis| *millis < i64::MAX.cast_unsigned());
    let cleans_every_segment = actual.get("min.cleanable.dirty.ratio").is_some_and(|ratio| ratio.parse() == Ok(0.0));
    millis("max.compaction.lag.ms").into_iter().chain(millis("segment.ms").filter(|_| cleans_every_segment)).min()
}

fn span(millis: u64) -> String {
    let units = [(86_400_000, "days"), (3_600_000, "hours"), (60_000, "minutes")];
    let (unit, name) = units.into_iter().find(|(unit, _)| millis >= 2 * unit).unwrap_or((1000, "seconds"));
    format!("{} {name}", millis.div_ceil(unit))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Connection, Tuning, topics};

    #[test]
    fn the_time_that_an_erasure_takes_is_told_from_whichever_settings_bound_it() {
        let connection = Connection::new("127.0.0.1:9092", "a", BTreeMap::new()).unwrap();
        let [spec, ..] = topics::outputs(&connection, &Tuning::default());
        let told = |settings: &[(&str, &str)]| {
            let all = settings.iter().chain(&[("delete.retention.ms", "1209600000")]);
            let settings: Vec<_> = all.map(|(key, value)| (*key, (*value).to_owned())).collect();
            foreseen(&spec, &settings).into_iter().map(|risk| risk.text).collect::<String>()
        };
        assert!(told(&[("max.compaction.lag.ms", "604800000")]).contains("about 8 days"));
        assert!(told(&[("segment.ms", "86400000")]).contains("may be never"));
        assert_eq!(told(&[("segment.ms", "86400000"), ("min.cleanable.dirty.ratio", "0.0")]), "");
    }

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
