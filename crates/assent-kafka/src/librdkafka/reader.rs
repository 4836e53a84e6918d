//! Reads committed records from given partitions, outside any group.

use std::{
    collections::BTreeSet,
    ffi::CStr,
    marker::PhantomData,
    ops::Range,
    ptr,
    time::{Duration, Instant},
};

use assent_core::{Position, Timestamp};
use rdkafka::{
    Offset, TopicPartitionList, bindings as sys,
    error::RDKafkaErrorCode,
    types::{RDKafkaRespErr, RDKafkaType},
};

use super::native::{Native, items, millis, outcome, text};
use crate::{Connection, StreamError};

const BATCH: usize = 2048;

pub struct Reader {
    queue: *mut sys::rd_kafka_queue_t,
    batch: Vec<*mut sys::rd_kafka_message_t>,
    known_topics: BTreeSet<String>,
    native: Native,
}

// SAFETY: the queue and the messages may be used from any one thread at a time.
unsafe impl Send for Reader {}

pub enum Fetched<'a> {
    Message(Message<'a>),
    /// Everything before `offset` has been delivered. Only this tells of markers and gaps at the end of a log.
    End {
        topic: &'a [u8],
        partition: i32,
        offset: i64,
    },
    Error {
        topic: &'a [u8],
        partition: i32,
        code: RDKafkaErrorCode,
        message: String,
    },
}

