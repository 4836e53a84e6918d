//! The pages of one column in one row group, unpacked here since the library sets no bound on that.

use std::{io::Read, sync::Arc};

use bytes::Bytes;
use flate2::read::MultiGzDecoder;
use parquet::{
    basic::{Compression, CompressionCodec},
    column::page::{Page, PageMetadata, PageReader},
    errors::{ParquetError, Result},
    file::{metadata::ColumnChunkMetaData, serialized_reader::SerializedPageReader},
};
use zstd_safe::zstd_sys::ZSTD_ErrorCode;

use super::delta;
use crate::table::typed::reader::Reader;

/// Most writers make pages of 1 MiB, and DuckDB of up to 100 MB.
pub(super) const MAX_PAGE_BYTES: usize = 128 << 20;
const MAX_CHUNK_BYTES: usize = 1 << 30;
/// A row's list is read in one piece, and may be as long as all of them together.
const MAX_LIST_ITEMS: i64 = 16 << 20;

#[derive(Debug, thiserror::Error)]
pub(super) enum Refusal {
    #[error("a page or a row group of the Parquet file is too large: write it with smaller row groups")]
    TooLarge,
    #[error("the Parquet file is packed with {0:?}: write it with snappy, zstd, gzip or lz4_raw")]
    Codec(CompressionCodec),
    #[error("the Parquet file only describes other files: name one of those")]
    Elsewhere,
}

pub(super) struct Pages {
    packed: SerializedPageReader<Reader>,
    codec: CompressionCodec,

    bytes_left: usize,
    /// As many as the footer says are still to come.
    values_left: i64,
    /// How many runs of levels come before the values in a page of the first version.
    level_runs: u8,
}

impl From<Refusal> for ParquetError {
    fn from(refusal: Refusal) -> Self {
        Self::External(Box::new(refusal))
    }
}

pub(super) fn broken() -> ParquetError {
    ParquetError::General("the column does not fit its description".into())
}

impl Pages {
    pub fn open(file: &Arc<Reader>, chunk: &ColumnChunkMetaData, rows: usize) -> Result<Self> {
        let column = chunk.column_descr();
        let is_long_list = column.max_rep_level() > 0 && chunk.num_values() > MAX_LIST_ITEMS;
        if chunk.file_path().is_some_and(|path| !path.is_empty()) {
            return Err(Refusal::Elsewhere.into());
        } else if is_long_list {
            return Err(Refusal::TooLarge.into());
        }
        let as_stored = chunk.clone().into_builder().set_compression(Compression::UNCOMPRESSED).build()?;
        Ok(Self {
            packed: SerializedPageReader::new(Arc::clone(file), &as_stored, rows, None)?,
            codec: chunk.compression_codec(),
            bytes_left: MAX_CHUNK_BYTES,
            values_left: chunk.num_values(),
            level_runs: u8::from(column.max_rep_level() > 0) + u8::from(column.max_def_level() > 0),
        })
    }

    /// Its first `plain` bytes are not packed.
    fn unpack(&mut self, page: &mut Bytes, plain: usize) -> Result<()> {
        let (levels, packed) = page.split_at_checked(plain).ok_or_else(broken)?;
        if !packed.is_empty() && self.codec != CompressionCodec::UNCOMPRESSED {
            let values = unpack(self.codec, packed)?;
            *page = if plain == 0 { values } else { [levels, &values].concat() }.into();
        }
        self.bytes_left = self.bytes_left.checked_sub(page.len()).ok_or(Refusal::TooLarge)?;
        Ok(())
    }
}

fn unpack(codec: CompressionCodec, packed: &[u8]) -> Result<Vec<u8>> {
    let guess = packed.len().next_power_of_two().saturating_mul(4).min(MAX_PAGE_BYTES);
    match codec {
        CompressionCodec::SNAPPY => fitted(snap::raw::decompress_len(packed).map_err(|_| broken())?, |page| {
            snap::raw::Decoder::new().decompress(packed, page).map(Some).map_err(|_| broken())
        }),
        CompressionCodec::ZSTD => {
            let stated = zstd_safe::get_frame_content_size(packed).ok().flatten();
            fitted(stated.map_or(Ok(guess), usize::try_from)?, |page| match zstd_safe::decompress(page, packed) {
                Err(code) if code.wrapping_neg() == ZSTD_ErrorCode::ZSTD_error_dstSize_tooSmall as usize => Ok(None),
                length => length.map(Some).map_err(|_| broken()),
            })
        }
        CompressionCodec::LZ4_RAW => fitted(guess, |page| match lz4_flex::block::decompress_into(packed, page) {
            Err(lz4_flex::block::DecompressError::OutputTooSmall { .. }) => Ok(None),
            length => length.map(Some).map_err(|_| broken()),
        }),
        CompressionCodec::GZIP => {
            let mut page = Vec::new();
            MultiGzDecoder::new(packed).take(MAX_PAGE_BYTES as u64 + 1).read_to_end(&mut page)?;
            if page.len() > MAX_PAGE_BYTES { Err(Refusal::TooLarge.into()) } else { Ok(page) }
        }
        other => Err(Refusal::Codec(other).into()),
    }
}

/// Not every block tells its length, so the room grows until `fill` gives one.
fn fitted(mut room: usize, fill: impl Fn(&mut [u8]) -> Result<Option<usize>>) -> Result<Vec<u8>> {
    while room <= MAX_PAGE_BYTES {
        let mut page = vec![0; room];
        if let Some(length) = fill(&mut page)? {
            page.truncate(length);
            return Ok(page);
        }
        room = (room + 1).next_power_of_two();
    }
    Err(Refusal::TooLarge.into())
}

impl PageReader for Pages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        let Some(mut page) = self.packed.get_next_page()? else { return Ok(None) };
        let (count, encoding) = (page.num_values(), page.encoding());
        let is_plausible = match &mut page {
            Page::DictionaryPage { buf, .. } => {
                self.unpack(buf, 0)?;
                // The library makes room for as many entries as the page says that it has.
                count as usize <= buf.len()
            }
            Page::DataPage { buf, .. } => {
                self.unpack(buf, 0)?;
                self.values_left -= i64::from(count);
                let values = (0..self.level_runs).try_fold(&buf[..], |rest, _| {
                    let (length, rest) = rest.split_first_chunk()?;
                    rest.get(u32::from_le_bytes(*length) as usize..)
                });
                delta::is_plausible(encoding, values.unwrap_or(buf), count)
            }
            Page::DataPageV2 { buf, def_levels_byte_len, rep_levels_byte_len, is_compressed, .. } => {
                let levels = *def_levels_byte_len as usize + *rep_levels_byte_len as usize;
                let plain = if std::mem::take(is_compressed) { levels } else { buf.len() };
                self.unpack(buf, plain)?;
                self.values_left -= i64::from(count);
                buf.get(levels..).is_some_and(|values| delta::is_plausible(encoding, values, count))
            }
        };
        if is_plausible && self.values_left >= 0 { Ok(Some(page)) } else { Err(broken()) }
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.packed.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.packed.skip_next_page()
    }

    fn at_record_boundary(&mut self) -> Result<bool> {
        self.packed.at_record_boundary()
    }
}

impl Iterator for Pages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}
