//! Asks the cluster how far its consumer groups have committed.

use std::{collections::BTreeMap, time::Duration};

use rdkafka::{
    bindings as sys,
    error::RDKafkaErrorCode,
    types::{RDKafkaAdminOp, RDKafkaType},
};

use super::{
    inspector::Inspector,
    native::{Native, c_name, items, text},
};
use crate::{Connection, StreamError};

/// The committed offsets, by partition. It is empty for a group that reads the topic and has yet to commit.
pub type GroupOffsets = BTreeMap<i32, i64>;

impl Inspector {
    /// By topic and group: every group that this principal may describe, with each topic that it reads or has read.
    ///
    /// It has a client of its own, which must be a consumer with a group id: librdkafka follows a null pointer in any
    /// other when a coordinator has moved. Ending that client also ends a request that has timed out, which librdkafka
    /// would free twice should the coordinator come back.
    pub fn groups(
        connection: &Connection,
        timeout: Duration,
    ) -> Result<BTreeMap<(String, String), GroupOffsets>, StreamError> {
        let mut config = connection.config("groups", &[]);
        config.set("group.id", connection.prefixed("readers")).set("enable.auto.commit", "false");
        let own = Self { native: Native::new(connection, RDKafkaType::RD_KAFKA_CONSUMER, &config)?, timeout };
        let (names, mut found) = (own.group_names()?, BTreeMap::new());
        for place in own.assigned_topics(&names)? {
            found.insert(place, GroupOffsets::new());
        }
        for group in names {
            for (topic, partition, offset) in own.committed(&group)? {
                found.entry((topic, group.clone())).or_default().insert(partition, offset);
            }
        }
        Ok(found)
    }

    fn group_names(&self) -> Result<Vec<String>, StreamError> {
        const ACTION: &str = "list the consumer groups";
        let answer = self.ask(ACTION, RDKafkaAdminOp::RD_KAFKA_ADMIN_OP_LISTCONSUMERGROUPS, |options, queue| {
            // SAFETY: all handles are live.
            unsafe { sys::rd_kafka_ListConsumerGroups(self.native.ptr(), options, queue) }
        })?;
        // SAFETY: the answer is a ListConsumerGroups result, and owns everything that is read here.
        unsafe {
            let (result, mut count) = (sys::rd_kafka_event_ListConsumerGroups_result(answer.0), 0);
            // Each broker lists only its own groups, so a list without one of them would hide some.
            let errors = sys::rd_kafka_ListConsumerGroups_result_errors(result, &mut count);
            if let Some(&error) = items(errors, count).and_then(<[_]>::first) {
                return Err(StreamError::kafka(ACTION, text(sys::rd_kafka_error_string(error))));
            }
            let listed = sys::rd_kafka_ListConsumerGroups_result_valid(result, &mut count);
            let name = |&listing| text(sys::rd_kafka_ConsumerGroupListing_group_id(listing)).into_owned();
            Ok(items(listed, count).unwrap_or_default().iter().map(name).collect())
        }
    }

    /// The topics that each group's present members read.
    fn assigned_topics(&self, groups: &[String]) -> Result<Vec<(String, String)>, StreamError> {
        let names: Vec<_> = groups.iter().map(|group| c_name(group)).filter(|name| !name.is_empty()).collect();
        let (mut pointers, mut found) = (Vec::from_iter(names.iter().map(|name| name.as_ptr())), Vec::new());
        if pointers.is_empty() {
            return Ok(found);
        }
        let operation = RDKafkaAdminOp::RD_KAFKA_ADMIN_OP_DESCRIBECONSUMERGROUPS;
        let answer = self.ask("describe the consumer groups", operation, |options, queue| {
            let (names, count) = (pointers.as_mut_ptr(), pointers.len());
            // SAFETY: all handles are live, and librdkafka copies the names.
            unsafe { sys::rd_kafka_DescribeConsumerGroups(self.native.ptr(), names, count, options, queue) }
        })?;
        // SAFETY: the answer is a DescribeConsumerGroups result, and owns everything that is read here.
        unsafe {
            let (result, mut count) = (sys::rd_kafka_event_DescribeConsumerGroups_result(answer.0), 0);
            let descriptions = sys::rd_kafka_DescribeConsumerGroups_result_groups(result, &mut count);
            for &description in items(descriptions, count).unwrap_or_default() {
                let group = text(sys::rd_kafka_ConsumerGroupDescription_group_id(description));
                for index in 0..sys::rd_kafka_ConsumerGroupDescription_member_count(description) {
                    let member = sys::rd_kafka_ConsumerGroupDescription_member(description, index);
                    let assignment = sys::rd_kafka_MemberDescription_assignment(member);
                    let partitions = elements(sys::rd_kafka_MemberAssignment_partitions(assignment));
                    found.extend(partitions.iter().map(|own| (text(own.topic).into_owned(), group.to_string())));
                }
            }
        }
        Ok(found)
    }

    fn committed(&self, group: &str) -> Result<Vec<(String, i32, i64)>, StreamError> {
        let action = format!("find the offsets of the consumer group {group:?}");
        let operation = RDKafkaAdminOp::RD_KAFKA_ADMIN_OP_LISTCONSUMERGROUPOFFSETS;
        let answer = self.ask(&action, operation, |options, queue| {
            // SAFETY: librdkafka copies the name and the question. A null list asks for all partitions.
            unsafe {
                let mut question = sys::rd_kafka_ListConsumerGroupOffsets_new(c_name(group).as_ptr(), std::ptr::null());
                sys::rd_kafka_ListConsumerGroupOffsets(self.native.ptr(), &mut question, 1, options, queue);
                sys::rd_kafka_ListConsumerGroupOffsets_destroy(question);
            }
        })?;
        // SAFETY: the answer is a ListConsumerGroupOffsets result, and owns everything that is read here.
        unsafe {
            let (result, mut count) = (sys::rd_kafka_event_ListConsumerGroupOffsets_result(answer.0), 0);
            let groups = sys::rd_kafka_ListConsumerGroupOffsets_result_groups(result, &mut count);
            let &own =
                items(groups, count).and_then(<[_]>::first).ok_or_else(|| StreamError::kafka(&action, "no answer"))?;
            let code = RDKafkaErrorCode::from(sys::rd_kafka_error_code(sys::rd_kafka_group_result_error(own)));
            if !matches!(code, RDKafkaErrorCode::NoError | RDKafkaErrorCode::GroupIdNotFound) {
                return Err(StreamError::kafka(action, code));
            }
            let committed = elements(sys::rd_kafka_group_result_partitions(own)).iter().filter(|own| own.offset >= 0);
            Ok(committed.map(|own| (text(own.topic).into_owned(), own.partition, own.offset)).collect())
        }
    }
}

/// # Safety
/// `list` is null, or a list that outlives the result.
unsafe fn elements<'a>(list: *const sys::rd_kafka_topic_partition_list_t) -> &'a [sys::rd_kafka_topic_partition_t] {
    // SAFETY: the caller's promise.
    unsafe { list.as_ref().and_then(|list| items(list.elems, list.cnt.try_into().ok()?)).unwrap_or_default() }
}
