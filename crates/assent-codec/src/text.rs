//! The one place that decodes users' text files.
//!
//! UTF-16 is told by its byte-order mark or its zero bytes. All else is UTF-8, in which bytes that cannot be UTF-8 are
//! Windows-1252. That needs no look at the whole file, and holds for files that were joined from both kinds.

use std::{
    borrow::Cow,
    io::{self, Read},
};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

const BLOCK_BYTES: usize = 256 << 10;

/// The text of a whole file, without its byte-order mark.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let (encoding, mark) = detect(bytes);
    if encoding == UTF_8 {
        lenient_utf8(&bytes[mark..])
    } else {
        encoding.decode_without_bom_handling(&bytes[mark..]).0
    }
}

/// The encoding, and the length of its byte-order mark.
pub(crate) fn detect(start: &[u8]) -> (&'static Encoding, usize) {
    Encoding::for_bom(start).unwrap_or(match start {
        [1..=255, 0, 1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, 0, 1..=255, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    })
}

pub(crate) fn lenient_utf8(bytes: &[u8]) -> Cow<'_, str> {
    UTF_8.decode_without_bom_handling_and_without_replacement(bytes).unwrap_or_else(|| {
        let mut text = String::with_capacity(bytes.len() + bytes.len() / 8);
        for chunk in bytes.utf8_chunks() {
            text.push_str(chunk.valid());
            text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
        }
        text.into()
    })
}

/// Decodes a file as it is read. As a `Read`, it gives UTF-8.
pub struct Reader<R> {
    inner: R,
    /// Bytes that were read but not decoded.
    raw: Vec<u8>,
    utf16: Option<encoding_rs::Decoder>,
    started: bool,
    ended: bool,
    text: String,
    consumed: usize,
}

impl<R: Read> Reader<R> {
    pub fn new(inner: R) -> Self {
        Self { inner, raw: Vec::new(), utf16: None, started: false, ended: false, text: String::new(), consumed: 0 }
    }

    /// The text that is decoded and not yet consumed.
    #[inline]
    pub(crate) fn text(&self) -> &str {
        &self.text[self.consumed..]
    }

    #[inline]
    pub(crate) fn consume(&mut self, bytes: usize) {
        self.consumed += bytes;
    }

    /// Whether `text` reaches to the end of the file.
    pub(crate) fn ended(&self) -> bool {
        self.ended
    }

    /// Adds a block to `text`.
    pub(crate) fn fill(&mut self) -> io::Result<()> {
        self.text.drain(..self.consumed);
        self.consumed = 0;
        self.decode_block()
    }

    fn decode_block(&mut self) -> io::Result<()> {
        if self.ended {
            return Ok(());
        }
        self.raw.reserve(BLOCK_BYTES);
        self.ended = self.inner.by_ref().take(BLOCK_BYTES as u64).read_to_end(&mut self.raw)? < BLOCK_BYTES;
        if !std::mem::replace(&mut self.started, true) {
            let (encoding, mark) = detect(&self.raw);
            self.raw.drain(..mark);
            self.utf16 = (encoding != UTF_8).then(|| encoding.new_decoder_without_bom_handling());
        }
        let whole = match &mut self.utf16 {
            Some(decoder) => {
                self.text.reserve(decoder.max_utf8_buffer_length(self.raw.len()).unwrap_or_default());
                decoder.decode_to_string(&self.raw, &mut self.text, self.ended).1
            }
            None => {
                // A character that the block cuts in two waits for the next one.
                let lead = self.raw.iter().rev().take(3).position(|&byte| byte >= 0xc0).filter(|_| !self.ended);
                let whole = self.raw.len() - lead.map_or(0, |back| back + 1);
                self.text.push_str(&lenient_utf8(&self.raw[..whole]));
                whole
            }
        };
        self.raw.drain(..whole);
        Ok(())
    }
}

impl<R: Read> io::BufRead for Reader<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed == self.text.len() && !self.ended {
            self.fill()?;
        }
        Ok(&self.text.as_bytes()[self.consumed..])
    }

    fn consume(&mut self, bytes: usize) {
        self.consumed += bytes;
    }
}

impl<R: Read> Read for Reader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = io::BufRead::fill_buf(self)?.read(buffer)?;
        self.consumed += count;
        Ok(count)
    }
}
