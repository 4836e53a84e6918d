//! The `[service]` table of the configuration, most of which shapes the topics, the group and the producer.

use std::{path::PathBuf, time::Duration};

use assent_core::ErasureSecret;
use serde::Deserialize;

use crate::StreamError;

/// The `[service]` table of the configuration.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Tuning {
    /// Partitions of each dataset topic, and so the most instances that can share the publishing.
    /// It counts only when the slots topic is made.
    pub slots: u16,
    /// Partitions of the consent topic and of the links topic, when Assent makes them.
    pub consent_partitions: u16,
    /// For the topics that Assent makes. By default 3, or as many as there are brokers.
    pub replication_factor: Option<u16>,
    pub create_topics: bool,
    /// Run on input topics whose retention or compaction can lose events, or has lost some.
    pub allow_lossy_log: bool,
    /// The field of a structured key, such as `Struct{id=43}`, that is the person whom a null value withdraws.
    pub person_key_field: Option<String>,
    /// Names that a link is skipped for, beside the usual ones such as `undefined`.
    pub link_placeholders: Vec<String>,
    /// Datasets go `STALE` when the view was last shown to be complete longer ago than this.
    #[serde(with = "humantime_serde")]
    pub max_staleness: Duration,
    /// An instance whose clock differs more from the brokers' adds nothing, and leaves its slots to others.
    #[serde(with = "humantime_serde")]
    pub max_clock_skew: Duration,
    /// How long an instance may be silent before the others take its slots.
    #[serde(with = "humantime_serde")]
    pub session_timeout: Duration,
    /// The longest that an erased person's bytes stay in the view's files before it is rewritten.
    #[serde(with = "humantime_serde")]
    pub erasure_delay: Duration,
    /// Whether an erasure also takes the person's records out of the log. docs/erasure.md says what that costs.
    pub erasable_log: bool,
    /// The key of the hashes that an erasable log keeps of an erased person, and of opaque dataset keys.
    pub erasure_secret: Option<ErasureSecret>,
    pub erasure_secret_file: Option<PathBuf>,
    /// `delete.retention.ms` of dataset topics: how long a consumer may be away and still see every tombstone.
    #[serde(with = "humantime_serde")]
    pub tombstone_retention: Duration,
    /// `max.compaction.lag.ms` of dataset topics: how soon withdrawn rows leave the brokers' disks.
    #[serde(with = "humantime_serde")]
    pub max_compaction_lag: Duration,
    /// How often each dataset is read back and compared even though nothing points to a fault.
    #[serde(with = "humantime_serde")]
    pub reconcile_interval: Duration,
    /// The most source rows of one dataset that an instance holds in memory. A larger dataset fails.
    pub max_rows: u32,
    pub publisher: PublisherChoice,
}

/// Which producer writes the datasets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum PublisherChoice {
    /// The direct one where the cluster and the `[kafka]` settings suit it, and else librdkafka.
    #[default]
    Auto,
    /// Assent's own, whose removals are the quickest. The service stops where it cannot be used.
    Direct,
    Librdkafka,
}

const HOUR: u64 = 3600;

impl Default for Tuning {
    fn default() -> Self {
        Self {
            slots: 4,
            consent_partitions: 4,
            replication_factor: None,
            create_topics: true,
            allow_lossy_log: false,
            person_key_field: None,
            link_placeholders: Vec::new(),
            max_staleness: Duration::from_secs(30),
            max_clock_skew: Duration::from_secs(10),
            session_timeout: Duration::from_secs(8),
            erasure_delay: Duration::from_secs(HOUR),
            erasable_log: false,
            erasure_secret: None,
            erasure_secret_file: None,
            tombstone_retention: Duration::from_secs(14 * 24 * HOUR),
            max_compaction_lag: Duration::from_secs(24 * HOUR),
            reconcile_interval: Duration::from_secs(24 * HOUR),
            max_rows: 50_000_000,
            publisher: PublisherChoice::Auto,
        }
    }
}

/// A person's slot is taken from one byte of their key.
pub const MAX_SLOTS: u16 = 256;

impl Tuning {
    /// Refuses values that the service cannot work with.
    pub fn check(&self) -> Result<(), StreamError> {
        let second = Duration::from_secs(1);
        let rules = [
            ((1..=MAX_SLOTS).contains(&self.slots), "`slots` must be from 1 to 256"),
            (self.consent_partitions > 0, "`consent_partitions` must be at least 1"),
            (self.replication_factor != Some(0), "`replication_factor` must be at least 1"),
            (self.max_staleness >= second, "`max_staleness` must be at least 1s"),
            (self.max_clock_skew >= second, "`max_clock_skew` must be at least 1s"),
            (self.session_timeout >= second, "`session_timeout` must be at least 1s"),
            (self.max_compaction_lag >= second, "`max_compaction_lag` must be at least 1s"),
            (self.reconcile_interval >= second, "`reconcile_interval` must be at least 1s"),
            (self.max_rows > 0, "`max_rows` must be at least 1"),
        ];
        match rules.iter().find(|(holds, _)| !holds) {
            Some((_, rule)) => Err(StreamError::Refused(format!("[service] {rule}"))),
            None => Ok(()),
        }
    }

    /// The erasure secret, from the setting or from its file.
    #[doc(hidden)]
    pub fn secret(&self) -> Result<Option<ErasureSecret>, StreamError> {
        let refused = |cause: String| StreamError::Refused(format!("[service] {cause}"));
        match (&self.erasure_secret, &self.erasure_secret_file) {
            (secret, None) => Ok(secret.clone()),
            (None, Some(path)) => {
                let text = std::fs::read_to_string(path).map_err(|error| error.to_string());
                let secret = text.and_then(|text| Ok(text.parse()?));
                secret.map(Some).map_err(|cause| refused(format!("`erasure_secret_file` {}: {cause}", path.display())))
            }
            _ => Err(refused("set only one of `erasure_secret` and `erasure_secret_file`".to_owned())),
        }
    }

    /// The same where the log is erasable, which cannot be read without it.
    #[doc(hidden)]
    pub fn secret_of_log(&self) -> Result<Option<ErasureSecret>, StreamError> {
        let missing = "[service] `erasable_log` needs `erasure_secret` or `erasure_secret_file`. For a new log, make \
            one with `openssl rand -hex 32`. If the secret is lost, see docs/erasure.md";
        let secret = || self.secret()?.ok_or_else(|| StreamError::Refused(missing.to_owned()));
        self.erasable_log.then(secret).transpose()
    }
}
