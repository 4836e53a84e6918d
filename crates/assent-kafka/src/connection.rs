//! How to reach Kafka, and what Assent's topics are called there.

use std::{collections::BTreeMap, env, fmt, sync::Arc};

use assent_core::DatasetName;
use rdkafka::{ClientConfig, ClientContext, client::Client};

use crate::{
    BrokerClock, StreamError,
    broker::Broker,
    defaults,
    oauth::Oauth,
    tokens::{LoggedIn, Tokens},
};

#[derive(Clone)]
pub struct Connection {
    brokers: String,
    prefix: String,
    properties: BTreeMap<String, String>,
    tokens: Option<Arc<Tokens>>,
    broker: Broker,
    clock: BrokerClock,
}

/// librdkafka settings that the promise rests on, with all their spellings, and what each one protects.
const RESERVED: [(&[&str], &str); 7] = [
    (&["isolation.level"], "aborted consents must stay invisible"),
    (&["acks", "request.required.acks", "enable.idempotence"], "an acknowledged withdrawal must not be lost"),
    (&["transactional.id"], "each slot has its own id, which fences its former owner"),
    (
        &["group.id", "group.instance.id", "group.protocol", "group.remote.assignor", "partition.assignment.strategy"],
        "Assent's own group assigns the slots",
    ),
    (
        &[
            "auto.offset.reset",
            "enable.auto.commit",
            "auto.commit.enable",
            "enable.auto.offset.store",
            "enable.partition.eof",
        ],
        "Assent tracks its own place in the log, and must never skip a record",
    ),
    (&["allow.auto.create.topics"], "a topic made with the broker's defaults could lose events"),
    (&["bootstrap.servers", "metadata.broker.list", "test.mock.num.brokers"], "`brokers` names the cluster"),
];

impl Connection {
    /// `properties` go to librdkafka as they are, but for those of OIDC and those that would break the promise.
    pub fn new(
        brokers: &str,
        topic_prefix: &str,
        mut properties: BTreeMap<String, String>,
    ) -> Result<Self, StreamError> {
        if topic_prefix.parse::<DatasetName>().is_err() {
            return Err(StreamError::Refused(format!(
                "the topic prefix {topic_prefix:?} is not valid: use up to 100 letters, digits, '-', '_' and '.'"
            )));
        }
        for key in properties.keys() {
            let bare = key.strip_prefix("topic.").unwrap_or(key);
            if let Some((_, why)) = RESERVED.iter().find(|(keys, _)| keys.contains(&bare)) {
                return Err(StreamError::Refused(format!("[kafka] `{key}` cannot be set, because {why}. Remove it")));
            }
        }
        let oauth = Oauth::take(&mut properties).map_err(|cause| StreamError::Refused(format!("[kafka] {cause}")))?;
        let prefix = topic_prefix.trim().to_owned();
        let connection = Self {
            brokers: brokers.trim().to_owned(),
            prefix,
            properties,
            tokens: oauth.map(Tokens::new),
            broker: Broker::KAFKA,
            clock: BrokerClock::default(),
        };
        connection.config("check", &[]).create_native_config().map_err(|error| {
            StreamError::Refused(match error {
                // The error's own text would show the value, which may be a password.
                rdkafka::error::KafkaError::ClientConfig(_, cause, key, _) => {
                    format!("[kafka] `{key}` is not accepted by librdkafka: {cause}. Correct or remove it")
                }
                other => format!("the [kafka] settings are not accepted by librdkafka: {other}"),
            })
        })?;
        Ok(connection)
    }

    /// For librdkafka's in-process broker, which has no topic settings and makes a topic of 4 partitions on first use.
    pub fn in_process(mut self) -> Self {
        self.broker = Broker::IN_PROCESS;
        self
    }

    #[doc(hidden)]
    pub fn broker(&self) -> Broker {
        self.broker
    }

    #[doc(hidden)]
    pub fn clock(&self) -> &BrokerClock {
        &self.clock
    }

    /// The user's settings, which hold passwords.
    pub(crate) fn properties(&self) -> impl Iterator<Item = (&str, &str)> {
        self.properties.iter().map(|(key, value)| (key.as_str(), value.as_str()))
    }

