//! One partition's records in Kafka's batch format, version 2. They are packed as they come, with no allocation each.

use std::io::Write;

use assent_core::Timestamp;
use bytes::BufMut;
use lz4_flex::frame::{BlockSize, FrameEncoder, FrameInfo};

use crate::producer::Record;

const MAGIC: u8 = 2;
const LZ4: i16 = 3;
const TRANSACTIONAL: i16 = 1 << 4;
/// Where the length and the checksum end. Each is four bytes long, and is of all that follows it.
const LENGTH_END: usize = 12;
const CHECKSUM_END: usize = 21;
/// Below this, unpacking costs the broker and the consumers more than the bytes would.
const SMALLEST_COMPRESSED: usize = 4096;
const LONGEST_VARINT: usize = 5;

/// Whose batches they are. The coordinator changes it with each transaction, and to fence.
#[derive(Clone, Copy, Debug, Default)]
pub struct Identity {
    pub id: i64,
    pub epoch: i16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    Transactional,
    /// Consumers see it without a commit.
    Express,
}

#[derive(Default)]
pub struct Batch {
    records: Vec<u8>,
    count: i32,
}

/// The most that a record can add to a batch.
#[inline]
pub fn most_bytes(record: Record<'_>) -> usize {
    let headers = record.headers.iter().map(|(name, value)| name.len() + value.len() + 2 * LONGEST_VARINT);
    record.key.len() + record.value.map_or(0, <[u8]>::len) + headers.sum::<usize>() + 6 * LONGEST_VARINT
}

impl Batch {
    pub fn count(&self) -> i32 {
        self.count
    }

    #[inline]
    pub fn push(&mut self, Record { key, value, headers }: Record<'_>) {
        let field = |bytes: &[u8]| varint_bytes(bytes.len()) + bytes.len();
        let header_bytes: usize = headers.iter().map(|(name, value)| field(name.as_bytes()) + field(value)).sum();
        let (number, out) = (self.count as usize, &mut self.records);
        let fields = field(key) + value.map_or(1, field) + varint_bytes(headers.len()) + header_bytes;
        put_varint(out, 2 + varint_bytes(number) + fields);
        // No attributes, and the batch's own time.
        out.extend_from_slice(&[0, 0]);
        put_varint(out, number);
        put_field(out, Some(key));
        put_field(out, value);
        put_varint(out, headers.len());
        for (name, value) in headers {
            put_field(out, Some(name.as_bytes()));
            put_field(out, Some(value));
        }
        self.count += 1;
    }

    /// `sequence` is the number of records that the partition has had in this epoch.
    pub fn seal(&self, lane: Lane, identity: Identity, sequence: i32, now: Timestamp, compresses: bool) -> Vec<u8> {
        let packed = (compresses && self.records.len() >= SMALLEST_COMPRESSED).then(|| lz4(&self.records)).flatten();
        let records = packed.as_ref().unwrap_or(&self.records);
        let mut out = Vec::with_capacity(records.len() + 64);
        // The broker sets the first offset and the leader's epoch.
        out.put_bytes(0, LENGTH_END);
        out.put_i32(-1);
        out.put_u8(MAGIC);
        out.put_u32(0);
        let attributes = if lane == Lane::Transactional { TRANSACTIONAL } else { 0 };
        out.put_i16(attributes | if packed.is_some() { LZ4 } else { 0 });
        out.put_i32(self.count - 1);
        out.put_i64(now.millis());
        out.put_i64(now.millis());
        out.put_i64(identity.id);
        out.put_i16(identity.epoch);
        out.put_i32(sequence);
        out.put_i32(self.count);
        out.put_slice(records);
        let (length, checksum) = ((out.len() - LENGTH_END) as u32, crc32c::crc32c(&out[CHECKSUM_END..]));
        out[LENGTH_END - 4..LENGTH_END].copy_from_slice(&length.to_be_bytes());
        out[CHECKSUM_END - 4..CHECKSUM_END].copy_from_slice(&checksum.to_be_bytes());
        out
    }
}

fn lz4(bytes: &[u8]) -> Option<Vec<u8>> {
    let frame = FrameInfo::new().block_size(BlockSize::Max64KB);
    let mut encoder = FrameEncoder::with_frame_info(frame, Vec::with_capacity(bytes.len() / 4));
    encoder.write_all(bytes).ok()?;
    encoder.finish().ok()
}

/// Numbers are signed, with the sign in the lowest bit.
#[inline]
fn put_varint(out: &mut Vec<u8>, number: usize) {
    let mut rest = number << 1;
    while rest >= 0x80 {
        out.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    out.push(rest as u8);
}

#[inline]
fn varint_bytes(number: usize) -> usize {
    (number << 1 | 1).ilog2() as usize / 7 + 1
}

#[inline]
fn put_field(out: &mut Vec<u8>, bytes: Option<&[u8]>) {
    const MINUS_ONE: u8 = 1;
    let Some(bytes) = bytes else { return out.push(MINUS_ONE) };
    put_varint(out, bytes.len());
    out.extend_from_slice(bytes);
}

#[cfg(test)]
mod tests {
    use kafka_protocol::records::RecordBatchDecoder;

    use super::*;

    #[test]
    fn another_decoder_reads_back_every_field_around_each_step_in_length() {
        let lengths = [None, Some(0), Some(40), Some(63), Some(64), Some(8191), Some(8192)];
        let values: Vec<_> = lengths.iter().cycle().take(140).map(|length| length.map(|n| vec![7; n])).collect();
        let mut batch = Batch::default();
        for value in &values {
            let record = Record { key: b"key", value: value.as_deref(), headers: &[("who", b"10"), ("empty", b"")] };
            let before = batch.records.len();
            batch.push(record);
            assert!(batch.records.len() - before <= most_bytes(record));
        }
        let sealed =
            batch.seal(Lane::Transactional, Identity { id: 5, epoch: 9 }, 100, Timestamp::from_millis(1234), false);
        let records = RecordBatchDecoder::decode(&mut sealed.as_slice()).unwrap().records;
        assert_eq!(records.len(), values.len());
        for ((record, value), number) in records.iter().zip(&values).zip(0..) {
            assert_eq!((record.key.as_deref(), record.value.as_deref()), (Some(&b"key"[..]), value.as_deref()));
            assert_eq!((record.transactional, record.producer_id, record.producer_epoch), (true, 5, 9));
            assert_eq!((record.sequence, record.offset, record.timestamp), (100 + number, number.into(), 1234));
            let headers: Vec<_> =
                record.headers.iter().map(|(name, value)| (name.as_str(), value.as_deref())).collect();
            assert_eq!(headers, [("who", Some(&b"10"[..])), ("empty", Some(b""))]);
        }
    }

    #[test]
    fn an_express_batch_is_in_no_transaction_but_says_whose_it_is() {
        let mut batch = Batch::default();
        batch.push(Record::tombstone(b"key"));
        let sealed = batch.seal(Lane::Express, Identity { id: 5, epoch: 9 }, 3, Timestamp::default(), false);
        let record = RecordBatchDecoder::decode(&mut sealed.as_slice()).unwrap().records.remove(0);
        assert_eq!((record.transactional, record.producer_id, record.producer_epoch), (false, 5, 9));
    }
}