impl<'a> Fetched<'a> {
    /// The topic and partition. An error about no topic has an empty name.
    #[inline]
    pub fn place(&self) -> (&'a [u8], i32) {
        match self {
            Self::Message(message) => (message.topic(), message.position().partition),
            Self::End { topic, partition, .. } | Self::Error { topic, partition, .. } => (topic, *partition),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Message<'a>(*const sys::rd_kafka_message_t, PhantomData<&'a Reader>);

impl Reader {
    /// `fetch_wait` is how long the broker holds a fetch that finds nothing, and so how late an `End` may come.
    pub fn new(connection: &Connection, role: &str, fetch_wait: Duration) -> Result<Self, StreamError> {
        Self::with_isolation(connection, role, fetch_wait, "read_committed")
    }

    /// One that is also shown aborted records, as Java's consumer is by default.
    pub fn uncommitted(connection: &Connection, role: &str, fetch_wait: Duration) -> Result<Self, StreamError> {
        Self::with_isolation(connection, role, fetch_wait, "read_uncommitted")
    }

    fn with_isolation(
        connection: &Connection,
        role: &str,
        fetch_wait: Duration,
        isolation: &str,
    ) -> Result<Self, StreamError> {
        let wait = fetch_wait.as_millis().to_string();
        let defaults = [
            ("fetch.wait.max.ms", wait.as_str()),
            ("fetch.queue.backoff.ms", "2"),
            ("fetch.error.backoff.ms", "100"),
            ("queued.max.messages.kbytes", "8192"),
            ("queued.min.messages", "30000"),
            ("fetch.max.bytes", "1572864"),
        ];
        let mut config = connection.config(role, &defaults);
        config
            .set("group.id", connection.prefixed("readers"))
            .set("isolation.level", isolation)
            .set("auto.offset.reset", "error")
            .set("enable.auto.commit", "false")
            .set("enable.auto.offset.store", "false")
            .set("enable.partition.eof", "true");
        let native = Native::new(connection, RDKafkaType::RD_KAFKA_CONSUMER, &config)?;
        // SAFETY: a consumer with a group id has a consumer queue.
        let queue = unsafe {
            sys::rd_kafka_poll_set_consumer(native.ptr());
            sys::rd_kafka_queue_get_consumer(native.ptr())
        };
        Ok(Self { queue, batch: Vec::with_capacity(BATCH), known_topics: BTreeSet::new(), native })
    }

    /// Looks the topic up. That is quicker before any partition is read, since it waits behind a fetch.
    pub fn learn(&mut self, topic: &str) {
        // Where this fails, librdkafka goes on asking by itself.
        if self.known_topics.insert(topic.to_owned()) {
            let _ = self.native.learn(Some(topic), Duration::from_secs(1));
        }
    }

    /// Also reads this partition, from `offset` or else from its start.
    pub fn add(&mut self, topic: &str, partition: i32, offset: Option<i64>) -> Result<(), StreamError> {
        let failed = |cause: &dyn std::fmt::Display| StreamError::kafka(format_args!("read {topic}"), cause);
        self.learn(topic);
        let mut list = TopicPartitionList::new();
        let start = offset.map_or(Offset::Beginning, Offset::Offset);
        list.add_partition_offset(topic, partition, start).map_err(|error| failed(&error))?;
        // SAFETY: both handles are live, and the error is ours.
        unsafe { outcome(sys::rd_kafka_incremental_assign(self.native.ptr(), list.ptr())) }
            .map_err(|failure| failed(&failure.message))
    }

    /// Stops reading this partition, and drops what was fetched of it.
    pub fn remove(&mut self, topic: &str, partition: i32) -> Result<(), StreamError> {
        let mut list = TopicPartitionList::new();
        list.add_partition(topic, partition);
        // SAFETY: both handles are live, and the error is ours.
        unsafe { outcome(sys::rd_kafka_incremental_unassign(self.native.ptr(), list.ptr())) }
            .map_err(|failure| StreamError::kafka(format_args!("stop reading {topic}"), failure.message))
    }

    /// Stops reading all partitions.
    pub fn clear(&mut self) {
        self.release();
        // SAFETY: a null list clears the assignment.
        unsafe { sys::rd_kafka_assign(self.native.ptr(), ptr::null()) };
    }

    /// Waits up to `timeout` for something to arrive, and gives all that has, up to a batch.
    pub fn poll(&mut self, timeout: Duration) -> impl Iterator<Item = Fetched<'_>> {
        self.release();
        // A batch call waits until it is full, so only its first item is waited for.
        if self.fetch(Duration::ZERO, BATCH) == 0 && !timeout.is_zero() && self.fetch(timeout, 1) == 1 {
            self.fetch(Duration::ZERO, BATCH - 1);
        }
        self.batch.iter().map(|&raw| Message(raw, PhantomData).classify())
    }

    /// Reads a range of one partition. It gives up after `patience` without progress.
    pub fn read_range(
        &mut self,
        (topic, partition): (&str, i32),
        Range { start, end }: Range<i64>,
        patience: Duration,
        mut each: impl FnMut(Message<'_>) -> Result<(), StreamError>,
    ) -> Result<(), StreamError> {
        let mut next = start;
        if next >= end {
            return Ok(());
        }
        self.add(topic, partition, Some(start))?;
        let mut cause = "no answer, or a producer has left a transaction open".to_owned();
        let mut progress = Instant::now();
        let mut read = || {
            while next < end {
                let before = next;
                for fetched in self.poll(Duration::from_millis(100)) {
                    match fetched {
                        Fetched::Message(message) => {
                            next = message.position().offset + 1;
                            if next <= end {
                                each(message)?;
                            }
                        }
                        Fetched::End { offset, .. } => next = next.max(offset),
                        Fetched::Error { topic: [], message, .. } => cause = message,
                        // librdkafka goes on past a batch that it cannot unpack.
                        Fetched::Error { message, .. } => return Err(StreamError::kafka("read", message)),
                    }
                }
                if next > before {
                    progress = Instant::now();
                } else if progress.elapsed() > patience {
                    return Err(StreamError::kafka(format_args!("read {topic} partition {partition}"), &cause));
                }
            }
            Ok(())
        };
        let result = read();
        self.clear();
        result
    }

    /// The offset and the timestamp of the first record in the range that is wanted.
    pub fn find(
        &mut self,
        partition: (&str, i32),
        range: Range<i64>,
        patience: Duration,
        is_wanted: impl Fn(Message<'_>) -> bool,
    ) -> Result<Option<(i64, Timestamp)>, StreamError> {
        let mut found = None;
        let outcome = self.read_range(partition, range, patience, |message| {
            found = is_wanted(message).then(|| (message.position().offset, message.timestamp().unwrap_or_default()));
            found.map_or(Ok(()), |_| Err(StreamError::Refused("the reading was stopped".into())))
        });
        if found.is_some() { Ok(found) } else { outcome.map(|()| None) }
    }

    fn fetch(&mut self, timeout: Duration, most: usize) -> usize {
        let spare = &mut self.batch.spare_capacity_mut()[..most];
        // SAFETY: librdkafka fills the first `count` of the `most` spare places.
        unsafe {
            let count = sys::rd_kafka_consume_batch_queue(self.queue, millis(timeout), spare.as_mut_ptr().cast(), most);
            let count = usize::try_from(count).unwrap_or(0);
            self.batch.set_len(self.batch.len() + count);
            count
        }
    }

    fn release(&mut self) {
        for message in self.batch.drain(..) {
            // SAFETY: we own the messages, and `&mut self` shows that nothing borrows them.
            unsafe { sys::rd_kafka_message_destroy(message) }
        }
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.clear();
        // SAFETY: we own this reference to the queue.
        unsafe { sys::rd_kafka_queue_destroy(self.queue) }
    }
}

impl Fetched<'_> {
    /// Whether it says that the records which were asked for are no longer in the log.
    pub fn is_loss(&self) -> bool {
        use RDKafkaErrorCode::{AutoOffsetReset, LogTruncation, OffsetOutOfRange};
        matches!(self, Self::Error { code: AutoOffsetReset | OffsetOutOfRange | LogTruncation, .. })
    }
}

impl<'a> Message<'a> {
    fn raw(self) -> &'a sys::rd_kafka_message_t {
        // SAFETY: the reader keeps the message for `'a`.
        unsafe { &*self.0 }
    }

    #[inline]
    fn classify(self) -> Fetched<'a> {
        let raw = self.raw();
        match raw.err {
            RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR => Fetched::Message(self),
            RDKafkaRespErr::RD_KAFKA_RESP_ERR__PARTITION_EOF => {
                Fetched::End { topic: self.topic(), partition: raw.partition, offset: raw.offset }
            }
            code => {
                // SAFETY: the text lives as long as the message.
                let cause = unsafe { text(sys::rd_kafka_message_errstr(raw)) };
                let topic = String::from_utf8_lossy(self.topic());
                let message = format!("{topic} partition {}: {cause}", raw.partition);
                Fetched::Error { topic: self.topic(), partition: raw.partition, code: code.into(), message }
            }
        }
    }

