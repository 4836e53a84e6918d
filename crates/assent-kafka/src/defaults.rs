//! Fits Assent's defaults for a client to the user's settings. librdkafka refuses to start where two disagree.

use std::collections::BTreeMap;

/// Names for one setting. Given under both, either might win.
const ALIASES: [[&str; 2]; 3] = [
    ["compression.type", "compression.codec"],
    ["linger.ms", "queue.buffering.max.ms"],
    ["message.timeout.ms", "delivery.timeout.ms"],
];

/// A default, the setting that it must not be below, and how many of that one's units make one of its own.
const AT_LEAST: [(&str, &str, u64); 3] = [
    ("fetch.max.bytes", "message.max.bytes", 1),
    ("queue.buffering.max.kbytes", "message.max.bytes", 1024),
    ("reconnect.backoff.max.ms", "reconnect.backoff.ms", 1),
];

/// The value that the default for `key` takes beside `given`, if it applies at all.
pub(crate) fn fitted(key: &str, default: &str, given: &BTreeMap<String, String>) -> Option<String> {
    let names = ALIASES.iter().find(|names| names.contains(&key));
    if names.is_some_and(|names| names.iter().any(|name| given.contains_key(*name))) {
        return None;
    }
    let least = AT_LEAST.iter().find(|(own, ..)| *own == key).and_then(|(_, other, unit)| {
        let least = given.get(*other)?.trim().parse::<u64>().ok()?.div_ceil(*unit);
        (least > default.parse().ok()?).then_some(least)
    });
    Some(least.map_or_else(|| default.to_owned(), |least| least.to_string()))
}

/// Whether librdkafka must be told to search for the system's certificates. The OpenSSL that is built in looks only
/// where it would have been installed, and where `SSL_CERT_FILE` and `SSL_CERT_DIR` point.
pub(crate) fn must_probe(given: &BTreeMap<String, String>, is_set: impl Fn(&str) -> bool) -> bool {
    given.get("security.protocol").is_some_and(|protocol| protocol.to_lowercase().ends_with("ssl"))
        && !["ssl.ca.location", "ssl.ca.pem"].iter().any(|key| given.contains_key(*key))
        && !["SSL_CERT_FILE", "SSL_CERT_DIR"].into_iter().any(is_set)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn given(settings: &[(&str, &str)]) -> BTreeMap<String, String> {
        settings.iter().map(|(key, value)| ((*key).to_owned(), (*value).to_owned())).collect()
    }

    #[test]
    fn a_default_gives_way() {
        let given = given(&[("message.max.bytes", "4194305"), ("compression.codec", "zstd")]);
        assert_eq!(fitted("fetch.max.bytes", "1572864", &given).unwrap(), "4194305");
        assert_eq!(fitted("queue.buffering.max.kbytes", "3072", &given).unwrap(), "4097");
        assert_eq!(fitted("queue.buffering.max.kbytes", "32768", &given).unwrap(), "32768");
        assert_eq!(fitted("compression.type", "lz4", &given), None);
    }

    #[test]
    fn the_systems_certificates_are_trusted_only_where_no_others_are_named() {
        let tls = ("security.protocol", "SASL_SSL");
        assert!(must_probe(&given(&[tls]), |_| false));
        assert!(!must_probe(&given(&[tls]), |name| name == "SSL_CERT_FILE"));
        assert!(!must_probe(&given(&[tls, ("ssl.ca.pem", "x")]), |_| false));
        assert!(!must_probe(&given(&[]), |_| false));
    }
}
