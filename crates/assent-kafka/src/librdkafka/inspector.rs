//! Asks the cluster which topics exist, and where their partitions start and end.

use std::{collections::BTreeMap, ffi::CString, ops::Range, time::Duration};

use rdkafka::{
    TopicPartitionList, bindings as sys,
    error::RDKafkaErrorCode,
    types::{RDKafkaAdminOp, RDKafkaType},
};

use super::native::{Native, c_name, items, millis, outcome, text};
use crate::{Connection, StreamError};

/// How long the cluster may take to say which brokers it has now.
pub(crate) const LOOK_AROUND: Duration = Duration::from_secs(1);

pub struct Inspector {
    pub(super) native: Native,
    pub(super) timeout: Duration,
}

/// Kafka's id of a topic. A topic that is deleted and made again has a new one.
pub type TopicId = u128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TopicInfo {
    pub id: TopicId,
    pub partitions: i32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edge {
    Start,
    /// The end of what can be read: the first record of an open transaction, or else the end.
    Stable,
    /// The end of what has been acknowledged, also behind an open transaction.
    End,
}

/// Where a topic's partitions start and end. An absent topic has no info and no partitions.
pub struct Extent {
    pub info: Option<TopicInfo>,
    /// A reader that had to look up a start itself would take 500 ms over it.
    pub spans: Vec<Range<i64>>,
}

/// The answer to an admin call.
pub(super) struct Answer(pub *mut sys::rd_kafka_event_t);

impl Drop for Answer {
    fn drop(&mut self) {
        // SAFETY: we own the event.
        unsafe { sys::rd_kafka_event_destroy(self.0) }
    }
}

impl Inspector {
    pub fn new(connection: &Connection, timeout: Duration) -> Result<Self, StreamError> {
        let config = connection.config("inspector", &[]);
        Ok(Self { native: Native::new(connection, RDKafkaType::RD_KAFKA_PRODUCER, &config)?, timeout })
    }

    /// Those of the topics that exist. Asking creates none.
    pub fn describe(&self, topics: &[impl AsRef<str>]) -> Result<BTreeMap<String, TopicInfo>, StreamError> {
        let mut found = BTreeMap::new();
        if topics.is_empty() {
            return Ok(found);
        }
        let names: Vec<CString> = topics.iter().map(|topic| c_name(topic.as_ref())).collect();
        let mut pointers: Vec<_> = names.iter().map(|name| name.as_ptr()).collect();
        let answer =
            self.ask("describe topics", RDKafkaAdminOp::RD_KAFKA_ADMIN_OP_DESCRIBETOPICS, |options, queue| {
                // SAFETY: librdkafka copies the names and the collection.
                unsafe {
                    let collection =
                        sys::rd_kafka_TopicCollection_of_topic_names(pointers.as_mut_ptr(), pointers.len());
                    sys::rd_kafka_DescribeTopics(self.native.ptr(), collection, options, queue);
                    sys::rd_kafka_TopicCollection_destroy(collection);
                }
            })?;
        // SAFETY: the answer is a DescribeTopics result, and owns everything that is read here.
        unsafe {
            let mut count = 0;
            let result = sys::rd_kafka_event_DescribeTopics_result(answer.0);
            let descriptions = sys::rd_kafka_DescribeTopics_result_topics(result, &mut count);
            for &description in items(descriptions, count).unwrap_or_default() {
                let name = text(sys::rd_kafka_TopicDescription_name(description)).into_owned();
                match sys::rd_kafka_error_code(sys::rd_kafka_TopicDescription_error(description)).into() {
                    RDKafkaErrorCode::NoError => {}
                    RDKafkaErrorCode::UnknownTopicOrPartition => continue,
                    RDKafkaErrorCode::TopicAuthorizationFailed => {
                        let remedy = "grant Assent's principal the ACLs in docs/operations.md";
                        return Err(StreamError::Refused(format!("not allowed to describe topic {name}: {remedy}")));
                    }
                    code => return Err(StreamError::kafka(format_args!("describe topic {name}"), code)),
                }
                let mut partitions = 0;
                sys::rd_kafka_TopicDescription_partitions(description, &mut partitions);
                let id = sys::rd_kafka_TopicDescription_topic_id(description);
                let high = sys::rd_kafka_Uuid_most_significant_bits(id).cast_unsigned();
                let low = sys::rd_kafka_Uuid_least_significant_bits(id).cast_unsigned();
                let id = (u128::from(high) << 64) | u128::from(low);
                found.insert(name, TopicInfo { id, partitions: i32::try_from(partitions).unwrap_or(i32::MAX) });
            }
        }
        Ok(found)
    }

    /// One edge of each partition, in the order asked.
    pub fn offsets(&self, partitions: &[(&str, i32)], edge: Edge) -> Result<Vec<i64>, StreamError> {
        if partitions.is_empty() {
            return Ok(Vec::new());
        }
        let mut list = TopicPartitionList::new();
        let spec = if edge == Edge::Start { rdkafka::Offset::Beginning } else { rdkafka::Offset::End };
        for &(topic, partition) in partitions {
            list.add_partition_offset(topic, partition, spec)
                .map_err(|error| StreamError::kafka("list offsets", error))?;
        }
        let isolation = match edge {
            Edge::Stable => sys::rd_kafka_IsolationLevel_t::RD_KAFKA_ISOLATION_LEVEL_READ_COMMITTED,
            Edge::Start | Edge::End => sys::rd_kafka_IsolationLevel_t::RD_KAFKA_ISOLATION_LEVEL_READ_UNCOMMITTED,
        };
        let answer = self.ask("list offsets", RDKafkaAdminOp::RD_KAFKA_ADMIN_OP_LISTOFFSETS, |options, queue| {
            // SAFETY: all handles are live, and librdkafka copies the list. Setting the level cannot fail here.
            unsafe {
                let _ = outcome(sys::rd_kafka_AdminOptions_set_isolation_level(options, isolation));
                sys::rd_kafka_ListOffsets(self.native.ptr(), list.ptr(), options, queue);
            }
        })?;
        let mut found = BTreeMap::new();
        // SAFETY: the answer is a ListOffsets result, and owns everything that is read here.
        unsafe {
            let mut count = 0;
            let infos =
                sys::rd_kafka_ListOffsets_result_infos(sys::rd_kafka_event_ListOffsets_result(answer.0), &mut count);
            for &info in items(infos, count).unwrap_or_default() {
                let entry = &*sys::rd_kafka_ListOffsetsResultInfo_topic_partition(info);
                found.insert((text(entry.topic), entry.partition), (RDKafkaErrorCode::from(entry.err), entry.offset));
            }
        }
        let offset_of = |&(topic, partition): &(&str, i32)| match found.get(&(topic.into(), partition)) {
            Some(&(RDKafkaErrorCode::NoError, offset)) if offset >= 0 => Ok(offset),
            other => Err(StreamError::kafka(
                format_args!("find the offsets of {topic} partition {partition}"),
                match other {
                    None => RDKafkaErrorCode::UnknownPartition,
                    Some((RDKafkaErrorCode::NoError, _)) => RDKafkaErrorCode::LeaderNotAvailable,
                    Some((code, _)) => *code,
                },
            )),
        };
        partitions.iter().map(offset_of).collect()
    }

    pub fn extent(&self, topic: &str, end: Edge) -> Result<Extent, StreamError> {
        let info = self.describe(&[topic])?.remove(topic);
        let partitions: Vec<_> = (0..info.map_or(0, |info| info.partitions)).map(|index| (topic, index)).collect();
        let starts = self.offsets(&partitions, Edge::Start)?;
        let spans = starts.into_iter().zip(self.offsets(&partitions, end)?).map(|(start, end)| start..end);
        Ok(Extent { info, spans: spans.collect() })
    }

    /// The same for a topic that an installation may lack, together with the right to ask about it.
    pub fn extent_if_any(&self, topic: &str, end: Edge) -> Result<Extent, StreamError> {
        self.extent(topic, end).or_else(|error| match error {
            StreamError::Refused(cause) => {
                tracing::warn!("going on as if there were no topic {topic}: {cause}");
                Ok(Extent { info: None, spans: Vec::new() })
            }
            outage => Err(outage),
        })
    }

    /// Asks for a topic's metadata, upon which the in-process broker makes the topic. Gives the number of brokers.
    pub fn touch(&self, topic: Option<&str>) -> Result<usize, StreamError> {
        self.native.learn(topic, self.timeout).map_err(|code| StreamError::kafka("reach Kafka", code))
    }

    /// Asks whether Kafka would create a topic, and creates none. Gives the code and the words of a refusal.
    pub(crate) fn rehearse(
        &self,
        (topic, partitions, replicas): (&str, i32, i32),
        settings: &[(&str, String)],
    ) -> Result<Option<(RDKafkaErrorCode, String)>, StreamError> {
        let action = format!("ask whether topic {topic} can be created");
        let mut ignored = [0; 128];
        let (text_at, room) = (ignored.as_mut_ptr(), ignored.len());
        // SAFETY: librdkafka copies the name, and `ignored` is as long as stated.
        let mut new =
            unsafe { sys::rd_kafka_NewTopic_new(c_name(topic).as_ptr(), partitions, replicas, text_at, room) };
        if new.is_null() {
            return Ok(Some((
                RDKafkaErrorCode::InvalidReplicationFactor,
                "too many partitions or replicas".to_owned(),
            )));
        }
        let answer = self.ask(&action, RDKafkaAdminOp::RD_KAFKA_ADMIN_OP_CREATETOPICS, |options, queue| {
            // SAFETY: all handles are live, and librdkafka copies the settings and the topic.
            unsafe {
                for (key, value) in settings {
                    sys::rd_kafka_NewTopic_set_config(new, c_name(key).as_ptr(), c_name(value).as_ptr());
                }
                sys::rd_kafka_AdminOptions_set_validate_only(options, 1, text_at, room);
                sys::rd_kafka_CreateTopics(self.native.ptr(), &mut new, 1, options, queue);
            }
        });
        // SAFETY: the topic is ours. The answer is a CreateTopics result, and owns everything that is read here.
        unsafe {
            sys::rd_kafka_NewTopic_destroy(new);
            let (answer, mut count) = (answer?, 0);
            let results =
                sys::rd_kafka_CreateTopics_result_topics(sys::rd_kafka_event_CreateTopics_result(answer.0), &mut count);
            let result = items(results, count).and_then(<[_]>::first);
            let &result = result.ok_or_else(|| StreamError::kafka(&action, "no answer"))?;
            Ok(match sys::rd_kafka_topic_result_error(result).into() {
                RDKafkaErrorCode::NoError | RDKafkaErrorCode::TopicAlreadyExists => None,
                code => Some((code, text(sys::rd_kafka_topic_result_error_string(result)).into_owned())),
            })
        }
    }

    /// librdkafka would go on asking a broker that has died until it next looks at the cluster, minutes later.
    pub(super) fn ask(
        &self,
        action: &str,
        operation: RDKafkaAdminOp,
        send: impl FnOnce(*mut sys::rd_kafka_AdminOptions_t, *mut sys::rd_kafka_queue_t),
    ) -> Result<Answer, StreamError> {
        self.ask_once(action, operation, send).inspect_err(|_| {
            let _ = self.native.learn(None, LOOK_AROUND);
        })
    }

    fn ask_once(
        &self,
        action: &str,
        operation: RDKafkaAdminOp,
        send: impl FnOnce(*mut sys::rd_kafka_AdminOptions_t, *mut sys::rd_kafka_queue_t),
    ) -> Result<Answer, StreamError> {
        let timeout = millis(self.timeout);
        // SAFETY: the options and the queue are ours and are released here. The request holds its own references.
        unsafe {
            let options = sys::rd_kafka_AdminOptions_new(self.native.ptr(), operation);
            let mut ignored = [0; 128];
            sys::rd_kafka_AdminOptions_set_request_timeout(options, timeout, ignored.as_mut_ptr(), ignored.len());
            let queue = sys::rd_kafka_queue_new(self.native.ptr());
            send(options, queue);
            let event = sys::rd_kafka_queue_poll(queue, timeout.saturating_add(2000));
            sys::rd_kafka_AdminOptions_destroy(options);
            sys::rd_kafka_queue_destroy(queue);
            if event.is_null() {
                return Err(StreamError::kafka(action, "no answer"));
            }
            let answer = Answer(event);
            match sys::rd_kafka_event_error(event).into() {
                RDKafkaErrorCode::NoError => Ok(answer),
                _ => Err(StreamError::kafka(action, text(sys::rd_kafka_event_error_string(event)))),
            }
        }
    }
}
