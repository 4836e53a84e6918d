//! Avro object container files. Their records take the same way as those from Kafka, so both are read alike.

use std::io::{self, BufRead, BufReader, Read};

use apache_avro::{Codec, DeflateSettings};

use super::{Fault, Location};
use crate::avro::{Input, Plan};

pub(super) const MAGIC: &[u8] = b"Obj\x01";
const MAX_BLOCK_BYTES: usize = 64 << 20;
const DAMAGED: &str = "the Avro file is cut off or damaged";

struct Header {
    plan: Plan,
    codec: Vec<u8>,
    sync: Vec<u8>,
}

/// Has `each` take one record after another off the input, until it says to stop.
pub(super) fn records(
    file: impl Read,
    mut each: impl FnMut(&Plan, &mut Input<'_>, Location) -> Result<bool, String>,
) -> Result<(), Fault> {
    let mut file = BufReader::new(file);
    let header = header(&mut file).map_err(|cause| Location::File.fault(cause))?;
    let mut record = 1;
    while !file.fill_buf()?.is_empty() {
        let (count, block) = block(&mut file, &header).map_err(|cause| Location::Record(record).fault(cause))?;
        let mut input = Input::new(&block);
        for _ in 0..count {
            if !each(&header.plan, &mut input, Location::Record(record))
                .map_err(|cause| Location::Record(record).fault(cause))?
            {
                return Ok(());
            }
            record += 1;
        }
        input.end().map_err(|_| Location::Record(record).fault(DAMAGED))?;
    }
    Ok(())
}

fn header(file: &mut impl Read) -> Result<Header, String> {
    bytes(file, MAGIC.len() as i64)?;
    let (mut schema, mut codec) = (Vec::new(), b"null".to_vec());
    while let Some(count) = Some(long(file)?).filter(|&count| count != 0) {
        if count < 0 {
            long(file)?;
        }
        for _ in 0..count.unsigned_abs() {
            match (sized_bytes(file)?.as_slice(), sized_bytes(file)?) {
                (b"avro.schema", value) => schema = value,
                (b"avro.codec", value) => codec = value,
                _ => {}
            }
        }
    }
    let (schema, _) = crate::avro::parse(&String::from_utf8_lossy(&schema), &[])
        .map_err(|error| format!("the Avro file's schema is not valid: {error}"))?;
    Ok(Header { plan: Plan::new(&schema, &[])?, codec, sync: bytes(file, 16)? })
}

fn block(file: &mut impl Read, header: &Header) -> Result<(u64, Vec<u8>), String> {
    let count = u64::try_from(long(file)?).map_err(|_| DAMAGED)?;
    let mut block = sized_bytes(file)?;
    if bytes(file, 16)? != header.sync {
        return Err(DAMAGED.to_owned());
    }
    let unpacked = match header.codec.as_slice() {
        b"null" => Some(block),
        b"deflate" => {
            apache_avro::util::max_allocation_bytes(MAX_BLOCK_BYTES);
            Codec::Deflate(DeflateSettings::default()).decompress(&mut block).ok().map(|()| block)
        }
        b"snappy" => unsnap(&block),
        _ => return Err("the Avro file's compression is not supported: use deflate, snappy or none".to_owned()),
    };
    Ok((count, unpacked.ok_or("a block of the Avro file is damaged, or larger than 64 MiB")?))
}

fn unsnap(block: &[u8]) -> Option<Vec<u8>> {
    let (packed, checksum) = block.split_last_chunk()?;
    snap::raw::decompress_len(packed).ok().filter(|&size| size <= MAX_BLOCK_BYTES)?;
    let data = snap::raw::Decoder::new().decompress_vec(packed).ok()?;
    (crc32fast::hash(&data) == u32::from_be_bytes(*checksum)).then_some(data)
}

fn long(file: &mut impl Read) -> Result<i64, String> {
    let mut encoded = [0; 10];
    for byte in &mut encoded {
        file.read_exact(std::slice::from_mut(byte)).map_err(describe)?;
        if *byte < 0x80 {
            break;
        }
    }
    Input::new(&encoded).long().map_err(|_| DAMAGED.to_owned())
}

fn sized_bytes(file: &mut impl Read) -> Result<Vec<u8>, String> {
    let size = long(file)?;
    bytes(file, size)
}

fn bytes(file: &mut impl Read, size: i64) -> Result<Vec<u8>, String> {
    let size = usize::try_from(size).ok().filter(|&size| size <= MAX_BLOCK_BYTES).ok_or(DAMAGED)?;
    let mut bytes = vec![0; size];
    file.read_exact(&mut bytes).map_err(describe)?;
    Ok(bytes)
}

fn describe(error: io::Error) -> String {
    if error.kind() == io::ErrorKind::UnexpectedEof { DAMAGED.to_owned() } else { format!("cannot be read: {error}") }
}
