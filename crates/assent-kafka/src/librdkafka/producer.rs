//! librdkafka's transactional producer, which suits every cluster and follows every setting.

use std::{
    ffi::c_void,
    ptr, thread,
    time::{Duration, Instant},
};

use rdkafka::{
    bindings::{self as sys, rd_kafka_vtype_t as Field, rd_kafka_vu_s__bindgen_ty_1 as Value},
    error::RDKafkaErrorCode,
    types::RDKafkaType,
};

use super::native::{Failure, Native, c_name, millis, outcome};
use crate::{
    BrokerClock, Connection, StreamError,
    producer::{Ending, Producer, PublishError, Record, TRANSACTION_TIMEOUT, TopicPartition},
};

const FULL_QUEUE_PAUSE: Duration = Duration::from_micros(500);
const FULL_QUEUE_PAUSES: usize = 20;
const SETUP_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) struct Librdkafka {
    /// By handle.
    topics: Vec<*mut sys::rd_kafka_topic_t>,
    in_transaction: bool,
    clock: BrokerClock,
    /// For the records of the open transaction.
    timestamp: i64,
    native: Native,
}

// SAFETY: topic handles are thread-safe.
unsafe impl Send for Librdkafka {}

impl From<Failure> for PublishError {
    fn from(failure: Failure) -> Self {
        match failure.code {
            RDKafkaErrorCode::Fenced | RDKafkaErrorCode::ProducerFenced => Self::Fenced,
            _ => Self::Failed(failure.message),
        }
    }
}

impl Librdkafka {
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
        // One [kafka] table serves all clients, and librdkafka refuses these where they outlast a transaction.
        let millis_of = |config: &rdkafka::ClientConfig, key| config.get(key)?.trim().parse::<u64>().ok();
        for key in ["socket.timeout.ms", "message.timeout.ms", "delivery.timeout.ms"] {
            if millis_of(&config, key) > millis_of(&config, "transaction.timeout.ms") {
                config.remove(key);
            }
        }
        let native = Native::new(connection, RDKafkaType::RD_KAFKA_PRODUCER, &config)?;
        let producer =
            Self { topics: Vec::new(), in_transaction: false, clock: connection.clock().clone(), timestamp: 0, native };
        // With a connection up, the search for the coordinator need not wait for its retry timer.
        producer.learn(&connection.manifests_topic())?;
        // SAFETY: the client is live, and the error is ours.
        unsafe { outcome(sys::rd_kafka_init_transactions(producer.native.ptr(), millis(TRANSACTION_TIMEOUT))) }?;
        Ok(producer)
    }

    fn learn(&self, topic: &str) -> Result<(), PublishError> {
        let failed = |code| StreamError::kafka(format_args!("open topic {topic}"), code);
        Ok(self.native.learn(Some(topic), SETUP_TIMEOUT).map(drop).map_err(failed)?)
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
}

impl Producer for Librdkafka {
    fn open(&mut self, topic: &str) -> Result<(), PublishError> {
        self.learn(topic)?;
        // SAFETY: the client is live, and the handle is released on drop.
        let handle = unsafe { sys::rd_kafka_topic_new(self.native.ptr(), c_name(topic).as_ptr(), ptr::null_mut()) };
        if handle.is_null() {
            return Err(PublishError::Failed(format!("cannot open topic {topic}")));
        }
        self.topics.push(handle);
        Ok(())
    }

    fn send(
        &mut self,
        (topic, partition): TopicPartition,
        Record { key, value, headers }: Record<'_>,
    ) -> Result<(), PublishError> {
        if !self.in_transaction {
            // SAFETY: the client is live, and the error is ours.
            unsafe { outcome(sys::rd_kafka_begin_transaction(self.native.ptr())) }?;
            (self.in_transaction, self.timestamp) = (true, self.clock.now().millis());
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
                field(Field::RD_KAFKA_VTYPE_RKT, Value { rkt: self.topics[topic.0] }),
                field(Field::RD_KAFKA_VTYPE_PARTITION, Value { i32_: partition }),
                field(Field::RD_KAFKA_VTYPE_MSGFLAGS, Value { i: sys::RD_KAFKA_MSG_F_COPY }),
                field(Field::RD_KAFKA_VTYPE_TIMESTAMP, Value { i64_: self.timestamp }),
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

    fn end(&mut self, ending: Ending) -> Result<(), PublishError> {
        let call = match ending {
            Ending::Commit => sys::rd_kafka_commit_transaction,
            Ending::Abort => sys::rd_kafka_abort_transaction,
        };
        self.flush();
        // SAFETY: the client is live, and the error is ours.
        unsafe { outcome(call(self.native.ptr(), millis(TRANSACTION_TIMEOUT))) }?;
        self.in_transaction = false;
        Ok(())
    }
}

impl Drop for Librdkafka {
    fn drop(&mut self) {
        // SAFETY: the client is live, and the handles and the error are ours.
        unsafe {
            if self.in_transaction {
                // Only a courtesy: the next owner, or the timeout, aborts it too.
                let _ = outcome(sys::rd_kafka_abort_transaction(self.native.ptr(), 1000));
            }
            for handle in self.topics.drain(..) {
                sys::rd_kafka_topic_destroy(handle);
            }
        }
    }
}
