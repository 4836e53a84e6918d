//! A slot's transactional producer.

use std::{
    ffi::{c_int, c_void},
    ptr, thread,
    time::{Duration, Instant},
};

use rdkafka::{
    bindings::{self as sys, rd_kafka_vtype_t as Field, rd_kafka_vu_s__bindgen_ty_1 as Value},
    error::RDKafkaErrorCode,
    types::RDKafkaType,
};

use super::native::{Failure, Native, c_name, millis, outcome};
use crate::{Connection, StreamError};

/// Also the longest that a crashed owner's open transaction hides later records, where nobody takes over.
const TRANSACTION_TIMEOUT: Duration = Duration::from_secs(20);
/// A transaction that begins before the last one's markers are written is refused, and librdkafka then waits 20 ms.
const MARKER_TIME: Duration = Duration::from_millis(2);
const FULL_QUEUE_PAUSE: Duration = Duration::from_micros(500);
const FULL_QUEUE_PAUSES: usize = 20;
const SETUP_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) struct Publisher {
    topics: Vec<(String, *mut sys::rd_kafka_topic_t)>,
    /// When the open transaction began.
    began: Option<Instant>,
    /// When the last one ended.
    ended: Instant,
    native: Native,
}

// SAFETY: topic handles are thread-safe.
unsafe impl Send for Publisher {}

/// A topic that one publisher has opened.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TopicHandle(usize);

/// After any of these the publisher is dropped, and the slot starts over from what Kafka holds.
#[derive(Debug, thiserror::Error)]
pub(crate) enum PublishError {
    #[error("another instance has taken the slot")]
    Fenced,
    #[error("{0}")]
    Failed(String),
}

impl From<Failure> for PublishError {
    fn from(failure: Failure) -> Self {
        match failure.code {
            RDKafkaErrorCode::Fenced | RDKafkaErrorCode::ProducerFenced => Self::Fenced,
            _ => Self::Failed(failure.message),
        }
    }
}

impl From<StreamError> for PublishError {
    fn from(error: StreamError) -> Self {
        Self::Failed(error.to_string())
    }
}

impl Publisher {
    /// Takes `transactional_id`: its former holder is fenced, and that one's open transaction is aborted.
    pub fn fence(connection: &Connection, transactional_id: &str) -> Result<Self, PublishError> {
        let timeout = TRANSACTION_TIMEOUT.as_millis().to_string();
        let defaults = [
            ("transaction.timeout.ms", timeout.as_str()),
            ("compression.type", "lz4"),
            // A commit does not wait for this. With a shorter one librdkafka spins while a request is under way.
            ("linger.ms", "1000"),
            ("retry.backoff.ms", "2"),
            // A removal waits behind what is queued, so the queue is short.
            ("queue.buffering.max.kbytes", "3072"),
            ("batch.size", "524288"),
            ("topic.metadata.propagation.max.ms", "3000"),
        ];
        let mut config = connection.config("publisher", &defaults);
        config.set("transactional.id", transactional_id).set("delivery.report.only.error", "true");
        let native = Native::new(RDKafkaType::RD_KAFKA_PRODUCER, &config)?;
        let mut publisher = Self { topics: Vec::new(), began: None, ended: Instant::now(), native };
        // With a connection up, the search for the coordinator need not wait for its retry timer.
        publisher.open(&connection.manifests_topic())?;
        // SAFETY: the client is live, and the error is ours.
        unsafe { outcome(sys::rd_kafka_init_transactions(publisher.native.ptr(), millis(TRANSACTION_TIMEOUT))) }?;
        Ok(publisher)
    }

    pub fn open(&mut self, topic: &str) -> Result<TopicHandle, PublishError> {
        if let Some(index) = self.topics.iter().position(|(name, _)| name == topic) {
            return Ok(TopicHandle(index));
        }
        // SAFETY: the client is live, and the handle is released on drop.
        let handle = unsafe { sys::rd_kafka_topic_new(self.native.ptr(), c_name(topic).as_ptr(), ptr::null_mut()) };
        if handle.is_null() {
            return Err(PublishError::Failed(format!("cannot open topic {topic}")));
        }
        self.topics.push((topic.to_owned(), handle));
        let failed = |code| StreamError::kafka(format_args!("open topic {topic}"), code);
        self.native.learn(Some(topic), SETUP_TIMEOUT).map_err(failed)?;
        Ok(TopicHandle(self.topics.len() - 1))
    }

