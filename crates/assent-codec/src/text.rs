//! The one place that decodes users' text files.
//!
//! UTF-16 is told by its byte-order mark or its zero bytes. All else is UTF-8, in which bytes that cannot be UTF-8 are
//! Windows-1252. That needs no look at the whole file, and holds for files that were joined from both kinds.

use std::{
    borrow::Cow,
    io::{self, Read},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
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
fn detect(start: &[u8]) -> (&'static Encoding, usize) {
    Encoding::for_bom(start).unwrap_or(match start {
        [1..=255, 0, 1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, 0, 1..=255, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    })
}

fn lenient_utf8(bytes: &[u8]) -> Cow<'_, str> {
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
    /// Its first `filled` bytes were read but not decoded.
    raw: Vec<u8>,
    filled: usize,
    utf16: Option<encoding_rs::Decoder>,
    started: bool,
    ended: bool,
    text: String,
    consumed: usize,
    /// Set when bytes are taken for Windows-1252, which may as well be another code page.
    guessed: Arc<AtomicBool>,
}

impl<R: Read> Reader<R> {
    pub fn new(inner: R) -> Self {
        Self::noting_guesses(inner, Arc::default())
    }

    pub(crate) fn noting_guesses(inner: R, guessed: Arc<AtomicBool>) -> Self {
        Self {
            inner,
            raw: vec![0; BLOCK_BYTES],
            filled: 0,
            utf16: None,
            started: false,
            ended: false,
            text: String::new(),
            consumed: 0,
            guessed,
        }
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

    /// Takes the first `bytes` of `text` without copying them, and keeps `spare` for its memory.
    pub(crate) fn split_off(&mut self, bytes: usize, mut spare: String) -> String {
        self.text.drain(..std::mem::take(&mut self.consumed));
        spare.clear();
        spare.push_str(&self.text[bytes..]);
        self.text.truncate(bytes);
        std::mem::replace(&mut self.text, spare)
    }

    /// Adds a block to `text`.
    pub(crate) fn fill(&mut self) -> io::Result<()> {
        self.text.drain(..self.consumed);
        self.consumed = 0;
        if self.ended {
            return Ok(());
        }
        while self.filled < self.raw.len() && !self.ended {
            match self.inner.read(&mut self.raw[self.filled..]) {
                Ok(count) => (self.filled, self.ended) = (self.filled + count, count == 0),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        let mut raw = &self.raw[..self.filled];
        if !std::mem::replace(&mut self.started, true) {
            let (encoding, mark) = detect(raw);
            raw = &raw[mark..];
            self.utf16 = (encoding != UTF_8).then(|| encoding.new_decoder_without_bom_handling());
        }
        let whole = match &mut self.utf16 {
            Some(decoder) => {
                self.text.reserve(decoder.max_utf8_buffer_length(raw.len()).unwrap_or_default());
                decoder.decode_to_string(raw, &mut self.text, self.ended).1
            }
            None => {
                // A character that the block cuts in two waits for the next one.
                let lead = raw.iter().rev().take(3).position(|&byte| byte >= 0xc0).filter(|_| !self.ended);
                let whole = raw.len() - lead.map_or(0, |back| back + 1);
                let text = lenient_utf8(&raw[..whole]);
                self.guessed.fetch_or(matches!(text, Cow::Owned(_)), Ordering::Relaxed);
                self.text.push_str(&text);
                whole
            }
        };
        let left = raw.len() - whole;
        self.raw.copy_within(self.filled - left..self.filled, 0);
        self.filled = left;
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
