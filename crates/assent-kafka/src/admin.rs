//! Creates topics, and checks those that exist.

use std::{
    cmp::Ordering,
    collections::BTreeMap,
    sync::OnceLock,
    thread,
    time::{Duration, Instant},
};

use futures_executor::block_on;
use rdkafka::{
    Offset, TopicPartitionList,
    admin::{
        AdminClient, AdminOptions, AlterConfig, ConfigEntry, ConfigSource, NewPartitions, NewTopic, ResourceSpecifier,
        TopicReplication,
    },
    client::DefaultClientContext,
    error::RDKafkaErrorCode,
};

use crate::{
    Connection, LoggedIn, StreamError, Tuning,
    adaptation::{Settings, adapt, differences},
    librdkafka::{Inspector, LOOK_AROUND, TopicInfo},
    risks::{Replicas, Risk, foreseen, risks},
    topics::{TopicSpec, inputs},
};

const TIMEOUT: Duration = Duration::from_secs(10);
/// The `cleanup.policy` of the manifests topic of an erasable log.
const ERASABLE_MARK: &str = "compact,delete";

/// Creates and checks topics.
pub struct TopicAdmin {
    connection: Connection,
    tuning: Tuning,
    pub inspector: Inspector,
    client: OnceLock<LoggedIn<AdminClient<DefaultClientContext>>>,
}

impl TopicAdmin {
    pub fn new(connection: &Connection, tuning: &Tuning) -> Result<Self, StreamError> {
        let inspector = Inspector::new(connection, TIMEOUT)?;
        Ok(Self { connection: connection.clone(), tuning: tuning.clone(), inspector, client: OnceLock::new() })
    }

    /// Creates those of the topics that are absent, and describes all of them in order.
    pub fn ensure(&self, specs: &[TopicSpec]) -> Result<Vec<TopicInfo>, StreamError> {
        let names: Vec<&str> = specs.iter().map(|spec| spec.name.as_str()).collect();
        let mut found = self.inspector.describe(&names)?;
        let absent: Vec<_> = specs.iter().filter(|spec| !found.contains_key(&spec.name)).collect();
        if !absent.is_empty() {
            self.create(&absent)?;
            let began = Instant::now();
            // Brokers learn of a new topic a moment after the controller.
            while found.len() < names.len() && began.elapsed() < TIMEOUT {
                thread::sleep(Duration::from_millis(5));
                found = self.inspector.describe(&names).unwrap_or_default();
            }
        }
        let info = |name: &&str| found.get(*name).copied().ok_or_else(|| StreamError::kafka("find a new topic", name));
        names.iter().map(info).collect()
    }

    fn create(&self, specs: &[&TopicSpec]) -> Result<(), StreamError> {
        if !self.connection.broker().has_topic_admin {
            return specs.iter().try_for_each(|spec| self.inspector.touch(Some(&spec.name)).map(drop));
        }
        if !self.tuning.create_topics {
            return Err(needed("`create_topics` is off", specs));
        }
        let replicas = self.new_replicas()?;
        let mut plans = Vec::new();
        for spec in specs {
            plans.push(self.allowed(spec, replicas)?.map_err(|refusal| needed(&refusal, specs))?);
        }
        let new_topics: Vec<NewTopic> = (specs.iter().zip(&plans))
            .map(|(spec, settings)| {
                let topic = NewTopic::new(&spec.name, spec.partitions.into(), TopicReplication::Fixed(replicas));
                settings.iter().fold(topic, |topic, (key, value)| topic.set(key, value))
            })
            .collect();
        let results = block_on(self.client()?.create_topics(&new_topics, &options()));
        for result in results.map_err(|error| StreamError::kafka("create topics", error))? {
            match result {
                Ok(name) => {
                    let mut made = specs.iter().zip(&plans).filter(|(spec, _)| spec.name == name);
                    if let Some(change) = made.find_map(|(spec, plan)| differences(&wanted(spec, replicas), plan)) {
                        tracing::warn!("for topic {name} the cluster {change}. `assent doctor` says what that means");
                    }
                }
                Err((_, RDKafkaErrorCode::TopicAlreadyExists)) => {}
                Err((name, code)) if is_final(code) => {
                    return Err(needed(&format!("Kafka refused to create {name}: {code}"), specs));
                }
                Err((name, code)) => return Err(StreamError::kafka(format_args!("create topic {name}"), code)),
            }
        }
        Ok(())
    }