    /// Queues a record in the open transaction, beginning one where needed. It waits while the queue is full.
    pub fn send(
        &mut self,
        (topic, partition): (TopicHandle, i32),
        key: &[u8],
        value: Option<&[u8]>,
        headers: &[(&str, &[u8])],
    ) -> Result<(), PublishError> {
        if self.began.is_none() {
            thread::sleep(MARKER_TIME.saturating_sub(self.ended.elapsed()));
            // SAFETY: the client is live, and the error is ours.
            unsafe { outcome(sys::rd_kafka_begin_transaction(self.native.ptr())) }?;
            self.began = Some(Instant::now());
        }
        let bytes = |bytes: Option<&[u8]>| Value {
            mem: sys::rd_kafka_vu_s__bindgen_ty_1__bindgen_ty_1 {
                ptr: bytes.map_or(ptr::null_mut(), |bytes| bytes.as_ptr().cast::<c_void>().cast_mut()),
                size: bytes.map_or(0, <[u8]>::len),
            },
        };
        let field = |vtype, u| sys::rd_kafka_vu_t { vtype, u };
        // SAFETY: librdkafka copies the key, the value and each header. It owns the header list only on success.
        unsafe {
            let list = if headers.is_empty() { ptr::null_mut() } else { sys::rd_kafka_headers_new(headers.len()) };
            for (name, value) in headers {
                let (name_size, size) = (name.len().cast_signed(), value.len().cast_signed());
                sys::rd_kafka_header_add(list, name.as_ptr().cast(), name_size, value.as_ptr().cast(), size);
            }
            let fields = [
                field(Field::RD_KAFKA_VTYPE_RKT, Value { rkt: self.topics[topic.0].1 }),
                field(Field::RD_KAFKA_VTYPE_PARTITION, Value { i32_: partition }),
                field(Field::RD_KAFKA_VTYPE_MSGFLAGS, Value { i: sys::RD_KAFKA_MSG_F_COPY }),
                field(Field::RD_KAFKA_VTYPE_KEY, bytes(Some(key))),
                field(Field::RD_KAFKA_VTYPE_VALUE, bytes(value)),
                field(Field::RD_KAFKA_VTYPE_HEADERS, Value { headers: list }),
            ];
            let mut pauses = 0;
            let sent = loop {
                match outcome(sys::rd_kafka_produceva(self.native.ptr(), fields.as_ptr(), fields.len())) {
                    Err(full) if full.code == RDKafkaErrorCode::QueueFull && pauses <= FULL_QUEUE_PAUSES => {
                        // Where many partitions share the queue, none of their batches fills up and goes by itself.
                        if pauses == FULL_QUEUE_PAUSES {
                            self.flush()
                        } else {
                            thread::sleep(FULL_QUEUE_PAUSE)
                        }
                        pauses += 1;
                    }
                    sent => break sent,
                }
            };
            if sent.is_err() && !list.is_null() {
                sys::rd_kafka_headers_destroy(list);
            }
            Ok(sent?)
        }
    }

    /// Waits until each record is acknowledged or has failed. A failure shows in the transaction's next call.
    fn flush(&self) {
        let began = Instant::now();
        // SAFETY: the client is live, and the queue reference and the events are ours.
        unsafe {
            while RDKafkaErrorCode::from(sys::rd_kafka_flush(self.native.ptr(), 50)) != RDKafkaErrorCode::NoError
                && began.elapsed() < TRANSACTION_TIMEOUT
            {
                // A failed record counts as queued until its report is dropped.
                let queue = sys::rd_kafka_queue_get_main(self.native.ptr());
                while let Some(event) = ptr::NonNull::new(sys::rd_kafka_queue_poll(queue, 0)) {
                    sys::rd_kafka_event_destroy(event.as_ptr());
                }
                sys::rd_kafka_queue_destroy(queue);
            }
        }
    }

    /// How long the transaction has been open, if one is.
    pub fn open_for(&self) -> Option<Duration> {
        self.began.map(|began| began.elapsed())
    }

    /// Leaves the transaction's records in the log, but aborted.
    pub fn deliver_and_abort(&mut self) -> Result<(), PublishError> {
        self.end(sys::rd_kafka_abort_transaction)
    }

    /// Returns once every record is acknowledged and the transaction is committed. One lost record fails it all.
    pub fn commit(&mut self) -> Result<(), PublishError> {
        self.end(sys::rd_kafka_commit_transaction)
    }

    fn end(
        &mut self,
        call: unsafe extern "C" fn(*mut sys::rd_kafka_t, c_int) -> *mut sys::rd_kafka_error_t,
    ) -> Result<(), PublishError> {
        if self.began.is_some() {
            self.flush();
            // SAFETY: the client is live, and the error is ours.
            unsafe { outcome(call(self.native.ptr(), millis(TRANSACTION_TIMEOUT))) }?;
            (self.began, self.ended) = (None, Instant::now());
        }
        Ok(())
    }
}

impl Drop for Publisher {
    fn drop(&mut self) {
        // SAFETY: the client is live, and the handles and the error are ours.
        unsafe {
            if self.began.is_some() {
                // Only a courtesy: the next owner, or the timeout, aborts it too.
                let _ = outcome(sys::rd_kafka_abort_transaction(self.native.ptr(), 1000));
            }
            for (_, handle) in self.topics.drain(..) {
                sys::rd_kafka_topic_destroy(handle);
            }
        }
    }
}
