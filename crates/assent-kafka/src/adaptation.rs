//! Finds the settings nearest to Assent's that a cluster allows for a new topic.
//!
//! Managed clusters bound or forbid some, each in words of its own. So this reads no message, and asks about one
//! setting at a time.

pub(crate) type Settings = Vec<(&'static str, String)>;

const MIB: u64 = 1 << 20;
const HOUR: u64 = 3_600_000;
const DAY: u64 = 24 * HOUR;
const LAG: &str = "max.compaction.lag.ms";

/// What may stand in for the value of a setting, the best first. A setting with no entry here is one that the promise
/// rests on, and is never given up.
fn substitutes(key: &str, wanted: u64) -> Option<Vec<u64>> {
    let above = |steps: &[u64]| steps.iter().copied().filter(|step| *step > wanted).collect();
    Some(match key {
        "segment.bytes" => above(&[16 * MIB, 50 * MIB, 128 * MIB, 512 * MIB]),
        LAG | "segment.ms" => above(&[HOUR / 6, HOUR, 4 * HOUR, 6 * HOUR, DAY, 7 * DAY, 30 * DAY]),
        "delete.retention.ms" => {
            [365 * DAY, 30 * DAY, 7 * DAY, DAY].into_iter().filter(|step| *step < wanted).collect()
        }
        "min.insync.replicas" | "min.cleanable.dirty.ratio" => Vec::new(),
        _ => return None,
    })
}

/// `None` where the cluster refuses even what Assent cannot do without.
pub(crate) fn adapt<E>(
    wanted: &Settings,
    is_log_erasable: bool,
    mut allows: impl FnMut(&Settings) -> Result<bool, E>,
) -> Result<Option<Settings>, E> {
    // The archive keeps what an input topic does not.
    let substitutes = |key: &str, wanted: u64| match key {
        "retention.ms" if is_log_erasable => Some(vec![365 * DAY, 90 * DAY, 30 * DAY, 7 * DAY]),
        "retention.bytes" if is_log_erasable => Some(Vec::new()),
        _ => substitutes(key, wanted),
    };
    let (mut chosen, optional): (Settings, Settings) =
        wanted.iter().cloned().partition(|(key, _)| substitutes(key, 0).is_none());
    if !allows(&chosen)? {
        return Ok(None);
    }
    // Says whether the value itself was allowed.
    let mut add = |key: &'static str, value: &str| {
        let others = substitutes(key, value.parse().unwrap_or(u64::MAX)).unwrap_or_default();
        for candidate in [value.to_owned()].into_iter().chain(others.iter().map(u64::to_string)) {
            let is_wanted = candidate == value;
            chosen.push((key, candidate));
            if allows(&chosen)? {
                return Ok(is_wanted);
            }
            chosen.pop();
        }
        Ok(false)
    };
    for (key, value) in &optional {
        if !add(key, value)? && *key == LAG {
            // Together these do the same: a segment is closed in time, and cleaned however little of the log it is.
            add("segment.ms", value)?;
            add("min.cleanable.dirty.ratio", "0")?;
        }
    }
    Ok(Some(chosen))
}

/// Such as "refuses segment.bytes=1048576, and takes segment.bytes=52428800". `None` where nothing differs.
pub(crate) fn differences(wanted: &Settings, chosen: &Settings) -> Option<String> {
    let only_in = |own: &Settings, other: &Settings| {
        let own = own.iter().filter(|setting| !other.contains(setting));
        Some(own.map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(", "))
            .filter(|all| !all.is_empty())
    };
    let instead = only_in(chosen, wanted).map(|taken| format!(", and takes {taken}")).unwrap_or_default();
    Some(format!("refuses {}{instead}", only_in(wanted, chosen)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn under(allows: fn(&str, u64) -> bool) -> Option<String> {
        let wanted = [
            ("cleanup.policy", "compact".to_owned()),
            (LAG, DAY.to_string()),
            ("delete.retention.ms", (14 * DAY).to_string()),
            ("segment.bytes", MIB.to_string()),
        ];
        let policy =
            |all: &Settings| Ok::<_, ()>(all.iter().all(|(key, value)| allows(key, value.parse().unwrap_or(0))));
        adapt(&wanted.to_vec(), false, policy)
            .unwrap()
            .map(|chosen| differences(&wanted.to_vec(), &chosen).unwrap_or_default())
    }

    #[test]
    fn only_what_is_refused_changes_and_as_little_as_it_can() {
        assert_eq!(under(|_, _| true).unwrap(), "");
        assert_eq!(
            under(|key, value| key != "segment.bytes" || value >= 50 * MIB).unwrap(),
            "refuses segment.bytes=1048576, and takes segment.bytes=52428800"
        );
        assert_eq!(
            under(|key, _| key != LAG).unwrap(),
            "refuses max.compaction.lag.ms=86400000, and takes segment.ms=86400000, min.cleanable.dirty.ratio=0"
        );
        assert_eq!(
            under(|key, value| key != "delete.retention.ms" || value <= 10 * DAY).unwrap(),
            "refuses delete.retention.ms=1209600000, and takes delete.retention.ms=604800000"
        );
    }

    #[test]
    fn compaction_itself_is_never_given_up() {
        assert_eq!(under(|key, _| key != "cleanup.policy"), None);
    }
}