    /// How an absent topic would differ from `spec` if it were created now, and the risks of that. It creates none.
    pub fn foresee(&self, spec: &TopicSpec) -> Result<Option<(String, Vec<Risk>)>, StreamError> {
        if !self.connection.broker().has_topic_admin {
            return Ok(None);
        }
        let replicas = self.new_replicas()?;
        let settings = self.allowed(spec, replicas)?.map_err(StreamError::Refused)?;
        // The slots topic holds no records.
        let risks = if spec.name == self.connection.slots_topic() { Vec::new() } else { foreseen(spec, &settings) };
        Ok(differences(&wanted(spec, replicas), &settings).map(|change| (format!("the cluster {change}"), risks)))
    }

    /// The settings nearest to the spec's that the cluster allows, or why it allows none.
    fn allowed(&self, spec: &TopicSpec, replicas: i32) -> Result<Result<Settings, String>, StreamError> {
        let mut refusal = String::new();
        let mut allows = |settings: &Settings| match self
            .inspector
            .rehearse((&spec.name, spec.partitions.into(), replicas), settings)?
        {
            None => Ok(true),
            Some((code, words)) if is_final(code) => {
                refusal = format!("Kafka refused to create {}: {code}: {}", spec.name, words.trim_end_matches('.'));
                Ok(false)
            }
            Some((code, _)) => Err(StreamError::kafka(format_args!("create topic {}", spec.name), code)),
        };
        let wanted = wanted(spec, replicas);
        let chosen = if allows(&wanted)? { Some(wanted) } else { adapt(&wanted, self.tuning.erasable_log, allows)? };
        Ok(chosen.ok_or(refusal))
    }

    fn new_replicas(&self) -> Result<i32, StreamError> {
        self.tuning.replication_factor.map_or_else(|| self.usual_replicas(), |factor| Ok(factor.into()))
    }

    /// Three, or as many as there are brokers. Those that are down count too, if they hold the consent topic: a topic
    /// with too few replicas would stop its slots' transactions at the next outage.
    fn usual_replicas(&self) -> Result<i32, StreamError> {
        Ok(self.replicas(&self.connection.consents_topic())?.brokers.clamp(1, 3) as i32)
    }

    fn replicas(&self, topic: &str) -> Result<Replicas, StreamError> {
        let cluster = self.client()?.inner().fetch_metadata(Some(topic), TIMEOUT);
        let cluster = cluster.map_err(|error| StreamError::kafka("count the brokers", error))?;
        let counts =
            || cluster.topics().iter().flat_map(|topic| topic.partitions()).map(|partition| partition.replicas().len());
        Ok(Replicas { count: counts().min().unwrap_or(0), brokers: counts().fold(cluster.brokers().len(), usize::max) })
    }

    /// What is unwise in the settings of a topic that exists.
    pub fn risks(&self, spec: &TopicSpec) -> Result<Vec<Risk>, StreamError> {
        let mut settings = self.settings(&spec.name)?;
        // The slots topic holds no records, and nothing depends on the requests' timestamps.
        settings.retain(|key, _| key != "message.timestamp.type" || spec.name != self.connection.requests_topic());
        Ok(if settings.is_empty() || spec.name == self.connection.slots_topic() {
            Vec::new()
        } else {
            risks(spec, &settings, self.replicas(&spec.name)?)
        })
    }

    /// Refuses a dataset topic that cannot be kept right, and adds partitions to one that has too few.
    pub fn check_dataset(&self, spec: &TopicSpec, info: TopicInfo) -> Result<(), StreamError> {
        match self.check_compacted(&spec.name) {
            // Removals must not wait for a permission that they do not need.
            Err(StreamError::Unavailable(cause)) => tracing::warn!("{cause}"),
            checked => checked?,
        }
        match info.partitions.cmp(&spec.partitions.into()) {
            Ordering::Equal => Ok(()),
            Ordering::Less => {
                self.grow(spec)?;
                Err(StreamError::Unavailable(format!("topic {} is gaining partitions", spec.name)))
            }
            Ordering::Greater => Err(StreamError::Refused(format!(
                "topic {} has {} partitions but there are {} slots, so nobody would look after the rest. Delete it",
                spec.name, info.partitions, spec.partitions
            ))),
        }
    }

