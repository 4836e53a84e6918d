//! JSON objects one after another, or in an array, cut into chunks that threads parse side by side.

use std::io::Read;

use assent_core::ConsentEvent;
use parking_lot::Mutex;

use super::{EachLink, Fault, Locate, Location};
use crate::{
    consent::Fields,
    json::{JsonError, Scanner},
    keys::Members,
    limits,
    link::LinkFields,
    scalar::Times,
    table::line_ends,
    text,
};

pub(super) struct Chunks<R> {
    text: text::Reader<R>,
    object_limit: usize,
    next_line: u64,
    /// Whether an array was begun between the objects and not ended.
    in_array: bool,
    stopped: bool,
}

/// Whole objects, and what lies between them.
#[derive(Default)]
struct Chunk {
    text: String,
    first_line: u64,
}

/// White space, and the marks that joined files and JSON text sequences leave between objects.
pub(super) fn is_filler(c: char) -> bool {
    matches!(c, ' ' | '\n' | '\r' | '\t' | '\u{feff}' | '\u{1a}' | '\u{1e}')
}

/// Moves to the next object, and says whether there is one. `in_array` follows the brackets on the way.
#[inline]
fn next_object(scanner: &mut Scanner<'_>, text: &str, in_array: &mut bool) -> bool {
    while scanner.peek().is_ok_and(|byte| byte != b'{') {
        match text[scanner.at..].chars().next() {
            Some(bracket @ ('[' | ']')) => (*in_array, scanner.at) = (bracket == '[', scanner.at + 1),
            Some(other) if other == ',' || is_filler(other) => scanner.at += other.len_utf8(),
            _ => break,
        }
    }
    scanner.at < text.len()
}

impl<R: Read> Chunks<R> {
    pub fn new(text: text::Reader<R>, object_limit: usize) -> Self {
        Self { text, object_limit, next_line: 1, in_array: false, stopped: false }
    }

    /// Puts the next chunk in the place of `chunk`. False at the end.
    fn next(&mut self, chunk: &mut Chunk) -> Result<bool, Fault> {
        // It stays set on every way out but the last, so that all threads stop after a fault.
        if std::mem::replace(&mut self.stopped, true) {
            return Ok(false);
        }
        let length = loop {
            self.text.fill()?;
            let text = self.text.text();
            let is_lines = !self.in_array && !self.text.ended() && text.starts_with('{');
            let quick = if is_lines { last_seam(text.as_bytes()) } else { None };
            let length = quick.unwrap_or_else(|| whole_objects(text, &mut self.in_array));
            if self.text.ended() && self.in_array && length == text.len() {
                let last_line = self.next_line + line_ends(text.trim_end().as_bytes());
                return Err(Location::Line(last_line).fault("the JSON is cut off: its array is not closed"));
            } else if self.text.ended() {
                break text.len();
            } else if length > 0 {
                break length;
            } else if text.len() > self.object_limit {
                return Err(Location::Line(self.next_line).fault(limits::too_large("the object", self.object_limit)));
            }
        };
        chunk.text = self.text.split_off(length, std::mem::take(&mut chunk.text));
        chunk.first_line = self.next_line;
        self.next_line += line_ends(chunk.text.as_bytes());
        self.stopped = self.text.ended();
        Ok(true)
    }
}

/// The last place where a line ends in `}` and the next starts with `{`. Inside a JSON value there is no such place.
fn last_seam(bytes: &[u8]) -> Option<usize> {
    let is_seam = |&end: &usize| bytes.get(end + 1) == Some(&b'{') && bytes[..end].trim_ascii_end().ends_with(b"}");
    memchr::memrchr_iter(b'\n', bytes).find(is_seam).map(|end| end + 1)
}

/// The length of `text` up to an object that it cuts off. A malformed one stays in, for the parser to report.
fn whole_objects(text: &str, in_array: &mut bool) -> usize {
    let mut scanner = Scanner::new(text);
    while next_object(&mut scanner, text, in_array) {
        let start = scanner.at;
        match scanner.value(0) {
            Ok(_) => {}
            Err(JsonError::CutOff) => return start,
            Err(_) => {
                *in_array = false;
                break;
            }
        }
    }
    text.len()
}

impl Chunk {
    /// Has `each` take one object after another off the scanner, until it says to stop.
    #[inline]
    fn objects<'c>(
        &'c self,
        mut each: impl FnMut(&mut Scanner<'c>, Locate<'_>) -> Result<bool, String>,
    ) -> Result<bool, Fault> {
        let mut scanner = Scanner::new(&self.text);
        while next_object(&mut scanner, &self.text, &mut false) {
            let start = scanner.at;
            let place = || Location::Line(self.first_line + line_ends(&self.text.as_bytes()[..start]));
            if !each(&mut scanner, &place).map_err(|cause| place().fault(cause))? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// Works through chunks until there are no more. Several threads may share `chunks`.
pub(super) fn consents<R: Read>(
    chunks: &Mutex<Chunks<R>>,
    times: Times<'_>,
    mut each: impl FnMut(&ConsentEvent<'_>, Locate<'_>) -> bool,
) -> Result<(), Fault> {
    let mut chunk = Chunk::default();
    while chunks.lock().next(&mut chunk)? {
        let outcome = chunk.objects(|scanner, place| {
            let (start, mut fields) = (scanner.at, Fields::new());
            scanner.consent(&mut fields)?;
            limits::check("the object", scanner.at - start, limits::EVENT_BYTES)?;
            fields.event(times).as_ref().map(|event| each(event, place)).map_err(String::clone)
        });
        if outcome != Ok(true) {
            chunks.lock().stopped = true;
            return outcome.map(drop);
        }
    }
    Ok(())
}

pub(super) fn members(
    text: text::Reader<impl Read>,
    mut each: impl FnMut(Members) -> Result<(), String>,
) -> Result<(), Fault> {
    let (mut chunks, mut chunk) = (Chunks::new(text, limits::POLICY_BYTES), Chunk::default());
    while chunks.next(&mut chunk)? {
        chunk.objects(|scanner, _| {
            let (start, members) = (scanner.at, scanner.members()?);
            limits::check("the object", scanner.at - start, limits::POLICY_BYTES)?;
            each(members).map(|()| true)
        })?;
    }
    Ok(())
}

pub(super) fn links(text: text::Reader<impl Read>, times: Times<'_>, each: &mut EachLink<'_>) -> Result<(), Fault> {
    let (mut chunks, mut chunk, mut goes_on) = (Chunks::new(text, limits::EVENT_BYTES), Chunk::default(), true);
    while goes_on && chunks.next(&mut chunk)? {
        chunk.objects(|scanner, _| {
            let (start, mut fields) = (scanner.at, LinkFields::default());
            scanner.link(&mut fields)?;
            limits::check("the event", scanner.at - start, limits::EVENT_BYTES)?;
            goes_on = each(&fields.event(times)?);
            Ok(goes_on)
        })?;
    }
    Ok(())
}