    pub(crate) fn tokens(&self) -> Option<&Arc<Tokens>> {
        self.tokens.as_ref()
    }

    /// Every client that is made from [`config`](Self::config) must pass through here, or it would get no token.
    /// `inner` gives the client that `T` owns.
    #[doc(hidden)]
    pub fn log_in<T, C: ClientContext>(&self, client: T, inner: fn(&T) -> &Client<C>) -> LoggedIn<T> {
        LoggedIn::new(self.tokens(), client, inner)
    }

    /// Whether the issuer gives a token, if the login needs one.
    #[doc(hidden)]
    pub fn check_issuer(&self) -> Result<(), StreamError> {
        let renewed = self.tokens().map(|tokens| tokens.oauth.issuer.renewed()).transpose();
        renewed.map(drop).map_err(StreamError::Unavailable)
    }

    /// A client's settings: `defaults`, then the user's, then those that every client of Assent needs.
    #[doc(hidden)]
    pub fn config(&self, role: &str, defaults: &[(&str, &str)]) -> ClientConfig {
        let mut config = ClientConfig::new();
        config.set("client.id", format!("assent-{role}"));
        let common =
            [("reconnect.backoff.max.ms", "1000"), ("socket.nagle.disable", "true"), ("enable.metrics.push", "false")];
        for (key, default) in common.iter().chain(defaults) {
            if let Some(value) = defaults::fitted(key, default, &self.properties) {
                config.set(*key, value);
            }
        }
        if defaults::must_probe(&self.properties, |name| env::var_os(name).is_some_and(|path| !path.is_empty())) {
            config.set("ssl.ca.location", "probe");
        }
        for (key, value) in &self.properties {
            config.set(key, value);
        }
        config
            .set("bootstrap.servers", &self.brokers)
            .set("allow.auto.create.topics", (!self.broker.has_topic_admin).to_string());
        config
    }

    pub fn brokers(&self) -> &str {
        &self.brokers
    }

    pub fn topic_prefix(&self) -> &str {
        &self.prefix
    }

    /// `<prefix>.<name>`: the form of every topic, group and transactional id, so that one ACL prefix covers them.
    #[doc(hidden)]
    pub fn prefixed(&self, name: impl fmt::Display) -> String {
        format!("{}.{name}", self.prefix)
    }

    pub fn consents_topic(&self) -> String {
        self.prefixed("consents")
    }

    pub fn policies_topic(&self) -> String {
        self.prefixed("policies")
    }

    pub fn requests_topic(&self) -> String {
        self.prefixed("requests")
    }

    pub fn links_topic(&self) -> String {
        self.prefixed("links")
    }

    pub fn manifests_topic(&self) -> String {
        self.prefixed("manifests")
    }

    pub fn dead_letters_topic(&self) -> String {
        self.prefixed("dead-letters")
    }

    pub fn slots_topic(&self) -> String {
        self.prefixed("slots")
    }

    pub fn dataset_topic(&self, dataset: &DatasetName) -> String {
        self.prefixed(format_args!("dataset.{dataset}"))
    }
}

impl fmt::Debug for Connection {
    /// Leaves out the properties, which hold passwords.
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = formatter.debug_struct("Connection");
        fields.field("brokers", &self.brokers).field("prefix", &self.prefix).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with(key: &str, value: &str) -> Result<Connection, StreamError> {
        Connection::new("127.0.0.1:9092", "assent", [(key.to_owned(), value.to_owned())].into())
    }

    #[test]
    fn settings_that_break_the_promise_are_refused_under_every_spelling() {
        for key in ["isolation.level", "acks", "request.required.acks", "topic.acks", "topic.auto.offset.reset"] {
            assert!(with(key, "1").unwrap_err().to_string().contains("cannot be set"), "{key}");
        }
    }

    #[test]
    fn other_settings_pass_through_and_beat_our_defaults() {
        let config = with("linger.ms", "42").unwrap().config("test", &[("linger.ms", "5")]);
        assert_eq!(config.get("linger.ms"), Some("42"));
    }

    #[test]
    fn a_misspelt_setting_is_named_without_its_value() {
        let message = with("sasl.pasword", "s3cret").unwrap_err().to_string();
        assert!(message.contains("sasl.pasword") && !message.contains("s3cret"), "{message}");
    }
}