    #[inline]
    pub fn topic(self) -> &'a [u8] {
        let topic = self.raw().rkt;
        // SAFETY: the message holds a reference to its topic, which holds the name.
        if topic.is_null() { &[] } else { unsafe { CStr::from_ptr(sys::rd_kafka_topic_name(topic)) }.to_bytes() }
    }

    pub fn position(self) -> Position {
        Position { partition: self.raw().partition, offset: self.raw().offset }
    }

    pub fn key(self) -> Option<&'a [u8]> {
        // SAFETY: the message owns these bytes.
        unsafe { items(self.raw().key.cast(), self.raw().key_len) }
    }

    pub fn value(self) -> Option<&'a [u8]> {
        // SAFETY: the message owns these bytes.
        unsafe { items(self.raw().payload.cast(), self.raw().len) }
    }

    #[inline]
    pub fn timestamp(self) -> Option<Timestamp> {
        // SAFETY: the message is live, and the type is optional.
        let millis = unsafe { sys::rd_kafka_message_timestamp(self.0, ptr::null_mut()) };
        (millis > 0).then(|| Timestamp::from_millis(millis))
    }

    /// That of the leader who took the record.
    #[inline]
    pub fn leader_epoch(self) -> i32 {
        // SAFETY: the message is live.
        unsafe { sys::rd_kafka_message_leader_epoch(self.0) }
    }

    /// The headers that have a value, in order.
    #[inline]
    pub fn headers(self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        let mut headers = ptr::null_mut();
        // SAFETY: the message owns the headers. Where it has none, the pointer stays null.
        let count = unsafe {
            sys::rd_kafka_message_headers(self.0, &mut headers);
            if headers.is_null() { 0 } else { sys::rd_kafka_header_cnt(headers) }
        };
        (0..count).filter_map(move |index| {
            let (mut name, mut value, mut size) = (ptr::null(), ptr::null(), 0);
            // SAFETY: the index is in range, so librdkafka points us into the message.
            unsafe {
                sys::rd_kafka_header_get_all(headers, index, &mut name, &mut value, &mut size);
                Some((CStr::from_ptr(name).to_bytes(), items(value.cast(), size)?))
            }
        })
    }

    pub fn header(self, name: &str) -> Option<&'a [u8]> {
        self.headers().filter(|(own, _)| *own == name.as_bytes()).last().map(|(_, value)| value)
    }
}