    fn grow(&self, spec: &TopicSpec) -> Result<(), StreamError> {
        let too_few = |why: &str| needed(&format!("{} has too few partitions, and {why}", spec.name), &[spec]);
        if !self.tuning.create_topics {
            return Err(too_few("`create_topics` is off"));
        }
        let wanted = [NewPartitions::new(&spec.name, spec.partitions.into())];
        let results = block_on(self.client()?.create_partitions(&wanted, &options()));
        match results.map_err(|error| StreamError::kafka("add partitions", error))?.pop() {
            Some(Err((_, RDKafkaErrorCode::InvalidPartitions)) | Ok(_)) | None => Ok(()),
            Some(Err((_, code))) => Err(too_few(&format!("Kafka refused to add more: {code}"))),
        }
    }

    /// A topic's settings. The in-process broker has none.
    pub fn settings(&self, topic: &str) -> Result<BTreeMap<String, String>, StreamError> {
        if !self.connection.broker().has_topic_admin {
            return Ok(BTreeMap::new());
        }
        Ok(self.entries(topic)?.into_iter().filter_map(|entry| Some((entry.name, entry.value?))).collect())
    }

    fn entries(&self, topic: &str) -> Result<Vec<ConfigEntry>, StreamError> {
        let action = format!("read the settings of topic {topic} (it needs the DescribeConfigs permission)");
        let results = block_on(self.client()?.describe_configs(&[ResourceSpecifier::Topic(topic)], &options()));
        match results.map_err(|error| StreamError::kafka(&action, error))?.pop() {
            Some(Ok(found)) if !found.entries.is_empty() => Ok(found.entries),
            Some(Err(code)) => Err(StreamError::kafka(action, code)),
            _ => Err(StreamError::kafka(action, "the broker gave none")),
        }
    }

    /// Changes one of a topic's settings, and returns once a broker shows that.
    pub fn set(&self, topic: &str, key: &str, value: &str) -> Result<(), StreamError> {
        let (entries, action) =
            (self.entries(topic)?, format!("set {key} on {topic} (it needs the AlterConfigs permission)"));
        // This call replaces all of the topic's own settings.
        let own = entries.iter().filter(|entry| entry.source == ConfigSource::DynamicTopic);
        let kept = own.filter_map(|entry| Some((entry.name.as_str(), entry.value.as_deref()?)));
        let change =
            AlterConfig { specifier: ResourceSpecifier::Topic(topic), entries: kept.chain([(key, value)]).collect() };
        let results = block_on(self.client()?.alter_configs(&[change], &options()));
        if let Some(Err((_, code))) = results.map_err(|error| StreamError::kafka(&action, error))?.pop() {
            return Err(StreamError::kafka(action, code));
        }
        let began = Instant::now();
        while self.settings(topic)?.get(key).is_none_or(|own| own != value) {
            (began.elapsed() < TIMEOUT).then_some(()).ok_or_else(|| StreamError::kafka(&action, "it does not show"))?;
            thread::sleep(Duration::from_millis(20));
        }
        Ok(())
    }

    /// Makes each partition start at its offset. The brokers then delete the segments that end before it.
    pub fn trim(&self, topic: &str, starts: &[i64]) -> Result<(), StreamError> {
        let failed = |error| StreamError::kafka(format_args!("trim {topic} (it needs the Delete permission)"), error);
        let mut list = TopicPartitionList::new();
        for (partition, start) in (0..).zip(starts) {
            list.add_partition_offset(topic, partition, Offset::Offset(*start)).map_err(failed)?;
        }
        let trimmed = block_on(self.client()?.delete_records(&list, &options())).map_err(failed)?;
        trimmed.elements().iter().try_for_each(|partition| partition.error().map_err(failed))
    }

    /// Refuses an input topic that can lose events or reorder them. Gives a warning where that loss is allowed.
    pub fn check_input(&self, spec: &TopicSpec, info: TopicInfo) -> Result<Option<String>, StreamError> {
        let (name, mut settings) = (&spec.name, self.settings(&spec.name)?);
        // What retention takes before it is archived is noticed as any other loss is.
        settings.retain(|key, _| !(self.tuning.erasable_log && key.starts_with("retention.")));
        let needs_order = ![self.connection.consents_topic(), self.connection.links_topic()].contains(name);
        if needs_order && info.partitions != 1 && !settings.is_empty() {
            return Err(StreamError::Refused(format!(
                "topic {name} has {} partitions, so its records have no one order. Make it anew with one partition",
                info.partitions
            )));
        }
        let loss = ways_to_lose(&settings).map(|settings| format!("topic {name} can lose events: it has {settings}"));
        if let Some(loss) = loss.as_ref().filter(|_| !self.tuning.allow_lossy_log) {
            return Err(StreamError::Refused(format!(
                "{loss}. A lost withdrawal would bring a row back. Set cleanup.policy=delete, retention.ms=-1 and \
                 retention.bytes=-1 on it, or accept the risk with [service] allow_lossy_log = true"
            )));
        }
        Ok(loss)
    }

