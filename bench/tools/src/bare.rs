//! The limits: librdkafka clients that do nothing but move the bytes.

use std::{collections::HashSet, mem, ptr, slice, thread, time::Instant};

use anyhow::{Result, anyhow, ensure};
use rdkafka::{
    Message, Offset, bindings as sys,
    consumer::Consumer,
    message::{Header, Headers, OwnedHeaders},
    producer::{BaseRecord, Producer},
    types::RDKafkaRespErr,
};
use serde_json::{Value, json};

use crate::kafka::{Cluster, PATIENCE, Writer};

#[derive(clap::Args)]
pub struct Consume {
    #[command(flatten)]
    cluster: Cluster,
    #[arg(long)]
    topic: String,
}

impl Consume {
    /// Takes records in batches, librdkafka's fastest way, which the rdkafka crate does not wrap.
    #[allow(unsafe_code)]
    pub fn run(&self) -> Result<Value> {
        let (consumer, partitions) = self.cluster.consumer(slice::from_ref(&self.topic), Offset::Beginning, true)?;
        let (mut batch, mut records, mut ended, mut errors) = ([ptr::null_mut(); 1024], 0u64, HashSet::new(), 0);
        let deadline = Instant::now() + PATIENCE;
        // SAFETY: the consumer outlives the queue, and each message is destroyed once, after its last use.
        unsafe {
            let queue = sys::rd_kafka_queue_get_consumer(consumer.client().native_ptr());
            while ended.len() < partitions && errors == 0 && Instant::now() < deadline {
                let count = sys::rd_kafka_consume_batch_queue(queue, 5, batch.as_mut_ptr(), batch.len());
                for &message in &batch[..count.max(0) as usize] {
                    match (*message).err {
                        RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR => records += 1,
                        RDKafkaRespErr::RD_KAFKA_RESP_ERR__PARTITION_EOF => _ = ended.insert((*message).partition),
                        _ => errors += 1,
                    }
                    sys::rd_kafka_message_destroy(message);
                }
            }
            sys::rd_kafka_queue_destroy(queue);
        }
        ensure!(ended.len() == partitions, "could not read {} to its end", self.topic);
        // Closing a consumer takes rdkafka 100 ms, which is no part of the limit.
        mem::forget(consumer);
        Ok(json!({ "records": records }))
    }
}

#[derive(clap::Args)]
pub struct Produce {
    #[command(flatten)]
    cluster: Cluster,
    /// The topic whose keys, values and headers are loaded before the clock starts
    #[arg(long)]
    original: String,
    #[arg(long)]
    to: String,
    #[arg(long)]
    compression: String,
}

/// One partition's records, packed so that sending them reads memory in order.
#[derive(Default)]
struct Batch {
    bytes: Vec<u8>,
    /// For each record, the lengths of its key, its value and its headers' values.
    lengths: Vec<usize>,
    header_names: Vec<String>,
}

impl Produce {
    /// One producer, one thread and one transaction for each partition.
    pub fn run(&self) -> Result<Value> {
        let batches = self.load()?;
        let writers = (0..batches.len()).map(|partition| self.connect(partition)).collect::<Result<Vec<_>>>()?;
        let began = Instant::now();
        let records = thread::scope(|scope| {
            let jobs = (0..).zip(batches.iter().zip(&writers));
            let threads: Vec<_> = jobs
                .map(|(partition, (batch, writer))| scope.spawn(move || self.write(batch, partition, writer)))
                .collect();
            let counts = threads.into_iter().map(|thread| thread.join().map_err(|_| anyhow!("a producer panicked"))?);
            counts.sum::<Result<usize>>()
        })?;
        Ok(json!({ "seconds": began.elapsed().as_secs_f64(), "records": records }))
    }

    fn load(&self) -> Result<Vec<Batch>> {
        let mut batches = Vec::<Batch>::new();
        self.cluster.read_all(&self.original, |message| {
            let partition = message.partition() as usize;
            batches.resize_with(batches.len().max(partition + 1), Batch::default);
            let batch = &mut batches[partition];
            let headers = || message.headers().into_iter().flat_map(Headers::iter);
            if batch.lengths.is_empty() {
                batch.header_names = headers().map(|header| header.key.to_owned()).collect();
            }
            for part in [message.key(), message.payload()].into_iter().chain(headers().map(|header| header.value)) {
                batch.bytes.extend(part.unwrap_or_default());
                batch.lengths.push(part.unwrap_or_default().len());
            }
            Ok(())
        })?;
        Ok(batches)
    }

    fn connect(&self, partition: usize) -> Result<Writer> {
        let mut config = self.cluster.producer_config();
        config.set("transactional.id", format!("{}.{partition}", self.to)).set("compression.type", &self.compression);
        config.set("linger.ms", "5").set("batch.size", "262144").set("queue.buffering.max.kbytes", "4096");
        let writer = Writer::new(config, &self.to)?;
        writer.0.init_transactions(PATIENCE)?;
        Ok(writer)
    }

    fn write(&self, batch: &Batch, partition: i32, writer: &Writer) -> Result<usize> {
        writer.0.begin_transaction()?;
        let mut rest = &batch.bytes[..];
        let mut take = |length: usize| rest.split_off(..length).unwrap_or_default();
        let records = batch.lengths.chunks_exact(2 + batch.header_names.len());
        let count = records.len();
        for lengths in records {
            let mut record = BaseRecord::to(&self.to).partition(partition).key(take(lengths[0]));
            record.payload = Some(take(lengths[1]));
            for (key, &length) in batch.header_names.iter().zip(&lengths[2..]) {
                let headers = record.headers.unwrap_or_else(|| OwnedHeaders::new_with_capacity(lengths.len() - 2));
                record.headers = Some(headers.insert(Header { key, value: Some(take(length)) }));
            }
            writer.send(record)?;
        }
        writer.drain()?;
        writer.0.commit_transaction(PATIENCE)?;
        Ok(count)
    }
}