    /// Refuses an output topic that drops records by age, which would lose rows and tombstones.
    pub fn check_compacted(&self, topic: &str) -> Result<(), StreamError> {
        let may_be_marked = self.tuning.erasable_log && topic == self.connection.manifests_topic();
        let is_right = |policy: &str| policy == "compact" || (may_be_marked && policy == ERASABLE_MARK);
        match self.settings(topic)?.get("cleanup.policy").filter(|policy| !is_right(policy)) {
            Some(policy) => Err(StreamError::Refused(format!(
                "topic {topic} has cleanup.policy={policy}, so old records would vanish and withdrawn ones stay on \
                 disk. Set cleanup.policy=compact on it"
            ))),
            None => Ok(()),
        }
    }

    /// Makes the first release refuse to run. With `allow_lossy_log` it would decide from a trimmed log.
    pub fn mark_as_erasable(&self) -> Result<(), StreamError> {
        let topic = self.connection.manifests_topic();
        if self.settings(&topic)?.get("cleanup.policy").is_some_and(|policy| policy != ERASABLE_MARK) {
            // Where retention is capped, only the manifests of cancelled datasets get old enough to go.
            drop(self.set(&topic, "retention.ms", "-1"));
            self.set(&topic, "cleanup.policy", ERASABLE_MARK)?;
        }
        Ok(())
    }

    fn client(&self) -> Result<&AdminClient<DefaultClientContext>, StreamError> {
        if let Some(client) = self.client.get() {
            // The broker that it asked last time may have died since.
            drop(client.inner().fetch_metadata(Some(&self.connection.slots_topic()), LOOK_AROUND));
            return Ok(client);
        }
        let client = self.connection.config("admin", &[]).create();
        client
            .map(|client| &**self.client.get_or_init(|| self.connection.log_in(client, AdminClient::inner)))
            .map_err(|error| StreamError::kafka("set up a client", error))
    }
}

/// Creates the input topics where they are absent.
pub fn ensure_inputs(connection: &Connection, tuning: &Tuning) -> Result<(), StreamError> {
    TopicAdmin::new(connection, tuning)?.ensure(&inputs(connection, tuning)).map(drop)
}

fn wanted(spec: &TopicSpec, replicas: i32) -> Settings {
    spec.settings.iter().cloned().chain((replicas >= 3).then(|| ("min.insync.replicas", "2".to_owned()))).collect()
}

fn ways_to_lose(settings: &BTreeMap<String, String>) -> Option<String> {
    let safe = [("cleanup.policy", "delete"), ("retention.ms", "-1"), ("retention.bytes", "-1")];
    let is_unlimited = |value: &str| value.parse::<i64>().is_ok_and(|limit| limit < 0 || limit == i64::MAX);
    let risky = safe.iter().filter_map(|(key, safe)| {
        let value = settings.get(*key).filter(|value| value != safe && !value.is_empty() && !is_unlimited(value))?;
        Some(format!("{key}={value}"))
    });
    Some(risky.collect::<Vec<_>>().join(" and ")).filter(|found| !found.is_empty())
}

fn options() -> AdminOptions {
    AdminOptions::new().request_timeout(Some(TIMEOUT)).operation_timeout(Some(TIMEOUT))
}

fn is_final(code: RDKafkaErrorCode) -> bool {
    use RDKafkaErrorCode::*;
    matches!(
        code,
        TopicAuthorizationFailed
            | ClusterAuthorizationFailed
            | PolicyViolation
            | InvalidTopic
            | InvalidConfig
            | InvalidRequest
            | InvalidReplicationFactor
    )
}

fn needed(cause: &str, specs: &[&TopicSpec]) -> StreamError {
    let commands = specs.iter().map(|spec| {
        let settings: String = spec.settings.iter().map(|(key, value)| format!(" --config {key}={value}")).collect();
        format!("\n  kafka-topics.sh --create --topic {} --partitions {}{settings}", spec.name, spec.partitions)
    });
    StreamError::Refused(format!("{cause}. Assent needs these topics:{}", commands.collect::<String>()))
}
